"""Weight trimming, with the trimmed weight given back to the other rows."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from pandas_survey.design.checks import checked_design
from pandas_survey.design.description import Design, Step
from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, check_positive
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Names, as_names
from pandas_survey.frame.source import Source
from pandas_survey.kernels.codes import rows_by_group
from pandas_survey.kernels.types import Floats, Numbers
from pandas_survey.weighting.passes import Adjust, each_weight, new_step, weight_title, with_step


def trim(
    columns: Columns, lower: float | None, upper: float | None, by: Names | None, name: str | None
) -> Any:
    design = checked_design(columns)
    limits = {
        side: limit for side, limit in (("lower", lower), ("upper", upper)) if limit is not None
    }
    for side, limit in limits.items():
        check_positive(side, limit)
    if not limits or limits.get("lower", 0) >= limits.get("upper", np.inf):
        raise SurveyError("trim() needs upper=, lower=, or both with lower below upper.")
    roles = {"by": as_names(by, columns.frame)}
    step = new_step(columns, design, "trim", name, "trimmed_weight", roles, limits)
    found = trimming(columns, design, step)[1](columns)
    report: dict[str, float] = {
        f"rows at the {side} limit": int(np.isclose(found[0], limit, 1e-12, 0).sum())
        for side, limit in limits.items()
    }
    return with_step(columns, design, replace(step, report=report), lambda _: found)


def trimming(source: Source, design: Design, step: Step) -> tuple[Source, Adjust]:
    """w′ = clip(c · w, lower, upper), with c such that each group keeps its total.

    A replicate weight is w times a factor f that stands for repeating the row, and the limits are
    on w. So w′_r = f · clip(c_r · w, lower, upper), with c_r found for that replicate's total.
    """
    lower, upper = step.options.get("lower", 0.0), step.options.get("upper", np.inf)

    def adjust(columns: Columns) -> Floats:
        weights, key = weights_of(columns, step.before), columns.key(step.named("by"))
        columns.refuse(step.before, weights < 0, "is negative", "Calibrate with bounds= instead.")
        columns.require_key(step.named("by"), weights > 0, "Every weighted row needs its group.")
        codes = np.where(weights > 0, key.codes, -1).astype(np.int32)
        order = np.argsort(weights)
        places, starts = rows_by_group(codes[order], len(key))
        groups = [(part, weights[part]) for part in np.split(order[places], starts[1:-1])]

        def fill(r: int, old: Numbers, new: Floats) -> bool:
            new[:] = old
            if not np.isfinite(new.sum()):
                return False
            for group, (part, own) in enumerate(groups):
                factors = new[part] / own
                if (c := _stretch(own, factors, lower, upper)) is None:
                    raise SurveyError(
                        f"In {groups_named(key.labels, [group])} of {weight_title(design, r)} the "
                        f"mean weight is {factors @ own / factors.sum():.6g}, outside the limits, "
                        "so trimming cannot keep the total. Widen the limits."
                    )
                new[part] = factors * np.clip(c * own, lower, upper)
            return True

        return each_weight(columns, design, fill)

    return source, adjust


def _stretch(weights: Floats, factors: Floats, lower: float, upper: float) -> float | None:
    """The c at which Σ f · clip(c·w) = Σ f·w, for sorted weights; None if there is none."""
    if not factors.any() or (weights[0] >= lower and weights[-1] <= upper):
        return 1.0
    counts, totals = (np.append(0, np.cumsum(part)) for part in (factors, factors * weights))

    def excess(log_c: float) -> float:
        c = np.exp(log_c)
        low, high = np.searchsorted(weights, [lower / c, upper / c])
        capped = upper * (counts[-1] - counts[high]) if high < len(weights) else 0
        return lower * counts[low] + c * (totals[high] - totals[low]) + capped - totals[-1]

    reach = np.log(weights[-1] / weights[0]) + 1
    if excess(-reach) * excess(reach) > 0:
        return None
    return float(np.exp(brentq(excess, -reach, reach, xtol=1e-15)))
