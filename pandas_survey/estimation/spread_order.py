"""Exact quantiles of a variable whose rows no one process holds.

A sample of the values cuts each domain into cells: the sampled values themselves, and the gaps
between them. A pass totals the weights in each cell. A quantile that falls on a sampled value is
found. One that falls in a gap has that gap sampled in turn. A heavy tie is sure to be sampled, and
then takes one cell however many rows it has.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np
from numpy.typing import NDArray

from pandas_survey.design.weights import weights_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Ints, Mask

# A row's domain is the real part and its value the imaginary one: numpy sorts by both in turn.
Keys = NDArray[np.complex128]
UNWEIGHTED = None  # as the name of a weight

_MOST_SAMPLED = 50_000  # values, in one round
_SAMPLED_TIMES_WEIGHTS = 1_000_000  # bounds a partition's table of totals
_FEWEST_IN_A_GAP = 8  # values sampled, on average


@dataclass(frozen=True)
class UsedRows:
    """The rows of one part that have a value and a domain."""

    positions: Ints
    domains: Ints
    values: Floats

    def keys(self) -> Keys:
        return _keys(self.domains, self.values)

    def by_row(self, values: Floats, columns: Columns) -> Floats:
        """Values of these rows, laid out on all the part's rows with NaN in the others."""
        result = np.full(len(columns), np.nan)
        result[self.positions] = values
        return result

    def weights(self, columns: Columns, name: Name) -> Floats:
        if name is UNWEIGHTED:
            return np.ones(len(self.positions))
        weights = columns.stored(name, self.positions).astype(float, copy=False)
        if not np.isfinite(weights.sum()):
            weights_of(columns, name)  # which names the fault
        return weights


Terms = Callable[[UsedRows, Floats, int], list[Floats]]  # from the rows, a weight and its number


@dataclass(frozen=True, eq=False)
class Variable:
    """Reads a variable, and each row's domain, from any part."""

    values: Callable[[Columns], Floats]  # NaN where missing
    codes: Callable[[Columns], Ints]  # −1 outside every domain
    domain_count: int

    def rows(self, columns: Columns) -> UsedRows:
        values, codes = self.values(columns), self.codes(columns)
        positions = np.flatnonzero((codes >= 0) & ~np.isnan(values))
        return UsedRows(positions, codes[positions], values[positions])

    def totals(self, source: Source, weights: Sequence[Name], terms: Terms) -> Floats:
        """Each term's total under each weight in each domain: (terms, weights, domains)."""
        return source.add(self._totals, weights, terms)

    def _totals(self, columns: Columns, names: Sequence[Name], terms: Terms) -> Floats:
        rows, totals = self.rows(columns), []
        for number, name in enumerate(names):
            with np.errstate(all="ignore"):
                by_row = terms(rows, rows.weights(columns, name), number)
            totals.append([np.bincount(rows.domains, term, self.domain_count) for term in by_row])
        return np.array(totals, float).swapaxes(0, 1)


def one_domain(columns: Columns) -> Ints:
    return np.zeros(len(columns), np.int32)


@dataclass(frozen=True)
class Cells:
    """Cell 2k is the value edges[k], and 2k + 1 the gap above it. Each domain starts at −∞."""

    edges: Keys  # sorted

    @classmethod
    def sampled(cls, source: Source, variable: Variable, size: int) -> "Cells":
        starts = cls(_keys(np.arange(variable.domain_count), -np.inf))
        return starts.refined(source, variable, np.full(len(starts), size / len(source)), seed=0)

    def __len__(self) -> int:
        return 2 * len(self.edges)

    def __add__(self, other: "Cells") -> "Cells":
        return Cells(np.union1d(self.edges, other.edges))

    def of(self, rows: UsedRows) -> Ints:
        keys = rows.keys()
        below = np.searchsorted(self.edges, keys, side="right") - 1
        return 2 * below + (self.edges[below] != keys)

    def by_domain(self) -> list[slice]:
        starts = 2 * np.flatnonzero(np.isinf(self.edges.imag))
        return [slice(*ends) for ends in pairwise([*starts.tolist(), len(self)])]

    def refined(self, source: Source, variable: Variable, rates: Floats, *, seed: int) -> "Cells":
        """With more edges: a sample of each cell's values, at its own rate."""
        return self + source.add(self._sample, variable, rates, seed)

    def _sample(self, columns: Columns, variable: Variable, rates: Floats, seed: int) -> "Cells":
        rows = variable.rows(columns)
        draws = np.random.default_rng([seed, len(columns)]).random(len(rows.values))
        return Cells(np.unique(rows.keys()[draws < rates[self.of(rows)]]))


