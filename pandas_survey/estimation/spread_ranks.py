"""Totals over all the smaller values of a row's domain, for rows that no one process holds.

The cells of `spread_order` give the totals below each cell. A shuffle brings the rows of each gap
together, to be sorted there. The rows of a sampled value all tie, and so need not meet.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from pandas_survey.estimation.spread_order import Cells, UsedRows, Variable, sample_size
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source, SpreadSource
from pandas_survey.kernels.types import Floats, Ints

Amounts = Callable[[Columns, UsedRows], Iterable[Floats]]  # each (used rows,)
_FEWEST_SAMPLED, _SAMPLED_IN_A_PART = 2_000, 16  # values; enough for a shuffle to deal gaps evenly
_SCATTERED = 1 << 16  # the numbers by which rows that need not meet are dealt out to the parts


@dataclass(frozen=True, eq=False)
class SpreadRanks:
    variable: Variable
    cells: Cells
    amounts: Amounts
    before: Floats  # (amounts, cells) the totals of the domain's lower cells
    in_cell: Floats  # (amounts, cells)
    totals: Floats  # (amounts, domains)

    @classmethod
    def of(cls, source: Source, variable: Variable, amounts: Amounts) -> "SpreadRanks":
        part_count = len(source) // source.rows_in_memory() + 1
        size = min(max(_FEWEST_SAMPLED, _SAMPLED_IN_A_PART * part_count), sample_size(source, 1))
        cells = Cells.sampled(source, variable, size)
        in_cell = source.add(_cell_totals, variable, cells, amounts)
        reached = [np.cumsum(in_cell[:, span], axis=1) for span in cells.by_domain()]
        totals = np.column_stack([running[:, -1] for running in reached])
        return cls(variable, cells, amounts, np.hstack(reached) - in_cell, in_cell, totals)

    def with_values(self, source: Source, name: Name, make: Callable[[Columns], Floats]) -> Source:
        """The source with a column whose `make` may call `below`."""
        return cast(SpreadSource, source).with_values(name, make, together=self.meeting_places)

    def below(self, columns: Columns, rows: UsedRows) -> Iterator[Floats]:
        """For each amount, each row's total over smaller values, plus half of those that tie."""
        keys, first_rows, key_of_row = np.unique(rows.keys(), True, True)
        cells = self.cells.of(rows)[first_rows]
        first_in_cell = np.searchsorted(cells, cells)
        is_gap = cells % 2 == 1
        for number, amount in enumerate(self.amounts(columns, rows)):
            tied = np.bincount(key_of_row, amount, len(keys))
            lower = np.cumsum(tied) - tied
            in_gap = lower - lower[first_in_cell] + tied / 2
            inside = np.where(is_gap, in_gap, self.in_cell[number, cells] / 2)
            yield (self.before[number, cells] + inside)[key_of_row]

    def meeting_places(self, columns: Columns) -> Ints:
        """`below` needs the rows that get one number here to be in one part."""
        rows = self.variable.rows(columns)
        cells, places = self.cells.of(rows), -1 - np.arange(len(columns)) % _SCATTERED
        is_gap = cells % 2 == 1
        places[rows.positions[is_gap]] = cells[is_gap]
        return places


def _cell_totals(columns: Columns, variable: Variable, cells: Cells, amounts: Amounts) -> Floats:
    rows = variable.rows(columns)
    codes = cells.of(rows)
    return np.array([np.bincount(codes, row, len(cells)) for row in amounts(columns, rows)], float)
