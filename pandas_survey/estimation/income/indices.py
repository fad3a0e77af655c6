"""Indices of inequality and their influence values. W is Σw, T is Σwy, and r is y over the mean."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from pandas_survey.estimation.income.curve import LorenzCurve
from pandas_survey.estimation.income.incomes import Incomes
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
        gini, size, total = map(incomes.by_row, (gini, size, total))
        return [gini_slopes(incomes.values, distance, gini=gini, size=size, total=total)]

    @staticmethod
    def _distances(incomes: Incomes, weights: Floats) -> Floats:
        distance = np.empty(len(weights))
        distances(incomes.values, weights, incomes.starts, distance)
        return distance


def gini_slopes(
    y: Floats, distance: Floats, *, gini: Floats, size: Floats, total: Floats
) -> Floats:
    return (distance / size - gini * y) / total - gini / size


class MeanIndex(ABC):
    """An index that follows from the mean of some function of r."""

    @abstractmethod
    def terms(self, r: Floats) -> Floats: ...

    @abstractmethod
    def slopes(self, r: Floats, mean: Floats) -> Floats:
        """W times the influence values, from each row's domain's mean of the terms."""

    def of_mean(self, mean: Floats) -> Floats:
        return mean

    def estimates(self, incomes: Incomes, weights: Floats) -> Floats:
        relative = _Relative.of(incomes, weights)
        return self.of_mean(relative.mean(self.terms(relative.ratios)))

    def influences(self, incomes: Incomes, weights: Floats) -> list[Floats]:
        relative = _Relative.of(incomes, weights)
        mean = incomes.by_row(relative.mean(self.terms(relative.ratios)))
        return [self.slopes(relative.ratios, mean) / incomes.by_row(relative.size)]


class Theil(MeanIndex):
    """θ is the mean of r·log r. The influence value is (r·log r − θr − r + 1)/W."""

    def terms(self, r: Floats) -> Floats:
        return special.xlogy(r, r)

    def slopes(self, r: Floats, mean: Floats) -> Floats:
        return self.terms(r) - mean * r - r + 1


class MeanLogDeviation(MeanIndex):
    """θ is the mean of −log r. The influence value is (r − 1 − log r − θ)/W."""

    def terms(self, r: Floats) -> Floats:
        return -np.log(r)

    def slopes(self, r: Floats, mean: Floats) -> Floats:
        return r - 1 - np.log(r) - mean


@dataclass(frozen=True)
class Atkinson(MeanIndex):
    """A = 1 − M^(1/p), where p = 1 − ε and M is the mean of r^p; at p = 0, 1 − the geometric mean.

    With b = (r^p − 1)/p, the Box–Cox transform, whose mean is B, the influence value is
    (1 − A)(r − 1 − (b − B)/M)/W. This form keeps its digits near p = 0.
    """

    epsilon: float

    def terms(self, r: Floats) -> Floats:
        return special.boxcox(r, 1 - self.epsilon)

    def of_mean(self, mean: Floats) -> Floats:
        return 1 - special.inv_boxcox(mean, 1 - self.epsilon)

    def slopes(self, r: Floats, mean: Floats) -> Floats:
        slopes = r - 1 - (self.terms(r) - mean) / (1 + (1 - self.epsilon) * mean)
        return (1 - self.of_mean(mean)) * slopes


class QuintileShareRatio:
    """θ = (1 − L(0.8))/L(0.2), on the Lorenz curve L."""

    curve = LorenzCurve(np.array([0.2, 0.8]))

    @staticmethod
    def of_curve(shares: Floats) -> Floats:
        """From the two ordinates, on the last axis."""
        bottom, all_but_top = shares[..., 0], shares[..., 1]
        return (1 - all_but_top) / np.where(bottom > 1e-12, bottom, np.nan)

    @classmethod
    def slopes(cls, shares: Floats, on_shares: list[Floats]) -> Floats:
        """From each row's domain's ordinates, and the row's influence on them."""
        on_bottom, on_all_but_top = on_shares
        return -(on_all_but_top + cls.of_curve(shares) * on_bottom) / shares[:, 0]

    def estimates(self, incomes: Incomes, weights: Floats) -> Floats:
        return self.of_curve(self.curve.estimates(incomes, weights))

    def influences(self, incomes: Incomes, weights: Floats) -> list[Floats]:
        shares = incomes.by_row(self.curve.estimates(incomes, weights))
        return [self.slopes(shares, self.curve.influences(incomes, weights))]
