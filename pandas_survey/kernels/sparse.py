"""Row operations on CSR matrices that keep stored zeros.

An entry's presence says that a unit holds a row used by an estimate, even where its total is 0.
scipy drops such entries, and the degrees of freedom are counted from them.
"""

from typing import Any

import numpy as np
from scipy import sparse

from pandas_survey.kernels.compile import kernel
from pandas_survey.kernels.types import Floats, Ints, Sparse


def csr_parts(matrix: Sparse) -> tuple[Ints, Ints, Floats]:
    """A CSR matrix as kernels take it."""
    starts = matrix.indptr.astype(np.int32 if matrix.nnz < 2**31 else np.int64, copy=False)
    return starts, matrix.indices.astype(np.int32, copy=False), matrix.data


def from_parts(csr_parts: tuple[Ints, Ints, Floats], width: int) -> Sparse:
    """The CSR matrix with these row starts, columns and values."""
    starts, columns, values = csr_parts
    matrix = sparse.csr_array((len(starts) - 1, width))
    # The constructor would check and widen the indices, at the cost of a copy.
    matrix.indptr = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    matrix.indices, matrix.data = columns.astype(matrix.indptr.dtype, copy=False), values
    return matrix


def from_slots(columns: Ints, values: Floats, width: int) -> Sparse:
    """The matrix whose row i has values[s, i] in columns[s, i], for each slot s that is not −1."""
    return from_parts(_pack(columns.astype(np.int32, copy=False), values), width)


def from_dense(values: Floats, used: Any) -> Sparse:
    """The matrix that holds `values`' rows, in order, in the rows that the mask `used` marks."""
    width = values.shape[1]
    starts = np.append(0, np.cumsum(used)) * width
    columns = np.tile(np.arange(width, dtype=np.int32), len(values))
    return from_parts((starts, columns, np.ravel(values)), width)


def sum_rows(matrix: Sparse, groups: Ints, weights: Floats, count: int) -> Sparse:
    """Σ weight · row in each of `count` groups. Rows of group −1 or weight 0 leave no trace."""
    width, groups = matrix.shape[1], groups.astype(np.int32, copy=False)
    add_up = _sum_in_table if count * width <= 2 * matrix.nnz else _sum_by_sorting
    return from_parts(add_up(csr_parts(matrix), groups, weights, count, width), width)


def take_rows(matrix: Sparse, rows: Ints, factors: Floats) -> Sparse:
    """factors[i] · matrix[rows[i]] for each i. A row of −1 or a factor of 0 gives an empty row."""
    taken = _take_rows(csr_parts(matrix), rows.astype(np.int32, copy=False), factors)
    return from_parts(taken, matrix.shape[1])


def scale_rows(matrix: Sparse, factors: Floats) -> Sparse:
    """Each row times its factor. A factor of 0 gives an empty row."""
    return take_rows(matrix, np.arange(len(factors), dtype=np.int32), factors)


def rows_holding(matrix: Sparse, counted: Any, owner: Ints, owners: int) -> Ints:
    """For each owner of columns, how many `counted` rows have an entry in a column it owns."""
    return _rows_holding(csr_parts(matrix), counted, owner.astype(np.int32, copy=False), owners)


@kernel
def _pack(columns: Ints, values: Floats) -> tuple[Ints, Ints, Floats]:
    slots, rows = columns.shape
    starts = np.empty(rows + 1, np.int64)
    kept_columns, kept_values = np.empty(rows * slots, np.int32), np.empty(rows * slots)
    end = starts[0] = 0
    for i in range(rows):
        for slot in range(slots):
            if columns[slot, i] >= 0:
                kept_columns[end], kept_values[end] = columns[slot, i], values[slot, i]
                end += 1
        starts[i + 1] = end
    return starts, kept_columns[:end], kept_values[:end]


