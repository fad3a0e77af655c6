"""Trims weights that are sorted within groups, so that every group keeps its total.

Group g is sorted_weights[starts[g]:starts[g + 1]]. A replicate weight is f · w, and becomes
f · clip(c · w, lower, upper).
"""

import numpy as np

from pandas_survey.kernels.compile import kernel, subroutine
from pandas_survey.kernels.types import Floats, Ints


@subroutine
def _count_below(weights: Floats, limit: float) -> int:
    low, high = 0, len(weights)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if weights[middle] < limit else (low, middle)
    return low


@subroutine
def _line_at(
    c: float, weights: Floats, counts: Floats, totals: Floats, lower: float, upper: float
) -> tuple[float, float]:
    """The intercept and slope of the excess Σ f·(clip(c·w) − w), which is piecewise linear in c."""
    low, high = _count_below(weights, lower / c), _count_below(weights, upper / c)
    capped = upper * (counts[-1] - counts[high]) if high < len(weights) else 0.0
    return lower * counts[low] + capped - totals[-1], totals[high] - totals[low]


@subroutine
def _root(weights: Floats, counts: Floats, totals: Floats, lower: float, upper: float) -> float:
    """The c with no excess, or NaN. `counts` and `totals` are the running sums of f and f·w."""
    high = np.e * weights[-1] / weights[0]
    low = 1 / high
    at_low = _line_at(low, weights, counts, totals, lower, upper)
    at_high = _line_at(high, weights, counts, totals, lower, upper)
    first_excess = at_low[0] + at_low[1] * low
    if first_excess * (at_high[0] + at_high[1] * high) > 0:
        return np.nan
    while at_low != at_high and high > low * (1 + 1e-15):
        middle = np.sqrt(low * high)
        line = _line_at(middle, weights, counts, totals, lower, upper)
        if (line[0] + line[1] * middle) * first_excess > 0:
            low, at_low = middle, line
        else:
            high, at_high = middle, line
    return min(max(-at_low[0] / at_low[1], low), high) if at_low[1] else high


@kernel
def stretches(
    order: tuple[Floats, Ints, Ints],
    replicate: Floats,
    limits: tuple[float, float],
    out_room: Floats,
    out: Floats,
) -> None:
    """Write each group's c into `out`, or NaN if there is none.

    `order` is the sorted weights, their rows and the groups' starts. `out_room` is for the work,
    and has the shape (2, the largest group's rows + 1).
    """
    sorted_weights, rows, starts = order
    lower, upper = limits
    for g in range(len(out)):
        weights, own = sorted_weights[starts[g] : starts[g + 1]], rows[starts[g] : starts[g + 1]]
        out[g] = 1.0
        if not len(own) or (weights[0] >= lower and weights[-1] <= upper):
            continue
        counts, totals = out_room[0, : len(own) + 1], out_room[1, : len(own) + 1]
        for at in range(len(own)):  # alone in a loop, so that many reads are under way at once
            totals[at + 1] = replicate[np.uint64(own[at])]
        count = total = counts[0] = totals[0] = 0.0
        has_weight = False
        for at in range(len(own)):
            has_weight |= totals[at + 1] != 0
            count, total = count + totals[at + 1] / weights[at], total + totals[at + 1]
            counts[at + 1], totals[at + 1] = count, total
        if has_weight:
            out[g] = _root(weights, counts, totals, lower, upper)


@kernel
def apply_stretches(
    weights: Floats, groups: Ints, by_group: Floats, limits: tuple[float, float], out: Floats
) -> None:
    """Trim the replicate weight in `out`. Rows of the group −1 keep theirs."""
    for i in range(len(out)):
        if groups[i] >= 0:
            stretched = by_group[np.uint32(groups[i])] * weights[i]
            out[i] = out[i] / weights[i] * min(max(stretched, limits[0]), limits[1])
