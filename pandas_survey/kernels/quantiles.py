"""Weighted quantiles of values that are sorted within domains, and cut into bins.

One pass over the rows, where they lie, totals each bin under several weights. Only the rows of the
bin in which a quantile falls are then looked up one by one.
"""

import numpy as np

from pandas_survey.kernels.compile import kernel, subroutine
from pandas_survey.kernels.types import Floats, Ints, Numbers


@kernel
def cut_into_bins(values: Floats, starts: Ints, size: int) -> tuple[Ints, Ints]:
    """Where each bin of the sorted `values` starts, and each domain's first bin.

    A bin has about `size` rows. No run of ties is split, and a long one is a bin of its own.
    """
    edges = np.empty(min(3 * len(values) // size + len(starts), len(values)) + 1, np.int64)
    firsts, n_bins = np.empty(len(starts), np.int64), 0
    for d in range(len(starts) - 1):
        firsts[d], tie_start = n_bins, starts[d]
        for at in range(starts[d] + 1, starts[d + 1] + 1):
            if at == starts[d + 1] or values[at] != values[tie_start]:
                if (
                    n_bins == firsts[d]
                    or tie_start - edges[n_bins - 1] >= size
                    or at - tie_start >= size
                ):
                    edges[n_bins] = tie_start
                    n_bins += 1
                tie_start = at
    firsts[-1], edges[n_bins] = n_bins, len(values)
    return edges[: n_bins + 1], firsts


@kernel
def bins_of_rows(rows: Ints, edges: Ints, out: Ints) -> None:
    """Write each row's bin into `out`. `rows` is in the order of the sorted values."""
    for bin_ in range(len(edges) - 1):
        for at in range(edges[bin_], edges[bin_ + 1]):
            out[rows[at]] = bin_


@kernel
def negative_totals(bins: Ints, weights: Numbers, out: Floats) -> None:
    """Add the size of each negative weight into its bin."""
    for i in range(len(bins)):
        if weights[i] < 0 and bins[i] >= 0:
            out[bins[i]] -= weights[i]


@subroutine
def _first_reaching(
    values: Floats, rows: Ints, weights: Numbers, first: int, end: int, wanted: float
) -> float:
    """The first value in a bin at which the weights so far reach `wanted`, or NaN."""
    reached = 0.0
    for at in range(first, end):
        reached += weights[rows[at]]
        if reached >= wanted and (at + 1 == end or values[at + 1] != values[at]):
            return values[at]
    return np.nan


@kernel
def quantiles(
    order: tuple[Floats, Ints, Ints, Ints],
    weights: Numbers,
    totals: Floats,
    dips: Floats,
    levels: Floats,
) -> Floats:
    """For each domain and each of its `levels`, the smallest value whose weighted CDF reaches it.

    `order` is the sorted values, their rows, the bins' edges and each domain's first bin. `totals`
    is each bin's weight, and `dips` its negative weight, by which the CDF may pass its end inside.
    The answer is NaN for a level outside [0, 1] and for a domain with no positive total weight.
    """
    values, rows, edges, first_bins = order
    estimates = np.full(levels.shape, np.nan)
    for d in range(len(levels)):
        total = 0.0
        for bin_ in range(first_bins[d], first_bins[d + 1]):
            total += totals[bin_]
        # Allows for rounding in the sums: 0.1 + 0.2 reaches 0.3, and so does 0.15 + 0.15.
        rounding = max(1e-12, 1e-16 * (edges[first_bins[d + 1]] - edges[first_bins[d]]))
        for k in range(levels.shape[1]):
            if not (total > 0 and 0 <= levels[d, k] <= 1):
                continue
            wanted = max(levels[d, k] - rounding, 1e-60) * total
            for bin_ in range(first_bins[d], first_bins[d + 1]):
                first, end = edges[bin_], edges[bin_ + 1]
                if values[first] != values[end - 1] and totals[bin_] + dips[bin_] >= wanted:
                    estimates[d, k] = _first_reaching(values, rows, weights, first, end, wanted)
                if np.isnan(estimates[d, k]) and totals[bin_] >= wanted:
                    estimates[d, k] = values[end - 1]
                if not np.isnan(estimates[d, k]):
                    break
                wanted -= totals[bin_]
    return estimates


@kernel
def are_below(values: Floats, domains: Ints, limits: Floats) -> Floats:
    """1 where a value is at or below its domain's limit, else 0; NaN if missing."""
    answers = np.empty(len(values))
    for i in range(len(values)):
        value, limit = values[i], limits[np.uint32(max(domains[i], 0))]
        answers[i] = np.float64(value <= limit) if value == value else np.nan
    return answers


@kernel
def cells_between(values: Floats, domains: Ints, edges: Floats) -> Ints:
    """domain · bins + the number of its domain's sorted `edges` below each value; or −1."""
    cells, width = np.empty(len(values), np.int32), edges.shape[1]
    for i in range(len(values)):
        own, low, length = edges[np.uint32(max(domains[i], 0))], 0, width
        while length > 1:  # a binary search with no branch that depends on the value
            half = length // 2
            low += half * (own[np.uint64(low + half - 1)] < values[i])
            length -= half
        cell = domains[i] * (width + 1) + low + (own[np.uint64(low)] < values[i])
        cells[i] = cell if domains[i] >= 0 and values[i] == values[i] else -1
    return cells


@kernel
def ties(
    order: tuple[Floats, Ints, Ints, Ints], weights: Floats, at: Floats
) -> tuple[Floats, Floats]:
    """The number and the weight of the weighted rows that equal each of `at`, (domains, levels)."""
    values, rows, edges, first_bins = order
    counts, totals = np.zeros(at.shape), np.zeros(at.shape)
    for d in range(len(at)):
        for k in range(at.shape[1]):
            low, end = edges[first_bins[d]], edges[first_bins[d + 1]]
            high = end
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if values[middle] < at[d, k] else (low, middle)
            while low < end and values[low] == at[d, k]:
                counts[d, k] += weights[rows[low]] != 0
                totals[d, k] += weights[rows[low]]
                low += 1
    return counts, totals
