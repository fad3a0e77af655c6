"""Post-stratification, raking and calibration: w′ = w · g(x′λ), with λ such that Σ w′x is known."""

from collections.abc import Callable
from typing import Any, Literal, get_args

import numpy as np

from pandas_survey.design.checks import checked_design
from pandas_survey.design.description import Design, Step
from pandas_survey.design.weights import refuse_missing_replicates, weights_of
from pandas_survey.errors import SurveyError, check_option, is_real, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named, varies_within
from pandas_survey.frame.names import Names, as_names
from pandas_survey.frame.source import Source
from pandas_survey.kernels.calibration import ratios
from pandas_survey.kernels.types import Floats, Ints, Numbers, Sparse
from pandas_survey.weighting.calibration.auxiliary import Auxiliary
from pandas_survey.weighting.calibration.multipliers import Distance, Problem, distance_of
from pandas_survey.weighting.calibration.reconciling import agreeing, on_scale_of_weights
from pandas_survey.weighting.calibration.targets import Margin, margin_of, margins_of
from pandas_survey.weighting.passes import (
    Adjust,
    cell_totals,
    each_weight,
    new_step,
    scaled_by_cell,
    weight_reader,
    with_step,
)

CalibrationMethod = Literal["linear", "raking", "logit"]

_DEFAULT_NAMES = {
    "poststratify": "poststratified_weight",
    "rake": "raked_weight",
    "calibrate": "calibrated_weight",
}


def poststratify(source: Source, by: Names, totals: Any, name: str | None) -> Any:
    margin = margin_of(as_names(by, source.frame), totals)
    if not margin.labels:
        raise SurveyError("poststratify() takes a total for each category: {category: total}.")
    return _calibrated(source, "poststratify", [margin], "linear", None, None, name)


def calibrate(
    source: Source,
    kind: str,
    targets: Any,
    method: CalibrationMethod,
    bounds: Any,
    integrate: Names | None,
    name: str | None,
) -> Any:
    margins = margins_of(targets, source.frame)
    return _calibrated(source, kind, margins, method, bounds, integrate, name)