@dataclass(frozen=True)
class _Table:
    cells: Cells
    rows: Ints  # (cells,)
    weights: Floats  # (cells, weights)
    dips: Floats  # (cells,) the most negative weight that any one column has there, or more


class SpreadOrder:
    """The quantiles of one variable under some weights. Later calls reuse the cells found."""

    def __init__(self, source: Source, variable: Variable, weights: Sequence[Name]) -> None:
        self._source, self._variable, self._weights = source, variable, weights
        self._sample_size = sample_size(source, len(weights))
        self._table = self._totalled(Cells.sampled(source, variable, self._sample_size))

    def quantiles(self, levels: Floats) -> Floats:
        """The smallest value whose CDF reaches each of (domains, levels), under each weight.

        The result is (weights, domains, levels). It is NaN for a level outside [0, 1], and for a
        domain with no positive total weight.
        """
        for seed in count(1):
            table = self._table
            quantiles, in_doubt = _located(table, levels)
            if not in_doubt.any():
                break
            per_gap = max(self._sample_size / in_doubt.sum(), _FEWEST_IN_A_GAP)
            rates = in_doubt * per_gap / np.maximum(table.rows, 1)
            if table.rows[in_doubt].sum() <= self._sample_size:
                rates = in_doubt.astype(float)
            cells = table.cells.refined(self._source, self._variable, rates, seed=seed)
            self._table = self._totalled(cells)
        return quantiles

    def _totalled(self, cells: Cells) -> _Table:
        task = f"Quantiles in {self._variable.domain_count:,} domains"
        require_memory(4.0 * len(cells) * len(self._weights), task, "Take fewer at a time.")
        return _Table(cells, *self._source.add(_cell_totals, self._variable, cells, self._weights))


def sample_size(source: Source, weight_count: int) -> int:
    """How many values one round may bring together: never more than half a partition's."""
    most = min(_MOST_SAMPLED, _SAMPLED_TIMES_WEIGHTS // weight_count)
    return min(most, source.rows_in_memory() // 2) + 1


def _cell_totals(
    columns: Columns, variable: Variable, cells: Cells, names: Sequence[Name]
) -> tuple[Ints, Floats, Floats]:
    rows = variable.rows(columns)
    codes, size = cells.of(rows), len(cells)
    totals, dips = np.empty((len(names), size)), np.zeros(size)
    for number, name in enumerate(names):
        weights = rows.weights(columns, name)
        totals[number] = np.bincount(codes, weights, size)
        if weights.min(initial=0) < 0:
            dips = np.maximum(dips, np.bincount(codes, np.maximum(-weights, 0), size))
    return np.bincount(codes, minlength=size), totals.T, dips


def _located(table: _Table, levels: Floats) -> tuple[Floats, Mask]:
    """The quantiles, which hold if no gap is in doubt, and the gaps in which one may lie."""
    quantiles = np.full((table.weights.shape[1], *levels.shape), np.nan)
    in_doubt = np.zeros(len(table.cells), dtype=bool)
    values = np.repeat(table.cells.edges.imag, 2)
    is_gap = (np.arange(len(values)) % 2 == 1) & (table.rows > 0)
    for domain, span in enumerate(table.cells.by_domain()):
        reached = np.cumsum(table.weights[span], axis=0)
        has_weight = reached[-1] > 0
        # Negative weights can take the CDF past a level inside a gap, and back again.
        highest = reached + table.dips[span, None]
        rounding = max(1e-12, 1e-16 * table.rows[span].sum())  # as in kernels/quantiles.py
        for k, level in enumerate(levels[domain]):
            if 0 <= level <= 1:
                wanted = max(level - rounding, 1e-60) * reached[-1]
                first = (reached >= wanted).argmax(axis=0)
                quantiles[has_weight, domain, k] = values[span][first[has_weight]]
                may_hold = (highest >= wanted) & (np.arange(len(reached))[:, None] <= first)
                in_doubt[span] |= is_gap[span] & may_hold[:, has_weight].any(axis=1)
    return quantiles, in_doubt


def _keys(domains: Ints, values: Floats | float) -> Keys:
    keys = domains.astype(complex)
    keys.imag = values
    return keys
