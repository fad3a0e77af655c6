"""Reduces rows to totals by domain, under the weight and under replicates.

Each row has a numerator y and a denominator x. The totals are of the residual e = y − centre · x,
with one centre for each domain, which keeps the digits of values that are large against their
spread.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from pandas_survey.design.replicate_totals import total_changes
from pandas_survey.design.weights import refuse_missing_replicates
from pandas_survey.estimation.domains import Domains
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name
from pandas_survey.kernels.llvm import LANES
from pandas_survey.kernels.memory import aligned_zeros
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.totals import domain_totals
from pandas_survey.kernels.types import Floats, Ints

ROUNDING = 1e-11  # a sum this small against the size of its terms is 0
_ROWS_AT_ONCE = 250_000
_CHANGES_AT_ONCE = 2_000_000  # domains · replicates


@dataclass(frozen=True)
class RatioRows:
    """One part's rows, as the kernels take them."""

    codes: Ints  # (rows,) each row's domain, or −1
    numerator: Floats  # (rows,) y, NaN where missing; or ONES
    denominator: Floats  # (rows,) x, NaN where missing; or ONES


RowReader = Callable[[Columns], RatioRows]


@dataclass(frozen=True)
class DomainTotals:
    """Totals over the rows that have y, x and a weight, in the order that the kernel gives them."""

    numerator: Floats  # (domains,) Σwe, which is Σwy where the centre is 0
    denominator: Floats  # (domains,) Σwx
    weight: Floats  # (domains,) Σw
    n: Floats  # (domains,) the number of rows
    squares: Floats  # (domains,) Σwe²
    magnitude: Floats  # (domains,) Σ|wx|, against which the denominator is judged to be 0
    products: Floats  # (domains,) Σwex
    denominator_squares: Floats  # (domains,) Σwx²

    def __add__(self, other: DomainTotals) -> DomainTotals:
        return DomainTotals(*(self._table() + other._table()).T)

    def merged(self, width: int) -> DomainTotals:
        """The totals of each run of `width` neighbouring domains."""
        return DomainTotals(*self._table().reshape(-1, width, len(fields(self))).sum(axis=1).T)

    def divisor(self) -> Floats:
        """The denominator, or infinity where it is 0 but for rounding: dividing then gives 0."""
        is_nonzero = np.abs(self.denominator) > ROUNDING * self.magnitude
        return np.where(is_nonzero, self.denominator, np.inf)

    def _table(self) -> Floats:
        return np.column_stack([getattr(self, field.name) for field in fields(self)])


def totals_of(domains: Domains, read: RowReader, centre: Floats) -> DomainTotals:
    """The totals, under the current weight, of the rows that `read` gives for each part."""
    return domains.source.add(_totals_in_part, domains, read, centre)


def totals_of_each(
    domains: Domains, readers: Sequence[RowReader], centres: Sequence[Floats]
) -> list[DomainTotals]:
    """`totals_of` several variables, in one pass over the parts."""
    return domains.source.add(_totals_of_each_in_part, domains, readers, centres)


def totals_of_rows(rows: RatioRows, weights: Floats, centre: Floats) -> DomainTotals:
    """The totals of rows that are at hand."""
    # Each piece has a table of its own, so many domains need longer pieces.
    pieces = spans(max(len(weights), 1), max(_ROWS_AT_ONCE, 20 * len(centre)))
    tables = in_threads(partial(_totals_in_piece, rows, weights, centre), pieces)
    return DomainTotals(*np.sum(tables, axis=0).T)


def deviations_of(
    domains: Domains, read: RowReader, centre: Floats, finish: Callable[[Floats, Floats], Floats]
) -> Floats:
    """θ_r − θ, (domains, replicates), a batch of replicates at a time.

    `finish` gets the changes in Σwe and in Σwx, each (domains, batch), and may overwrite them.
    """
    names, count = domains.design.replicate_columns, len(centre)
    task = f"{count:,} estimates on {len(names):,} replicates"
    require_memory(2.0 * count * len(names), task, "Estimate fewer domains at a time.")
    deviations = np.empty((len(names), count)).T
    checksums = np.zeros(len(names))
    batch_size = 2 * LANES * max(_CHANGES_AT_ONCE // (2 * LANES * count), 1)
    for batch in spans(len(names), batch_size):
        changes = domains.source.add(_changes_in_part, domains, read, centre, names[batch])
        checksums[batch] = changes.sum(axis=(0, 1))
        refuse_missing_replicates(domains.source, domains.design, checksums)
        deviations[:, batch] = finish(changes[0], changes[1])
        del changes  # or two batches would be in memory at once
    return deviations


def divide_by_replicate_totals(
    numerators: Floats, changes: Floats, *, total: Floats, magnitude: Floats
) -> Floats:
    """`numerators` over each replicate's denominator, total + change, or NaN where that is 0.

    Replicates are on the last axis. Both arrays are overwritten, since they can be large.
    """
    denominators = np.add(changes, total[..., None], out=changes)
    limit = ROUNDING * magnitude[..., None]
    denominators[(denominators <= limit) & (denominators >= -limit)] = np.nan
    numerators /= denominators
    return numerators


def _totals_in_part(
    columns: Columns, domains: Domains, read: RowReader, centre: Floats
) -> DomainTotals:
    return totals_of_rows(read(columns), domains.weights(columns), centre)


def _totals_of_each_in_part(
    columns: Columns, domains: Domains, readers: Sequence[RowReader], centres: Sequence[Floats]
) -> list[DomainTotals]:
    domains.codes(columns), domains.weights(columns)  # found once, before the threads need them
    tasks = [
        partial(_totals_in_part, columns, domains, read, centre)
        for read, centre in zip(readers, centres, strict=True)
    ]
    return in_threads(lambda task: task(), tasks, work=len(columns) * len(tasks))


def _totals_in_piece(rows: RatioRows, weights: Floats, centre: Floats, piece: slice) -> Floats:
    table = aligned_zeros(len(centre), LANES)
    y, x = rows.numerator[piece], rows.denominator[piece]
    domain_totals(rows.codes[piece], y, x, centre, weights[piece], table)
    return table


def _changes_in_part(
    columns: Columns, domains: Domains, read: RowReader, centre: Floats, names: Sequence[Name]
) -> Floats:
    rows, weights = read(columns), domains.weights(columns)
    y, x = rows.numerator, rows.denominator
    return total_changes(columns, names, weights, rows.codes, centre, y, x)
