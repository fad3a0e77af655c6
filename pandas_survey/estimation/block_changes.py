"""How the totals of many variables change in each replicate, from one reading of the weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pandas_survey.design.replicate_totals import batches_of, of_one_dtype, total_changes
from pandas_survey.estimation.reductions import RatioRows
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.kernels.codes import rows_by_group
from pandas_survey.kernels.llvm import HEIGHT, WIDTH
from pandas_survey.kernels.memory import aligned_zeros
from pandas_survey.kernels.products import (
    Block,
    add_products,
    lay_out_ratio,
    lay_out_with_gaps,
)
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.types import Floats, Ints, Numbers

FEWEST_ROWS = 20_000  # on fewer, blocks save less time than their kernels take to load
_FEWEST_VARIABLES = 3  # laying out the replicates costs as much as two plain passes
FEWEST_OF_CELLS = 7  # such variables, which gain less from a block
BLOCK_ROWS = 16_384
SECTION_ROWS = 2_048
_MOST_PIECES = 8
_TABLES_AT_ONCE = 2_000_000  # entries in the tables of all pieces, if there are more than two
_FEW_GAPS = 0.25  # of the rows
_TRUSTED = 1e-3  # a denominator that is a smaller part of its domain's weight is added up anew


@dataclass(frozen=True)
class Variable:
    """Values in the rows' own domains; or, with neither y nor x, cells inside the domains."""

    rows: RatioRows
    centre: Floats  # (domains or cells,), which is 0 for cells

    @property
    def is_cells(self) -> bool:
        return not len(self.rows.numerator)


def changes_of_all(
    columns: Columns,
    names: Sequence[Name],
    weights: Floats,
    domains: Ints,
    variables: list[Variable],
) -> list[Floats]:
    """`total_changes` of each variable. `domains` is each row's domain, or −1."""
    rows = np.flatnonzero(domains >= 0)
    shared: Sequence[Floats | None] = [None] * len(variables)
    fewest = FEWEST_OF_CELLS if variables[0].is_cells else _FEWEST_VARIABLES
    if len(rows) >= FEWEST_ROWS and len(variables) >= fewest:
        shared = _Product(columns, names, weights, domains, variables).changes(rows)
    return [
        _alone(columns, names, weights, variable) if changes is None else changes
        for variable, changes in zip(variables, shared, strict=True)
    ]


def _alone(columns: Columns, names: Sequence[Name], weights: Floats, variable: Variable) -> Floats:
    y, x = variable.rows.numerator, variable.rows.denominator
    return total_changes(columns, names, weights, variable.rows.codes, variable.centre, y, x)


@dataclass(frozen=True)
class _Position:
    """Where a variable's totals are. Line 0 of the product is 1 in every row."""

    residuals: int | None  # a line of the product; None for cells
    denominator: int | None  # a line; None if it is line 0 less the gaps
    slots: slice  # of its cells, or of its gaps in each domain


@dataclass(frozen=True)
class _Tables:
    products: Floats  # (batches, domains, lines, WIDTH)
    entries: Floats  # (batches, slots, WIDTH)
    sizes: Floats  # (domains + slots, 2) the count and Σ|w| of each domain's rows, and of gaps


