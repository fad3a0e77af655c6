"""Finds calibrated weights: from cell totals where x is all categories, and else from the rows."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.weights import refuse_missing_replicates, weights_of
from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named, varies_within
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.weighting.calibration.auxiliary import Auxiliary
from pandas_survey.weighting.calibration.multipliers import Distance, Problem, WeightedRows
from pandas_survey.weighting.passes import CellFactors, cell_totals, each_weight, nth_weight
from pandas_survey.weighting.step import Reweighting


def solve_by_cell(
    source: Source, design: Design, auxiliary: Auxiliary, distance: Distance
) -> Reweighting:
    """Rows of one cell of the margins' cross table get one factor, so cell totals are enough."""
    names = list(dict.fromkeys(name for margin in auxiliary.margins for name in margin.columns))
    table = Columns(source.labels(names))
    cells = functools.partial(_cells, design, auxiliary, names)
    totals = cell_totals(source, design, cells, len(table))
    x = auxiliary.matrix(table, totals[0] != 0)
    rows = WeightedRows(x, totals.__getitem__)
    multipliers = Problem(design, auxiliary, distance, rows).solve(np.abs(totals) @ x)
    _warn_of_negative(rows.count_not_positive(multipliers[0], distance), "cells")
    factors = np.stack([distance.ratios(x @ row) for row in multipliers])
    return Reweighting(source, CellFactors(design, cells, factors))


def solve_by_row(
    source: Source, design: Design, auxiliary: Auxiliary, distance: Distance
) -> Reweighting:
    if auxiliary.integrate:
        source = source.grouped(auxiliary.integrate)
        source.add(_require_one_weight, design, auxiliary.integrate)
    rows = _RowsOfSource(source, design, auxiliary)
    sizes = rows.add(WeightedRows.absolute_totals, len(design.weight_columns))
    if design.replicates:
        refuse_missing_replicates(source, design, sizes[1:].T)
    multipliers = Problem(design, auxiliary, distance, rows).solve(sizes)
    _warn_of_negative(rows.add(WeightedRows.count_not_positive, multipliers[0], distance), "rows")
    return Reweighting(source, functools.partial(rows.new_weights, multipliers, distance))


@dataclass(frozen=True, eq=False)
class _RowsOfSource:
    """The calibration variables and the weights of every part."""

    source: Source
    design: Design
    auxiliary: Auxiliary

    def add(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.source.add(self._on_part, function, *arguments)

    def new_weights(self, multipliers: Floats, distance: Distance, columns: Columns) -> Floats:
        x = self._matrix(columns)

        def fill(number: int, out: Floats) -> bool:
            old = nth_weight(columns, self.design, number)
            out[:] = 0  # the ratio may overflow in a row that has no weight
            np.multiply(old, distance.ratios(x @ multipliers[number]), out=out, where=old != 0)
            return bool(np.isfinite(out.sum()))

        return each_weight(columns, self.design, fill)

    def _on_part(self, columns: Columns, function: Callable[..., Any], *arguments: Any) -> Any:
        weights = functools.partial(nth_weight, columns, self.design)
        return function(WeightedRows(self._matrix(columns), weights), *arguments)

    def _matrix(self, columns: Columns) -> Sparse:
        is_weighted = weights_of(columns, self.design.weight) != 0
        return columns.once(self, lambda: self.auxiliary.matrix(columns, is_weighted))


def _cells(design: Design, auxiliary: Auxiliary, names: list[Name], columns: Columns) -> Ints:
    codes = columns.key(names).codes
    if not auxiliary.partial and (codes < 0).any():
        auxiliary.require_values(columns, names, weights_of(columns, design.weight) != 0)
    return codes


def _warn_of_negative(count: int, what: str) -> None:
    if count:
        warn(
            f"Calibration made the weights of {count:,} {what} negative or 0. To keep them "
            "positive, use method='raking' or bounds=."
        )


def _require_one_weight(columns: Columns, design: Design, household: list[Name]) -> None:
    homes = columns.key(household, ids=True)
    for number, name in enumerate(design.weight_columns):
        varies = varies_within(nth_weight(columns, design, number), homes.codes, len(homes))
        if varies.any():
            fix = "Make the household part of one PSU." if number else "Share the weights first."
            raise SurveyError(
                f"integrate={listed(household)} needs one starting weight per household, but "
                f"{shown(name)} differs within {groups_named(homes.labels, varies)}. {fix}"
            )
