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


def within_budget(spreads: Floats, costs: Floats, budget: float, bounds: Bounds) -> Ints:
    """The counts n that minimise Σ spread²/n, given that Σ cost · n is at most the budget."""
    budget *= 1 + 1e-12  # three units at 0.1 fit a budget of 0.3
    start = best_units_within(spreads, costs, budget, bounds)
    price = np.where(start < bounds.high, gain_of_next(spreads, start) / costs, 0).max()
    if price == 0:
        return start
    # No allocation gains more on `start` than if what is unspent could buy part of a unit.
    limit, best = price * (budget - start @ costs), start
    for is_quick in (True, False):
        gap = limit - _gain(spreads, start, best)
        near = _within_gap(spreads, price * costs, start, gap, bounds)
        n_options = int((near.high - near.low + 1)[near.high > near.low].sum())
        if n_options == 0:
            break
        width = _FIRST_WIDTH if is_quick else max(_FIRST_WIDTH, _MOST_CANDIDATES // n_options)
        found = _search(spreads, costs, budget, near, to_beat=best, width=width)
        if found is not None and _gain(spreads, best, found) > 0:
            best = found
    return best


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
) -> Ints | None:
    """Add one stratum at a time, and keep the partial allocations that could still be the best.

    One is dropped if another gains as much for no more, or if it could not win even by buying
    parts of units in the strata to come. If more than `width` remain, the most promising are kept.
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
    for h in free:
        owner, gains, own_gains = owner[owner != h], gains[owner != h], gains[owner == h]
        n_earlier = len(spent)
        spent = np.add.outer(costs[h] * np.arange(n_extra[h] + 1), spent).ravel()
        gained = np.add.outer(_running(own_gains), gained).ravel()
        promise = gained + np.interp(room - spent, _running(costs[owner]), _running(gains))
        kept = np.flatnonzero((spent <= room) & (promise >= needed))
        if not len(kept):
            return None
        kept = kept[np.argsort(spent[kept], kind="stable")]
        kept = kept[np.append(True, gained[kept][1:] > np.maximum.accumulate(gained[kept])[:-1])]
        if len(kept) > width:
            kept = np.sort(kept[np.argpartition(-promise[kept], width)[:width]])
        spent, gained = spent[kept], gained[kept]
        steps.append(_Extensions(kept % n_earlier, near.low[h] + kept // n_earlier))
    counts, chosen = near.low.copy(), gained.argmax()
    for h, step in zip(free[::-1], steps[::-1], strict=True):
        counts[h], chosen = step.count[chosen], step.earlier[chosen]
    return counts


def _running(values: Floats) -> Floats:
    return np.append(0.0, np.cumsum(values))