class _Product:
    """The variables times the replicates' changes, one block of rows after another."""

    def __init__(
        self,
        columns: Columns,
        names: Sequence[Name],
        weights: Floats,
        domains: Ints,
        variables: list[Variable],
    ) -> None:
        self._weights, self._domains, self._variables = weights, domains, variables
        self._count = max((len(v.centre) for v in variables if not v.is_cells), default=0)
        self._columns, self._names = columns, names
        self._batches = batches_of(columns, names, WIDTH)
        self._lanes = np.empty(len(names), np.intp)  # of each replicate, among all batches
        for number, batch in enumerate(self._batches):
            self._lanes[batch] = number * WIDTH + np.arange(len(batch))
        self._in_place = [self._stored(batch) for batch in self._batches]
        self._positions, lines, self._slots = [], 1, 0
        for variable in variables:
            own_lines = 0 if variable.is_cells else 1 if _has_few_gaps(variable.rows) else 2
            slots = slice(self._slots, self._slots + len(variable.centre) * (own_lines < 2))
            denominator = lines + 1 if own_lines == 2 else None
            self._positions.append(_Position(lines if own_lines else None, denominator, slots))
            lines, self._slots = lines + own_lines, slots.stop
        self._lines = -(-lines // HEIGHT) * HEIGHT

    def changes(self, rows: Ints) -> list[Floats | None]:
        """Each variable's changes, or None where only a pass of its own can be trusted."""
        table_size = len(self._batches) * WIDTH * (self._count * self._lines + self._slots)
        most = min(max(_TABLES_AT_ONCE // table_size, 2), _MOST_PIECES)
        count = 2 ** int(np.log2(np.clip(len(rows) // (4 * BLOCK_ROWS), 1, most)))
        total, *others = in_threads(self._tables_of, np.array_split(rows, count))
        while others:
            other = others.pop()
            total.products[:] += other.products
            total.entries[:] += other.entries
            total.sizes[:] += other.sizes
        with np.errstate(invalid="ignore"):
            return [self._changes_at(position, total) for position in self._positions]

    def _stored(self, batch: list[int]) -> tuple[Numbers, ...] | None:
        """The columns where they lie, or None if they must be converted, block by block."""
        dtype = self._columns.series(self._names[batch[0]]).dtype
        if not (isinstance(dtype, np.dtype) and dtype.kind in "if" and dtype.itemsize >= 4):
            return None
        arrays = of_one_dtype([self._columns.stored(self._names[at]) for at in batch])
        return arrays if all(array.flags.c_contiguous for array in arrays) else None

    def _tables_of(self, rows: Ints) -> _Tables:
        tables = _Tables(
            aligned_zeros(len(self._batches), self._count, self._lines, WIDTH),
            aligned_zeros(len(self._batches), self._slots, WIDTH),
            np.zeros((self._count + self._slots, 2)),
        )
        size = min(BLOCK_ROWS, len(rows) // 8 + 1)
        section = min(max(SECTION_ROWS, 16 * self._count), size)
        values, changes = np.zeros((self._lines, size + 8)), aligned_zeros(section, WIDTH)
        values[0] = 1
        room = np.empty((2, (len(self._variables) + 1) * size), np.int32)
        for span in spans(len(rows), size):
            block, starts = self._block(rows[span], section)
            entries = self._lay_out_variables(block, values, room, tables.sizes)
            for batch, outputs in enumerate(zip(tables.products, tables.entries, strict=True)):
                add_products(*self._batch(block, batch), values, starts, entries, changes, *outputs)
        return tables

    def _block(self, rows: Ints, section: int) -> tuple[Block, Ints]:
        """The block, and where each domain starts in each section. Cells alone need no order."""
        domains, places = self._domains[rows], np.arange(len(rows))
        if not self._count:
            return (rows, places, domains), np.zeros(1, np.int64)
        runs = np.arange(len(rows), dtype=np.int32) // section * self._count + domains
        order, starts = rows_by_group(runs, -(-len(rows) // section) * self._count)
        places[order] = places.copy()
        return (rows, places, domains), starts

    def _batch(self, block: Block, batch: int) -> tuple[Block, Floats, tuple[Numbers, ...]]:
        """The block, the weights and WIDTH replicates, as the kernel reads them."""
        weights, arrays = self._weights, self._in_place[batch]
        if arrays is None:
            rows, places, domains = block
            stored = [self._columns.stored(self._names[at], rows) for at in self._batches[batch]]
            arrays = tuple(array.astype(np.float64, copy=False) for array in stored)
            block, weights = (np.arange(len(rows)), places, domains), weights[rows]
        return block, weights, arrays + arrays[:1] * (WIDTH - len(arrays))

    def _lay_out_variables(
        self, block: Block, values: Floats, room: Ints, sizes: Floats
    ) -> tuple[Ints, Ints, Ints]:
        """Fill in the product's lines and add to `sizes`. Gives the entries, kept in `room`."""
        rows, _, domains = block
        starts = [0]
        for variable, position in zip(self._variables, self._positions, strict=True):
            y, x, centre = variable.rows.numerator, variable.rows.denominator, variable.centre
            first_slot, (at, slots), count = position.slots.start, room[:, starts[-1] :], 0
            if position.residuals is None:
                cells, count = variable.rows.codes[rows], len(rows)
                at[:count], slots[:count] = (
                    np.arange(count),
                    np.where(cells < 0, -1, cells + first_slot),
                )
            elif position.denominator is None:
                outputs = values[position.residuals], at, slots, sizes[self._count :]
                count = lay_out_with_gaps(block, y, centre, self._weights, first_slot, *outputs)
            else:
                lay_out_ratio(
                    block, y, x, centre, values[position.residuals], values[position.denominator]
                )
            starts.append(starts[-1] + count)
        if self._count:
            sizes[: self._count, 0] += np.bincount(domains, None, self._count)
            sizes[: self._count, 1] += np.bincount(
                domains, np.abs(self._weights[rows]), self._count
            )
        return room[0], room[1], np.array(starts)

    def _changes_at(self, position: _Position, tables: _Tables) -> Floats | None:
        entries = self._by_replicate(tables.entries[:, position.slots])
        if position.residuals is None:
            changes = np.stack([entries, entries])
        else:
            lines = position.residuals, position.denominator or 0
            changes = np.stack([self._by_replicate(tables.products[:, :, at]) for at in lines])
            if position.denominator is None:
                whole, gaps = np.split(tables.sizes.T, [self._count], axis=1)
                rows, magnitude = whole - gaps[:, position.slots]
                if ((rows > 0) & (magnitude < _TRUSTED * whole[1])).any():
                    return None
                changes[1] = np.where(rows[:, None] > 0, changes[1] - entries, 0)
        # A missing replicate weight spoils the product even in a row that the variable lacks.
        return changes if np.isfinite(changes).all() else None

    def _by_replicate(self, table: Floats) -> Floats:
        """(totals, replicates) from (batches, totals, WIDTH)."""
        return table[self._lanes // WIDTH, :, self._lanes % WIDTH].T


def _has_few_gaps(rows: RatioRows) -> bool:
    """Whether the denominator is 1, in so many rows that it is faster to list the others."""
    sample = rows.numerator[:: len(rows.numerator) // 499 + 1]
    return not len(rows.denominator) and bool(np.isnan(sample).mean() <= _FEW_GAPS)
