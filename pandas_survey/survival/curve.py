"""One domain's product-limit curve, and its derivative in the weights."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.survival.follow_up import FollowUp, RiskSets, just_after


@dataclass(frozen=True)
class Jumps:
    """∂ log S(t)/∂w = a(t) + G(t)·b(t), where a row's a and b jump as it enters and as it leaves.

    With the weight d in events, s surviving them and n = d + s, G is Greenwood's Σ d/(ns), and b is
    1 while the row is at risk.
    """

    points: Ints  # (rows, 2) the first of the curve's points that each jump bears on
    level: Floats  # (rows, 2) the jumps in a
    at_risk: Floats  # (rows, 2) the jumps in b
    greenwood: Floats  # (points,)


class Curve:
    """S(t) = Π s/n over the event times up to t, at rising `points`.

    With no points it takes every event time, or the last time if there is no event. Weights are
    given for all the frame's rows, of which the curve has `rows`.
    """

    def __init__(self, follow_up: FollowUp, rows: Ints, points: Floats | None) -> None:
        own = follow_up.take(rows)
        self.rows, self.sets, self.last_time = rows, RiskSets.of(own), own.time.max(initial=0)
        if points is None:
            points = self.sets.times if len(self.sets) else np.array([self.last_time])
        self.points = points
        self._passed = np.searchsorted(self.sets.times, just_after(points), side="right")
        self._last_survived = self.sets.last - self.sets.is_event
        self._has_survivors = self._surviving(np.ones(len(rows))) > 0

    @property
    def ends_early(self) -> bool:
        """Whether all at risk have their event before some other row has entered."""
        emptied = self.sets.times[~self._has_survivors]
        return bool(len(emptied) and just_after(emptied)[0] < min(self.last_time, self.points[-1]))

    def survival(self, weights: Floats) -> Floats:
        """(points,), or NaN if the rows have no weight. It stays level past the last time."""
        if not (weights := weights[self.rows]).any():
            return np.full(len(self.points), np.nan)
        events, survivors = self._totals(weights)
        with np.errstate(all="ignore"):
            factors = np.where(events == 0, 1, survivors / (events + survivors))
            survival = np.append(1, np.cumprod(factors))[self._passed]
        return np.where(np.isfinite(survival), survival, np.nan)

    def jumps(self, weights: Floats) -> Jumps:
        sets, count = self.sets, len(self.points)
        events, survivors = self._totals(weights[self.rows])
        # Where nobody survives, S is 0 under any weights, and so is its derivative.
        greenwood = np.append(
            0, np.cumsum(divide_or_zero(events, (events + survivors) * survivors))
        )
        own_event = sets.is_event * np.append(0, divide_or_zero(1.0, survivors))[sets.last]
        point_of_set = np.searchsorted(self._passed, np.arange(len(sets) + 2))
        points = point_of_set[np.column_stack([sets.first + 1, sets.last])]
        counts = (points < count) & (sets.first < sets.last)[:, None]
        level = np.column_stack([-greenwood[sets.first], greenwood[sets.last] - own_event])
        return Jumps(
            points=np.minimum(points, count - 1),
            level=level * counts,
            at_risk=np.array([1.0, -1.0]) * counts,
            greenwood=greenwood[self._passed],
        )

    def _totals(self, weights: Floats) -> tuple[Floats, Floats]:
        """The weight of each set's events, and of its other rows."""
        events = np.bincount(self.sets.last, weights * self.sets.is_event, len(self.sets) + 1)[1:]
        return events, self._surviving(weights) * self._has_survivors

    def _surviving(self, weights: Floats) -> Floats:
        size = len(self.sets) + 1
        changes = np.bincount(self._last_survived, weights, size)
        changes -= np.bincount(self.sets.first, weights, size)
        return np.cumsum(changes[:0:-1])[::-1]


def log_log_interval(survival: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """Limits that are symmetric in log(−log S). At S of 0 or 1 they are S ± margin, cut to fit."""
    is_edge = (survival == 0) | (survival == 1)
    with np.errstate(all="ignore"):
        power = np.exp(-margin / (survival * np.log(survival)))
        low = np.where(is_edge, np.maximum(survival - margin, 0), survival**power)
        return low, np.where(is_edge, np.minimum(survival + margin, 1), survival ** (1 / power))
