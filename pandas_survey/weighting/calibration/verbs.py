"""`poststratify()`, `rake()` and `calibrate()`: from their arguments to their step."""

from typing import Any, Literal, get_args

import numpy as np

from pandas_survey.design.checks import checked_design
from pandas_survey.design.weights import current_total
from pandas_survey.errors import SurveyError, check_option, is_real
from pandas_survey.frame.names import Names, as_names
from pandas_survey.frame.source import Source
from pandas_survey.weighting.calibration.origins import with_origins
from pandas_survey.weighting.calibration.reconciling import agreeing, on_scale_of_weights
from pandas_survey.weighting.calibration.step import Calibration, Poststratification, Raking
from pandas_survey.weighting.calibration.targets import Margin, margin_of, margins_of

CalibrationMethod = Literal["linear", "raking", "logit"]
Missing = Literal["error", "proportional"]


def poststratify(source: Source, by: Names, totals: Any, *, name: str | None) -> Any:
    margin = margin_of(as_names(by, source.frame), totals)
    if not margin.labels:
        raise SurveyError("poststratify() takes a total for each category: {category: total}.")
    return _applied(Poststratification, source, [margin], name=name)


def rake(
    source: Source,
    targets: Any,
    *,
    bounds: Any,
    integrate: Names | None,
    missing: Missing,
    name: str | None,
) -> Any:
    margins = margins_of(targets, source.frame)
    return _applied(
        Raking,
        source,
        margins,
        method="raking",
        bounds=bounds,
        integrate=integrate,
        missing=missing,
        name=name,
    )


def calibrate(
    source: Source,
    targets: Any,
    *,
    method: CalibrationMethod,
    bounds: Any,
    integrate: Names | None,
    missing: Missing,
    name: str | None,
) -> Any:
    margins = margins_of(targets, source.frame)
    return _applied(
        Calibration,
        source,
        margins,
        method=method,
        bounds=bounds,
        integrate=integrate,
        missing=missing,
        name=name,
    )


def _applied(
    step_type: type[Calibration],
    source: Source,
    margins: list[Margin],
    *,
    method: CalibrationMethod = "linear",
    bounds: Any = None,
    integrate: Names | None = None,
    missing: Missing = "error",
    name: str | None,
) -> Any:
    check_option("method", method, get_args(CalibrationMethod))
    check_option("missing", missing, get_args(Missing))
    if missing == "proportional" and not any(margin.labels for margin in margins):
        raise SurveyError(
            "missing='proportional' needs the population's size. Add a margin of categories, such "
            "as {'everyone': {True: size}} for a column that is True in every row."
        )
    design, limits, margins = (
        checked_design(source),
        checked_bounds(method, bounds),
        agreeing(margins),
    )
    if limits:
        margins = on_scale_of_weights(margins, source.add(current_total, design), limits)
    step = step_type(
        before=design.weight,
        after=step_type.free_name(source, design, name),
        rows=len(source),
        margins=with_origins(source, design.weight, margins, missing),
        method=method,
        bounds=limits,
        integrate=as_names(integrate, source.frame),
        missing=missing,
    )
    return step.apply(source, design)


def checked_bounds(method: str, bounds: Any) -> list[float | None] | None:
    """The bounds as JSON holds them, with None for an open side."""
    if bounds is None:
        if method == "logit":
            raise SurveyError("method='logit' needs bounds=(low, high), such as (0.5, 2).")
        return None
    pair = list(bounds) if isinstance(bounds, tuple | list | np.ndarray) else []
    if len(pair) == 2 and all(value is None or is_real(value) for value in pair):
        low = -np.inf if pair[0] is None else float(pair[0])
        high = np.inf if pair[1] is None else float(pair[1])
        if low < 1 < high and (method != "logit" or np.isfinite(high - low)):
            return [value if np.isfinite(value) else None for value in (low, high)]
    raise SurveyError(
        f"bounds={bounds!r} must be (low, high) with low < 1 < high, and finite for "
        "method='logit'. They limit the ratio of new weight to old."
    )
