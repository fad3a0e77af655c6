"""Shares a total among strata in whole numbers, within their bounds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pandas_survey.kernels.types import Floats, Ints


@dataclass(frozen=True)
class Bounds:
    low: Ints  # (strata,) at least 1
    high: Ints  # (strata,)


def in_proportion(shares: Floats, total: int, bounds: Bounds) -> Ints:
    """Counts as near as can be to a multiple of the shares, by largest remainders.

    A stratum whose part would pass a bound is held there, and the others keep their proportions.
    """

    def parts(multiple: float) -> Floats:
        return np.clip(multiple * shares, bounds.low, bounds.high)

    exact = parts(_largest_multiple(lambda multiple: parts(multiple).sum() <= total))
    counts = np.floor(exact).astype(np.int64)
    # Rounding makes equal remainders tie, so that the earlier stratum wins on any machine.
    remainders = np.where(counts < bounds.high, np.round(exact - counts, 9), -1)
    counts[np.argsort(-remainders, kind="stable")[: total - counts.sum()]] += 1
    return counts


def least_variance(spreads: Floats, total: int, bounds: Bounds) -> Ints:
    """The counts n that minimise Σ spread²/n among all whole numbers with this total.

    Each further unit of a stratum gains less than the one before, so it is best to take the units
    with the largest gains.
    """
    counts = best_units_within(spreads, np.ones(len(spreads)), total, bounds)
    while (left := total - int(counts.sum())) > 0:  # the next units tie
        is_open = counts < bounds.high
        gains = np.where(is_open, gain_of_next(spreads, counts), -1)
        tied = np.flatnonzero(is_open & (gains >= gains.max() * (1 - 1e-14)))
        counts[tied[:left]] += 1
    return counts


def best_units_within(spreads: Floats, costs: Floats, budget: float, bounds: Bounds) -> Ints:
    """Units in order of their gain for their cost, up to the first that the budget cannot buy."""
    shares = spreads / np.sqrt(costs)

    def counts(multiple: float) -> Floats:
        # The nth unit is taken if n(n − 1) is at most (multiple · share)².
        return np.clip(np.floor(0.5 + np.hypot(0.5, multiple * shares)), bounds.low, bounds.high)

    multiple = _largest_multiple(lambda multiple: float(counts(multiple) @ costs) <= budget)
    return counts(multiple).astype(np.int64)


def gain_of_next(spreads: Floats, counts: Ints) -> Floats:
    """How much one more unit takes off spread²/n."""
    return spreads**2 / counts / (counts + 1)


def _largest_multiple(fits: Callable[[float], bool]) -> float:
    """The largest float that fits, by bisection. Shares are scaled so that it is in this range."""
    low, high = 1e-100, 1e100
    while low < (middle := (low * high) ** 0.5 if high > 2 * low else (low + high) / 2) < high:
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low