@kernel
def _sum_in_table(
    matrix: tuple[Ints, Ints, Floats], groups: Ints, weights: Floats, count: int, width: int
) -> tuple[Ints, Ints, Floats]:
    """`sum_rows` in a dense (groups, columns) table, for when that is small."""
    starts, columns, values = matrix
    table, is_stored = np.zeros(count * width), np.zeros(count * width, np.uint8)
    for i in range(len(groups)):
        if groups[i] >= 0 and weights[i] != 0:
            for entry in range(starts[i], starts[i + 1]):
                cell = np.uint64(np.int64(groups[i]) * width + columns[entry])
                table[cell] += weights[i] * values[entry]
                is_stored[cell] = 1
    new_starts, new_columns = np.zeros(count + 1, np.int64), np.empty(count * width, np.int32)
    kept = 0
    for group in range(count):
        for column in range(width):
            table[kept], new_columns[kept] = table[group * width + column], column
            kept += 1 if is_stored[group * width + column] else 0  # a uint8 could wrap
        new_starts[group + 1] = kept
    return new_starts, new_columns[:kept], table[:kept]


@kernel
def _sum_by_sorting(
    matrix: tuple[Ints, Ints, Floats], groups: Ints, weights: Floats, count: int, width: int
) -> tuple[Ints, Ints, Floats]:
    """`sum_rows` by a counting sort of the entries, in memory proportional to their number."""
    starts, columns, values = matrix
    ends = np.zeros(count + 1, np.int64)
    for i in range(len(groups)):
        if groups[i] >= 0 and weights[i] != 0:
            ends[groups[i] + 1] += starts[i + 1] - starts[i]
    for group in range(count):
        ends[group + 1] += ends[group]
    new_columns, new_values = np.empty(ends[count], np.int32), np.empty(ends[count])
    for i in range(len(groups)):
        if groups[i] >= 0 and weights[i] != 0:
            at = ends[groups[i]]
            for entry in range(starts[i], starts[i + 1]):
                new_columns[at], new_values[at] = columns[entry], weights[i] * values[entry]
                at += 1
            ends[groups[i]] = at
    # The entries now lie group by group; merge those of one column, in place.
    new_starts, place = np.zeros(count + 1, np.int64), np.zeros(width, np.int64)
    kept = first = 0
    for group in range(count):
        for entry in range(first, ends[group]):
            column = new_columns[entry]
            if place[column] > new_starts[group]:
                new_values[place[column] - 1] += new_values[entry]
            else:
                new_columns[kept], new_values[kept] = column, new_values[entry]
                kept += 1
                place[column] = kept
        first, new_starts[group + 1] = ends[group], kept
    return new_starts, new_columns[:kept], new_values[:kept]


@kernel
def _take_rows(
    matrix: tuple[Ints, Ints, Floats], rows: Ints, factors: Floats
) -> tuple[Ints, Ints, Floats]:
    starts, columns, values = matrix
    new_starts = np.zeros(len(rows) + 1, np.int64)
    for i in range(len(rows)):
        size = starts[rows[i] + 1] - starts[rows[i]] if rows[i] >= 0 and factors[i] != 0 else 0
        new_starts[i + 1] = new_starts[i] + size
    new_columns, new_values = np.empty(new_starts[-1], np.int32), np.empty(new_starts[-1])
    for i in range(len(rows)):
        for at in range(new_starts[i], new_starts[i + 1]):
            entry = starts[rows[i]] + at - new_starts[i]
            new_columns[at], new_values[at] = columns[entry], factors[i] * values[entry]
    return new_starts, new_columns, new_values


@kernel
def _rows_holding(
    matrix: tuple[Ints, Ints, Floats], counted: Any, owner: Ints, owners: int
) -> Ints:
    starts, columns, _ = matrix
    counts, last_row = np.zeros(owners, np.int64), np.zeros(owners, np.int64)
    for i in range(len(counted)):
        if counted[i]:
            for entry in range(starts[i], starts[i + 1]):
                entry_owner = owner[columns[entry]]
                if entry_owner >= 0 and last_row[entry_owner] != i + 1:
                    last_row[entry_owner] = i + 1
                    counts[entry_owner] += 1
    return counts
