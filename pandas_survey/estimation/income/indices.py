"""Indices of inequality and their influence values. W is Σw, T is Σwy, and r is y over the mean."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pandas_survey.estimation.income.incomes import Incomes
from pandas_survey.estimation.income.lorenz import LorenzCurve
from pandas_survey.kernels.income import distances
from pandas_survey.kernels.types import Floats


@dataclass(frozen=True)
class _Relative:
    """Incomes relative to their domain's mean, so that no index depends on the currency."""

    incomes: Incomes
    weights: Floats  # (used rows,)
    size: Floats  # (domains,) W
    ratios: Floats  # (used rows,) r

    @classmethod
    def of(cls, incomes: Incomes, weights: Floats) -> "_Relative":
        size = incomes.positive_totals(weights)
        mean = incomes.positive_totals(weights * incomes.values) / size
        return cls(incomes, weights, size, incomes.values / incomes.by_row(mean))

    def mean(self, by_row: Floats) -> Floats:
        """Each domain's mean. A row with no weight may hold a value that is not finite."""
        terms = np.where(self.weights == 0, 0, self.weights * by_row)
        return self.incomes.totals(terms) / self.size

    def per_weight(self, by_row: Floats) -> list[Floats]:
        return [by_row / self.incomes.by_row(self.size)]


class Gini:
    """G = ΣΣ w_i w_j |y_i − y_j| / (2WT). Row i's influence is d_i/(WT) − G(1/W + y_i/T).

    d_i is Σ_j w_j |y_i − y_j|.
    """

    def estimates(self, incomes: Incomes, weights: Floats) -> Floats:
        size = incomes.positive_totals(weights)
        total = incomes.positive_totals(weights * incomes.values)
        return incomes.totals(weights * self._distances(incomes, weights)) / (2 * size * total)

    def influences(self, incomes: Incomes, weights: Floats) -> list[Floats]:
        size, total = incomes.totals(weights), incomes.totals(weights * incomes.values)
        distance = self._distances(incomes, weights)
        gini = incomes.totals(weights * distance) / (2 * size * total)
        return [
            distance / incomes.by_row(size * total)
            - incomes.by_row(gini / size)
            - incomes.by_row(gini / total) * incomes.values
        ]

    @staticmethod
    def _distances(incomes: Incomes, weights: Floats) -> Floats:
        distance = np.empty(len(weights))
        distances(incomes.values, weights, incomes.starts, distance)
        return distance


class Theil:
    """θ is the mean of r·log r. The influence value is (r·log r − θr − r + 1)/W."""

    def estimates(self, incomes: Incomes, weights: Floats) -> Floats:
        relative = _Relative.of(incomes, weights)
        return relative.mean(special.xlogy(relative.ratios, relative.ratios))

    def influences(self, incomes: Incomes, weights: Floats) -> list[Floats]:
        relative = _Relative.of(incomes, weights)
        r, theil = relative.ratios, incomes.by_row(self.estimates(incomes, weights))
        return relative.per_weight(special.xlogy(r, r) - theil * r - r + 1)


class MeanLogDeviation:
    """θ is the mean of −log r. The influence value is (r − 1 − log r − θ)/W."""

    def estimates(self, incomes: Incomes, weights: Floats) -> Floats:
        relative = _Relative.of(incomes, weights)
        return relative.mean(-np.log(relative.ratios))

    def influences(self, incomes: Incomes, weights: Floats) -> list[Floats]:
        relative = _Relative.of(incomes, weights)
        r, deviation = relative.ratios, incomes.by_row(self.estimates(incomes, weights))
        return relative.per_weight(r - 1 - np.log(r) - deviation)


@dataclass(frozen=True)
class Atkinson:
    """A = 1 − M^(1/p), where p = 1 − ε and M is the mean of r^p; at p = 0, 1 − the geometric mean.

    With b = (r^p − 1)/p, the Box–Cox transform, whose mean is B, the influence value is
    (1 − A)(r − 1 − (b − B)/M)/W. This form keeps its digits near p = 0.
    """

    epsilon: float

    def estimates(self, incomes: Incomes, weights: Floats) -> Floats:
        relative, power = _Relative.of(incomes, weights), 1 - self.epsilon
        return 1 - special.inv_boxcox(relative.mean(special.boxcox(relative.ratios, power)), power)

    def influences(self, incomes: Incomes, weights: Floats) -> list[Floats]:
        relative, power = _Relative.of(incomes, weights), 1 - self.epsilon
        transformed = special.boxcox(relative.ratios, power)
        mean = incomes.by_row(relative.mean(transformed))
        slopes = relative.ratios - 1 - (transformed - mean) / (1 + power * mean)
        return relative.per_weight(incomes.by_row(1 - self.estimates(incomes, weights)) * slopes)


class QuintileShareRatio:
    """θ = (1 − L(0.8))/L(0.2), on the Lorenz curve L."""

    _curve = LorenzCurve(np.array([0.2, 0.8]))

    def estimates(self, incomes: Incomes, weights: Floats) -> Floats:
        bottom, all_but_top = self._curve.estimates(incomes, weights).T
        return (1 - all_but_top) / np.where(bottom > 1e-12, bottom, np.nan)

    def influences(self, incomes: Incomes, weights: Floats) -> list[Floats]:
        bottom = incomes.by_row(self._curve.estimates(incomes, weights)[:, 0])
        ratio = incomes.by_row(self.estimates(incomes, weights))
        on_bottom, on_all_but_top = self._curve.influences(incomes, weights)
        return [-(on_all_but_top + ratio * on_bottom) / bottom]
