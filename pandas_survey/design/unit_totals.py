"""Weighted totals of linearised scores in each sampling unit of one stage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Concatenate, TypeVar

import numpy as np
from scipy import sparse

from pandas_survey.design.linearised import Scores, TotallingScores
from pandas_survey.design.stage import Stage
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import lookup
from pandas_survey.frame.source import Arguments, Source
from pandas_survey.kernels.sparse import scale_rows, sum_rows, take_rows
from pandas_survey.kernels.types import Floats, Ints, Sparse

Result = TypeVar("Result")


@dataclass(frozen=True)
class UnitTable:
    """Some whole units. A stored zero marks a unit that holds a used row."""

    totals: Sparse  # (units, scores)
    strata: Ints  # (units,) −1 for a unit outside the stage
    relative_factors: Floats | None = None  # (units,) as in `Unequal`

    def factors(self, of_strata: Floats) -> Floats:
        """Each unit's factor, given those of the strata."""
        factors = lookup(of_strata, self.strata, 0.0)
        return factors if self.relative_factors is None else factors * self.relative_factors

    def relative(self) -> Floats:
        """Each unit's factor over its stratum's."""
        return np.ones(len(self.strata)) if self.relative_factors is None else self.relative_factors

    def weighted_count(self, strata: int) -> Floats:
        """As `count`, with each unit counted by its relative factor."""
        return np.bincount(self.strata + 1, self.relative_factors, strata + 1)[1:].astype(float)

    def count(self, strata: int) -> Ints:
        """How many of these units lie in each stratum."""
        return np.bincount(self.strata + 1, minlength=strata + 1)[1:]


@dataclass(frozen=True)
class SparseTotals:
    """A sparse table whose sum with another keeps stored zeros."""

    matrix: Sparse

    def __add__(self, other: SparseTotals) -> SparseTotals:
        count = self.matrix.shape[0]
        both = sparse.vstack([self.matrix, other.matrix], format="csr")
        return SparseTotals(sum_rows(both, np.tile(np.arange(count), 2), np.ones(2 * count), count))


class UnitTotals:
    """The totals of one stage's units. Where each row is a unit, they stay in the parts.

    If `corrected`, the stage's corrections follow the scores' totals, as further columns.
    """

    def __init__(
        self, source: Source, stage: Stage, scores: Scores, *, corrected: bool = False
    ) -> None:
        self._source, self._stage, self._scores = source, stage, scores
        self._table = None
        if stage.stratum_of is None:
            if isinstance(source, Columns):
                self._table = self._rows_as_units(source)
        else:
            totals = source.add(self._totals_by_unit, len(stage.stratum_of)).matrix
            if corrected and stage.corrections is not None:
                totals = sparse.hstack([totals, stage.corrections], format="csr")
            relative_factors = stage.unequal.relative_factors if stage.unequal else None
            strata = stage.stratum_of.astype(np.int32, copy=False)
            self._table = UnitTable(totals, strata, relative_factors)

    def reduce(
        self,
        function: Callable[Concatenate[UnitTable, Arguments], Result],
        /,
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Result:
        """`function(table, ...)`, added up over the tables that together hold all units."""
        if self._table is not None:
            return function(self._table, *arguments, **options)

        def on_part(columns: Columns) -> Result:
            return function(self._rows_as_units(columns), *arguments, **options)

        return self._source.add(on_part)

    def _rows_as_units(self, columns: Columns) -> UnitTable:
        placed = self._stage.place(columns)
        totals = scale_rows(self._scores(columns), placed.weights)
        return UnitTable(totals, placed.units, placed.relative_factors)

    def _totals_by_unit(self, columns: Columns, count: int) -> SparseTotals:
        placed = self._stage.place(columns)
        if placed.rows is None and isinstance(self._scores, TotallingScores):
            return SparseTotals(self._scores.totals(columns, placed.units, placed.weights, count))
        scores = self._scores(columns)
        if placed.rows is not None:
            scores = take_rows(scores, placed.rows, np.ones(len(placed.rows)))
        return SparseTotals(sum_rows(scores, placed.units, placed.weights, count))