def margin_step(margins: list[Margin]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns and options by which `Auxiliary.of` finds these margins again."""
    columns = {f"margin{m}": margin.columns for m, margin in enumerate(margins)}
    return columns, {"margins": [(margin.labels, margin.totals) for margin in margins]}


def _calibrated(
    source: Source,
    kind: str,
    margins: list[Margin],
    method: CalibrationMethod,
    bounds: Any,
    integrate: Names | None,
    name: str | None,
) -> Any:
    check_option("method", method, get_args(CalibrationMethod))
    design = checked_design(source)
    limits = _bounds(method, bounds)
    margins = agreeing(margins)
    if limits:
        total = source.add(lambda columns: weights_of(columns, design.weight).sum())
        margins = on_scale_of_weights(margins, total, limits)
    columns, options = margin_step(margins)
    columns["integrate"] = as_names(integrate, source.frame)
    options |= {"method": method, "bounds": limits}
    step = new_step(source, design, kind, name, _DEFAULT_NAMES[kind], columns, options)
    source, adjust = calibration(source, design, step)
    return with_step(source, design, step, adjust)


def _bounds(method: str, bounds: Any) -> list[float | None] | None:
    """The bounds as JSON holds them, with None for an open side."""
    if bounds is None:
        if method == "logit":
            raise SurveyError("method='logit' needs bounds=(low, high), such as (0.5, 2).")
        return None
    pair = list(bounds) if isinstance(bounds, tuple | list | np.ndarray) else []
    if len(pair) == 2 and all(value is None or is_real(value) for value in pair):
        low, high = (
            s * np.inf if v is None else float(v) for s, v in zip((-1, 1), pair, strict=True)
        )
        if low < 1 < high and (method != "logit" or np.isfinite(high - low)):
            return [value if np.isfinite(value) else None for value in (low, high)]
    raise SurveyError(
        f"bounds={bounds!r} must be (low, high) with low < 1 < high, and finite for "
        "method='logit'. They limit the ratio of new weight to old."
    )


def calibration(source: Source, design: Design, step: Step) -> tuple[Source, Adjust]:
    auxiliary, distance = Auxiliary.of(step), distance_of(step)
    if auxiliary.categorical:
        return source, _by_cell(source, design, auxiliary, distance)
    if auxiliary.integrate:
        source = source.grouped(auxiliary.integrate)
        source.add(lambda columns: _check_one_weight(columns, design, auxiliary))
    return source, _by_row(source, design, auxiliary, distance)


def _by_cell(source: Source, design: Design, auxiliary: Auxiliary, distance: Distance) -> Adjust:
    """Rows of one cell of the margins' cross table get one factor, so cell totals are enough."""
    names = list(dict.fromkeys(name for margin in auxiliary.margins for name in margin.columns))
    table = Columns(source.labels(names))

    def cells(columns: Columns) -> Ints:
        codes = columns.key(names).codes
        if not auxiliary.partial and (codes < 0).any():
            auxiliary.require_values(columns, names, weights_of(columns, design.weight) != 0)
        return codes

    weights = cell_totals(source, design, cells, len(table))
    x = auxiliary.matrix(table, weights[0] != 0)
    problem = Problem(design, auxiliary, distance, lambda reduce: reduce(x, weights.__getitem__))
    multipliers = problem.solve(np.abs(weights) @ x)
    factors = np.stack([ratios(x @ row, distance) for row in multipliers])
    _warn_of_negative(int(np.count_nonzero((factors[0] <= 0) & (weights[0] != 0))), "cells")
    return lambda columns: scaled_by_cell(columns, design, cells(columns), factors)


def _by_row(source: Source, design: Design, auxiliary: Auxiliary, distance: Distance) -> Adjust:
    token, count = object(), 1 + len(design.replicate_columns)

    def matrix(columns: Columns) -> Sparse:
        needed = weights_of(columns, design.weight) != 0
        return columns.once(token, lambda: auxiliary.matrix(columns, needed))

    def over_rows(reduce: Callable[[Sparse, Callable[[int], Numbers]], Any]) -> Any:
        return source.add(lambda columns: reduce(matrix(columns), weight_reader(columns, design)))

    def sizes(x: Sparse, weights: Callable[[int], Numbers]) -> Floats:
        absolute = abs(x)
        return np.stack([np.abs(weights(r)) @ absolute for r in range(count)])

    found = over_rows(sizes)
    if count > 1:
        refuse_missing_replicates(source, design, found[1:].T)
    multipliers = Problem(design, auxiliary, distance, over_rows).solve(found)

    def negative(x: Sparse, weights: Callable[[int], Numbers]) -> int:
        return int(
            np.count_nonzero((ratios(x @ multipliers[0], distance) <= 0) & (weights(0) != 0))
        )

    _warn_of_negative(over_rows(negative), "rows")

    def adjust(columns: Columns) -> Floats:
        x = matrix(columns)

        def fill(r: int, old: Numbers, new: Floats) -> bool:
            new[:] = 0  # the ratio may overflow in a row that has no weight
            np.multiply(old, ratios(x @ multipliers[r], distance), out=new, where=old != 0)
            return bool(np.isfinite(new.sum()))

        return each_weight(columns, design, fill)

    return adjust


def _warn_of_negative(count: int, what: str) -> None:
    if count:
        warn(
            f"Calibration made the weights of {count:,} {what} negative or 0. To keep them "
            "positive, use method='raking' or bounds=."
        )


def _check_one_weight(columns: Columns, design: Design, auxiliary: Auxiliary) -> None:
    homes, read = columns.key(auxiliary.integrate, ids=True), weight_reader(columns, design)
    for r, name in enumerate([design.weight, *design.replicate_columns]):
        if (varies := varies_within(read(r), homes.codes, len(homes))).any():
            fix = "Make the household part of one PSU." if r else "Share the weights first."
            raise SurveyError(
                f"integrate={listed(auxiliary.integrate)} needs one starting weight per household, "
                f"but {shown(name)} differs within {groups_named(homes.labels, varies)}. {fix}"
            )
