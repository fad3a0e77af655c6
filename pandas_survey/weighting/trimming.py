"""Weight trimming, with the trimmed weight given back to the other rows."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.design.checks import checked_design
from pandas_survey.design.description import Design, StepRecord
from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, check_positive
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name, Names, as_names
from pandas_survey.frame.source import Source
from pandas_survey.kernels.codes import rows_by_group
from pandas_survey.kernels.trimming import apply_stretches, stretches
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.weighting.estimated_terms import EstimatedTerms, HeldFixed, one_entry_a_row
from pandas_survey.weighting.passes import each_weight, nth_weight, weight_title
from pandas_survey.weighting.step import Reweighting, Step
from pandas_survey.weighting.trimming_passes import TrimmingPasses


def trim(
    source: Source,
    *,
    lower: float | None,
    upper: float | None,
    by: Names | None,
    name: str | None,
) -> Any:
    design = checked_design(source)
    step = Trimming(
        before=design.weight,
        after=Trimming.free_name(source, design, name),
        rows=len(source),
        lower=lower,
        upper=upper,
        by=as_names(by, source.frame),
    )
    limits = step.options()
    for side, limit in limits.items():
        check_positive(side, limit)
    if not limits or step.limits[0] >= step.limits[1]:
        raise SurveyError("trim() needs upper=, lower=, or both with lower below upper.")
    solved = step.solve(source, design)
    counts = source.add(_rows_at, list(limits.values()), solved.new_weights)
    report: dict[str, float] = {
        f"rows at the {side} limit": count for side, count in zip(limits, counts, strict=True)
    }
    return replace(step, report=report).apply(source, design, solved)


def _rows_at(
    columns: Columns, limits: list[float], new_weights: Callable[[Columns], Floats]
) -> list[int]:
    trimmed = new_weights(columns)[0]
    return [int(np.isclose(trimmed, limit, rtol=1e-12, atol=0).sum()) for limit in limits]


@dataclass(frozen=True)
class _Groups:
    """The weighted rows, by group and then from the lightest to the heaviest."""

    codes: Ints  # (all rows,) each row's group, or −1
    rows: Ints
    weights: Floats  # of `rows`
    starts: Ints  # (groups + 1,)


@dataclass(frozen=True, kw_only=True)
class Trimming(Step):
    """w′ = clip(c · w, lower, upper), with c such that each group keeps its total.

    A replicate weight is w times a factor f that stands for repeating the row, and the limits are
    on w. So w′_r = f · clip(c_r · w, lower, upper), with c_r chosen for that replicate's total.
    """

    kind = "trim"
    default_name = "trimmed_weight"

    lower: float | None
    upper: float | None
    by: list[Name]

    @classmethod
    def from_record(cls, record: StepRecord) -> Self:
        return cls(
            before=record.before,
            after=record.after,
            rows=record.rows,
            report=record.report,
            lower=record.options.get("lower"),
            upper=record.options.get("upper"),
            by=record.named("by"),
        )

    def roles(self) -> dict[str, list[Name]]:
        return {"by": self.by}

    def options(self) -> dict[str, Any]:
        limits = {"lower": self.lower, "upper": self.upper}
        return {side: limit for side, limit in limits.items() if limit is not None}

    @property
    def limits(self) -> tuple[float, float]:
        return float(self.lower or 0), float(self.upper or np.inf)

    def solve(self, source: Source, design: Design) -> Reweighting:
        if isinstance(source, Columns):  # sorting the weights once is faster than several passes
            return Reweighting(source, functools.partial(self._new_weights, design))
        labels, passes = source.labels(self.by), TrimmingPasses(design, self._codes, self.limits)
        refusal = functools.partial(self._mean_outside_limits, design, labels)
        by_group = passes.stretches(source, len(labels), refusal)
        return Reweighting(source, functools.partial(passes.new_weights, by_group))

    def estimated_terms(self, source: Source) -> EstimatedTerms | None:
        """A group's c changes by Σ(1 − w′/w)·dw over the weight of its rows inside the limits."""
        if not any(self.report.values()):
            return None  # no row reached a limit
        self.require_inputs(source)
        if self.rows != len(source):
            raise HeldFixed("the frame was filtered after that step")
        source.labels(self.by)  # so that all parts code the groups alike
        old, new, inside_limits, times_factor, times_square = source.add(self._group_totals)
        has_one_factor = np.allclose(times_factor**2, inside_limits * times_square, 1e-6, 0)
        if not (has_one_factor and np.allclose(old, new, rtol=1e-6, atol=0)):
            raise HeldFixed("a weight or a group was changed since")
        return EstimatedTerms(
            self._loadings, self._variables, sparse.diags_array(inside_limits, format="csr")
        )

    def _weight_inside_limits(self, columns: Columns) -> Floats:
        lower, upper = self.limits
        new = weights_of(columns, self.after)
        is_inside = (new > lower * (1 + 1e-7)) & (new < upper * (1 - 1e-7))
        return weights_of(columns, self.before) * is_inside

    def _loadings(self, columns: Columns) -> Sparse:
        key = columns.key(self.by)
        return one_entry_a_row(key.codes, self._weight_inside_limits(columns), len(key))

    def _variables(self, columns: Columns) -> Sparse:
        key = columns.key(self.by)
        return one_entry_a_row(key.codes, 1 - self.factors(columns), len(key))

    def _group_totals(self, columns: Columns) -> Floats:
        """Of the old weight and the new, and of the old inside the limits times 1, f and f²."""
        key, factors = columns.key(self.by), self.factors(columns)
        weights = [weights_of(columns, name) for name in (self.before, self.after)]
        weights += [self._weight_inside_limits(columns) * factors**power for power in range(3)]
        return np.array([np.bincount(key.codes + 1, w, len(key) + 1)[1:] for w in weights], float)

    def _new_weights(self, design: Design, columns: Columns) -> Floats:
        def trim_all() -> Floats:
            fill = functools.partial(self._fill, columns, design, self._groups(columns))
            return each_weight(columns, design, fill)

        return columns.once(("trimmed", self.after), trim_all)

    def _codes(self, columns: Columns) -> Ints:
        weights, key = weights_of(columns, self.before), columns.key(self.by)
        columns.refuse(self.before, weights < 0, "is negative", "Calibrate with bounds= instead.")
        columns.require_key(self.by, weights > 0, "Every weighted row needs its group.")
        return np.where(weights > 0, key.codes, -1).astype(np.int32)

    def _groups(self, columns: Columns) -> _Groups:
        weights, codes = weights_of(columns, self.before), self._codes(columns)
        by_weight = np.argsort(weights)
        by_group, starts = rows_by_group(codes[by_weight], len(columns.key(self.by)))
        rows = by_weight[by_group]
        return _Groups(codes, rows, weights[rows], starts)

    def _fill(
        self, columns: Columns, design: Design, groups: _Groups, number: int, out: Floats
    ) -> bool:
        out[:] = nth_weight(columns, design, number)
        if not np.isfinite(out.sum()):
            return False
        sizes = np.diff(groups.starts)
        room, by_group = np.empty((2, sizes.max(initial=0) + 1)), np.empty(len(sizes))
        stretches((groups.weights, groups.rows, groups.starts), out, self.limits, room, by_group)
        weights = weights_of(columns, self.before)
        if np.isnan(by_group).any():
            group = int(np.isnan(by_group).argmax())
            rows = groups.codes == group
            mean = out[rows].sum() / (out[rows] / weights[rows]).sum()
            raise self._mean_outside_limits(design, columns.labels(self.by), number, group, mean)
        apply_stretches(weights, groups.codes, by_group, self.limits, out)
        return True

    def _mean_outside_limits(
        self, design: Design, labels: pd.DataFrame, number: int, group: int, mean: float
    ) -> SurveyError:
        where = f"{groups_named(labels, [group])} of " if self.by else ""
        return SurveyError(
            f"In {where}{weight_title(design, number)} the mean weight is {mean:.6g}, outside the "
            "limits, so trimming cannot keep the total. Widen the limits."
        )
