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
from pandas_survey.frame.keys import groups_named, lookup, varies_within
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.reweight import scale_by_cell
from pandas_survey.kernels.threads import in_threads
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.weighting.calibration.auxiliary import Auxiliary, Households
from pandas_survey.weighting.calibration.distance import Distance
from pandas_survey.weighting.calibration.multipliers import Parts, Problem
from pandas_survey.weighting.calibration.rows import Sizes, WeightedRows
from pandas_survey.weighting.passes import CellFactors, cell_totals, empty_weights, nth_weight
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
    rows, absolute = WeightedRows(x, totals.__getitem__), np.abs(totals)
    sizes = Sizes(absolute @ x, float(absolute[0].sum()))
    multipliers = Problem(design, auxiliary, distance, rows).solve(sizes)
    _warn_of_negative(rows, multipliers[0], distance, "cells")
    factors = np.empty(totals.shape)
    _write_ratios(x, multipliers, np.arange(len(totals)), distance, factors)
    return Reweighting(source, CellFactors(design, cells, factors))


def solve_by_row(
    source: Source,
    design: Design,
    auxiliary: Auxiliary,
    distance: Distance,
    targets: Floats | None = None,
) -> Reweighting:
    """`targets`, (weights, variables), gives each weight totals of its own."""
    if auxiliary.integrate:
        source = source.grouped(auxiliary.integrate)
    rows = _RowsOfSource(source, design, auxiliary)
    sizes = source.add(rows.checked_sizes)
    if design.replicates:
        refuse_missing_replicates(source, design, sizes.totals[1:].T)
    is_spread = not isinstance(source, Columns)
    multipliers = Problem(design, auxiliary, distance, rows, is_spread, targets).solve(sizes)
    _warn_of_negative(rows, multipliers[0], distance, "rows")
    return Reweighting(source, functools.partial(rows.new_weights, multipliers, distance))


@dataclass(frozen=True, eq=False)
class _RowsOfSource:
    """The calibration variables and the weights of every part.

    Members of a household have the same variables and weight, so one row stands for them all.
    """

    source: Source
    design: Design
    auxiliary: Auxiliary

    def add(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.source.add(self._on_part, function, *arguments)

    def checked_sizes(self, columns: Columns) -> Sizes:
        if self.auxiliary.integrate:
            _require_one_weight(columns, self.design, self.auxiliary.integrate)
        return self._rows(columns).sizes(len(self.design.weight_columns))

    def new_weights(self, multipliers: Floats, distance: Distance, columns: Columns) -> Floats:
        self._known_totals(columns).clear()  # which makes room for the output
        weights = empty_weights(len(multipliers), len(columns))
        wanted = np.array(columns.weights_wanted(len(multipliers)))
        if self.auxiliary.integrate:
            homes = self._households(columns)
            _write_ratios(homes.means, multipliers[wanted], wanted, distance, weights)
            scale = functools.partial(self._scale_members, columns, homes, weights)
            in_threads(scale, wanted, work=weights.size)
        else:
            self._rows(columns).write_new_weights(multipliers[wanted], wanted, distance, weights)
        self._refuse_missing_outside(columns, weights, wanted)
        return weights

    def _refuse_missing_outside(self, columns: Columns, weights: Floats, wanted: Ints) -> None:
        """A replicate that is missing in a row with no variables has shown in no total."""
        is_outside = np.diff(self._rows(columns).x.indptr) == 0
        if self.auxiliary.integrate:
            is_outside = lookup(is_outside, self._households(columns).codes, True)
        totals = np.zeros(len(weights))
        for number in wanted if is_outside.any() else []:
            totals[number] = weights[number, is_outside].sum()
        if not np.isfinite(totals[1:]).all():
            refuse_missing_replicates(columns, self.design, totals[1:])

    def _scale_members(self, columns: Columns, homes: Households, out: Floats, number: int) -> None:
        """The weight's row of `out` starts with the households' ratios, and ends as new weights."""
        ratios = out[number, : len(homes.members)].copy()
        scale_by_cell(nth_weight(columns, self.design, number), homes.codes, ratios, out[number])

    def _on_part(self, columns: Columns, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(self._rows(columns), *arguments)

    def _rows(self, columns: Columns) -> WeightedRows:
        if self.auxiliary.integrate:
            homes = self._households(columns)
            totals = functools.partial(self._household_totals, columns, homes)
            return WeightedRows(homes.means, totals, homes.members)
        x = columns.once(self, lambda: self.auxiliary.matrix(columns, self._is_weighted(columns)))
        return WeightedRows(x, functools.partial(nth_weight, columns, self.design))

    def _households(self, columns: Columns) -> Households:
        return columns.once(
            self, lambda: self.auxiliary.households(columns, self._is_weighted(columns))
        )

    def _household_totals(self, columns: Columns, homes: Households, number: int) -> Floats:
        known = self._known_totals(columns)
        if number not in known:
            weights = nth_weight(columns, self.design, number).take(homes.one_member)
            known[number] = np.multiply(weights, homes.members, dtype=float)
        return known[number]

    def _known_totals(self, columns: Columns) -> dict[int, Floats]:
        """Each weight's totals by household, kept from one pass to the next."""
        return columns.once((self, "household totals"), dict)

    def _is_weighted(self, columns: Columns) -> Mask:
        return weights_of(columns, self.design.weight) != 0


def _write_ratios(
    x: Sparse, multipliers: Floats, numbers: Ints, distance: Distance, out: Floats
) -> None:
    ones = [np.ones(x.shape[0])] * len(out)
    WeightedRows(x, ones.__getitem__).write_new_weights(multipliers, numbers, distance, out)


def _cells(design: Design, auxiliary: Auxiliary, names: list[Name], columns: Columns) -> Ints:
    codes = columns.key(names).codes
    if not auxiliary.partial and (codes < 0).any():
        auxiliary.require_values(columns, names, weights_of(columns, design.weight) != 0)
    return codes


def _warn_of_negative(rows: Parts, multipliers: Floats, distance: Distance, what: str) -> None:
    if distance.is_positive:
        return
    if count := rows.add(WeightedRows.count_not_positive, multipliers, distance):
        warn(
            f"Calibration made the weights of {count:,} {what} negative or 0. To keep them "
            "positive, use method='raking' or bounds=."
        )


def _require_one_weight(columns: Columns, design: Design, household: list[Name]) -> None:
    homes = columns.key(household, ids=True)
    one_member, rows = np.empty(len(homes) + 1, np.intp), np.arange(len(columns))
    one_member[homes.codes] = rows
    housemate = np.where(homes.codes >= 0, one_member[homes.codes], rows)
    for number, name in enumerate(design.weight_columns):
        weights = nth_weight(columns, design, number)
        if np.array_equal(weights, weights.take(housemate)):  # the usual case, quickly
            continue
        if (varies := varies_within(weights, homes.codes, len(homes))).any():
            fix = "Make the household part of one PSU." if number else "Share the weights first."
            raise SurveyError(
                f"integrate={listed(household)} needs one starting weight per household, but "
                f"{shown(name)} differs within {groups_named(homes.labels, varies)}. {fix}"
            )
