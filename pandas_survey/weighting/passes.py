"""The passes that a step makes over the full-sample weight and every replicate.

Weights are numbered: 0 is the full sample's, and the replicates follow from 1.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.replicate_totals import total_changes
from pandas_survey.design.weights import refuse_missing_replicates, weights_of
from pandas_survey.errors import shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.source import Source
from pandas_survey.kernels.reweight import scale_by_cell
from pandas_survey.kernels.threads import in_threads
from pandas_survey.kernels.types import Floats, Ints, Numbers

Cells = Callable[[Columns], Ints]  # each row's cell, or −1


def weight_title(design: Design, number: int) -> str:
    return f"the replicate {shown(design.weight_columns[number])}" if number else "the sample"


def replicate_advice(number: int) -> str:
    return " Or use brr(fay=0.5), which keeps every row in every replicate." if number else ""


def reserve_weights(rows: int, count: int, fix: str = "Use fewer replicates, or Dask.") -> None:
    require_memory(float(rows) * count, f"{count:,} weight columns of {rows:,} rows", fix)


def empty_weights(count: int, rows: int) -> Floats:
    reserve_weights(rows, count)
    return np.empty((count, rows))


def nth_weight(columns: Columns, design: Design, number: int) -> Numbers:
    """The full-sample weight, checked, or a replicate as it is stored."""
    if number == 0:
        return weights_of(columns, design.weight)
    return columns.stored(design.replicate_columns[number - 1])


def each_weight(
    columns: Columns, design: Design, fill: Callable[[int, Floats], bool], rows: int | None = None
) -> Floats:
    """New weights, (weights, rows). `fill(number, out)` writes one, and says if it is finite.

    `rows` is needed only if the weights are for another frame.
    """
    count = len(design.weight_columns)
    rows = len(columns) if rows is None else rows
    weights = empty_weights(count, rows)
    wanted, is_finite = columns.weights_wanted(count), np.ones(count, dtype=bool)
    is_finite[list(wanted)] = in_threads(lambda r: fill(r, weights[r]), wanted, work=weights.size)
    if not all(is_finite[1:]):
        refuse_missing_replicates(columns, design, np.where(is_finite[1:], 0, np.nan))
    return weights


@dataclass(frozen=True)
class CellFactors:
    """New weights that are the old times a factor for each cell. Rows in no cell keep theirs."""

    design: Design
    cells: Cells
    factors: Floats  # (weights, cells)

    def __call__(self, columns: Columns) -> Floats:
        cells = self.cells(columns)

        def fill(number: int, out: Floats) -> bool:
            old = nth_weight(columns, self.design, number)
            return scale_by_cell(old, cells, self.factors[number], out)

        return each_weight(columns, self.design, fill)


def cell_totals(source: Source, design: Design, cells: Cells, count: int) -> Floats:
    """Each weight's total in each cell, (weights, cells)."""
    replicates = len(design.replicate_columns)
    require_memory(4.0 * count * replicates, f"Totals of {count:,} cells", "Use fewer categories.")
    totals = source.add(_cell_totals_of_part, design, cells, count)
    if replicates:
        refuse_missing_replicates(source, design, totals[1:].T)
    return totals


def _cell_totals_of_part(columns: Columns, design: Design, cells: Cells, count: int) -> Floats:
    codes, weights = cells(columns), weights_of(columns, design.weight)
    full = np.bincount(codes + 1, weights, count + 1)[1:]
    changes = total_changes(columns, design.replicate_columns, weights, codes, np.zeros(count))[0]
    return np.vstack([full, full + changes.T])
