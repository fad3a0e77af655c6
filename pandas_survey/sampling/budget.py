"""The whole-number allocation of least variance that a budget can buy.

This is a knapsack problem. Taking units in order of gain for cost comes close. What that leaves
unspent limits how far a better allocation can differ, and a search covers those differences.
"""

from dataclasses import dataclass

import numpy as np

from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.sampling.apportionment import Bounds, best_units_within, gain_of_next

_FIRST_WIDTH = 64  # partial allocations that a quick search keeps, to find a good one to beat
_MOST_CANDIDATES = 20_000_000  # that the full search looks at, which limits its time and memory


@dataclass(frozen=True)
class _Extensions:
    """The partial allocations that are kept after one more stratum."""

    earlier: Ints  # (kept,) which of those before each one extends
    count: Ints  # (kept,) its count in this stratum


@dataclass(frozen=True)
class Purchase:
    """The best allocation that a search found."""

    counts: Ints  # (strata,)
    most_lost: float  # no allocation lowers Σ spread²/n by more; 0 if this one is proved the best


def within_budget(spreads: Floats, costs: Floats, budget: float, bounds: Bounds) -> Purchase:
    """The counts n that minimise Σ spread²/n, given that Σ cost · n is at most the budget."""
    budget = _spendable(budget, costs)
    start = best_units_within(spreads, costs, budget, bounds)
    price = np.where(start < bounds.high, gain_of_next(spreads, start) / costs, 0).max()
    if price == 0:
        return Purchase(start, 0.0)
    # No allocation gains more on `start` than if what is unspent could buy part of a unit.
    most_gain = price * (budget - start @ costs)
    best = Purchase(_topped_up(spreads, costs, budget, start, bounds), np.inf)
    for is_quick in (True, False):
        gap = most_gain - _gain(spreads, start, best.counts)
        near = _within_gap(spreads, price * costs, start, gap, bounds)
        n_options = int((near.high - near.low + 1)[near.high > near.low].sum())
        if n_options == 0:
            return Purchase(best.counts, 0.0)
        width = _FIRST_WIDTH if is_quick else max(_FIRST_WIDTH, _MOST_CANDIDATES // n_options)
        best = _search(spreads, costs, budget, near, to_beat=best.counts, width=width)
        if best.most_lost == 0:
            break
    return best


def _spendable(budget: float, costs: Floats) -> float:
    """The budget, less small change that no allocation could spend, and that slows the search."""
    leeway = 1 + 1e-12  # three units at 0.1 fit a budget of 0.3
    cents = np.round(costs * 100)
    if cents.max() < 2**53 and np.allclose(cents, costs * 100, rtol=1e-14, atol=0):
        step = float(np.gcd.reduce(cents.astype(np.int64))) / 100
        budget = min(budget, float(np.floor(budget * leeway / step)) * step)
    return budget * leeway


def _topped_up(spreads: Floats, costs: Floats, budget: float, counts: Ints, bounds: Bounds) -> Ints:
    """Spend what is left in the strata that it can still pay for. This narrows the search."""
    while True:
        high = np.where(costs <= budget - counts @ costs, bounds.high, counts)
        more = best_units_within(spreads, costs, budget, Bounds(counts, high))
        if np.array_equal(more, counts):
            return counts
        counts = more


def _gain(spreads: Floats, before: Ints, after: Ints) -> float:
    return float((spreads**2 * (after - before) / before / after).sum())


def _within_gap(spreads: Floats, prices: Floats, start: Ints, gap: float, bounds: Bounds) -> Bounds:
    """The counts n at which spread²/n + price · n is within the gap of its least, at `start`."""
    level = spreads**2 / start + prices * start + max(gap, 0)
    root = np.sqrt(np.maximum(level**2 - 4 * prices * spreads**2, 0))
    low, high = np.ceil((level - root) / (2 * prices) - 1e-6), (level + root) / (2 * prices) + 1e-6
    return Bounds(
        np.clip(low, bounds.low, start).astype(np.int64),
        np.clip(high, start, bounds.high).astype(np.int64),
    )


def _search(
    spreads: Floats, costs: Floats, budget: float, near: Bounds, *, to_beat: Ints, width: int
) -> Purchase:
    """Add one stratum at a time, and keep the partial allocations that could still be the best.

    One is dropped if another gains as much for no more, or if it could not win even by buying
    parts of units in the strata to come. If more than `width` remain, the most promising are kept,
    and the promise of the others limits what may have been lost.
    """
    room, needed = budget - near.low @ costs, _gain(spreads, near.low, to_beat)
    n_extra = near.high - near.low
    free = np.flatnonzero(n_extra)
    free = free[np.argsort(-costs[free], kind="stable")]  # cheap units are best at filling up
    owner = np.repeat(free, n_extra[free])
    before = np.concatenate([np.arange(near.low[h], near.high[h]) for h in free])
    gains = gain_of_next(spreads[owner], before)
    ranked = np.argsort(-gains / costs[owner], kind="stable")
    owner, gains = owner[ranked], gains[ranked]
    spent, gained, steps = np.zeros(1), np.zeros(1), []
    promise_given_up = needed
    for h in free:
        owner, gains, own_gains = owner[owner != h], gains[owner != h], gains[owner == h]
        n_earlier = len(spent)
        spent = np.add.outer(costs[h] * np.arange(n_extra[h] + 1), spent).ravel()
        gained = np.add.outer(_running(own_gains), gained).ravel()
        promise = gained + np.interp(room - spent, _running(costs[owner]), _running(gains))
        kept = np.flatnonzero((spent <= room) & (promise >= needed))
        if not len(kept):
            return Purchase(to_beat, promise_given_up - needed)
        kept = kept[np.argsort(spent[kept], kind="stable")]
        kept = kept[np.append(True, gained[kept][1:] > np.maximum.accumulate(gained[kept])[:-1])]
        if len(kept) > width:
            kept = kept[np.argpartition(-promise[kept], width)]
            promise_given_up = max(promise_given_up, promise[kept[width]])
            kept = np.sort(kept[:width])
        spent, gained = spent[kept], gained[kept]
        steps.append(_Extensions(kept % n_earlier, near.low[h] + kept // n_earlier))
    counts, chosen = near.low.copy(), gained.argmax()
    for h, step in zip(free[::-1], steps[::-1], strict=True):
        counts[h], chosen = step.count[chosen], step.earlier[chosen]
    if _gain(spreads, to_beat, counts) <= 0:
        counts = to_beat
    return Purchase(counts, max(promise_given_up - max(needed, gained.max()), 0.0))


def _running(values: Floats) -> Floats:
    return np.append(0.0, np.cumsum(values))
