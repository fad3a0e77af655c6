"""The probabilities of K categories, and their derivatives in the K − 1 linear predictors η.

η and every direction in it are (K − 1, rows).
"""

from typing import Protocol

import numpy as np
from scipy import special

from pandas_survey.kernels.types import Floats


class Probabilities(Protocol):
    values: Floats  # (K, rows)

    def slopes(self, category: int) -> Floats:
        """∂p/∂η of one category, (K − 1, rows)."""

    def moves(self, direction: Floats) -> Floats:
        """The derivative of every probability along a direction, (K, rows)."""

    def slopes_of_move(self, category: int, direction: Floats) -> Floats:
        """∂/∂η of one category's move, (K − 1, rows)."""


class Softmax:
    """p_k = exp(η_k)/Σ exp(η), where the base has η = 0."""

    def __init__(self, eta: Floats, base: int) -> None:
        self.base, self.others = base, np.delete(np.arange(len(eta) + 1), base)
        self.values = special.softmax(np.insert(eta, base, 0, axis=0), axis=0)

    def slopes(self, category: int) -> Floats:
        return self.values[category] * self._slopes_of_log(category)

    def moves(self, direction: Floats) -> Floats:
        changes = np.insert(direction, self.base, 0, axis=0)
        return self.values * (changes - (self.values * changes).sum(axis=0))

    def slopes_of_move(self, category: int, direction: Floats) -> Floats:
        moves = self.moves(direction)
        through_others = self.values[category] * moves[self.others]
        return moves[category] * self._slopes_of_log(category) - through_others

    def _slopes_of_log(self, category: int) -> Floats:
        return (self.others == category)[:, None] - self.values[self.others]


class Cumulative:
    """p_k = F(η_k) − F(η_{k−1}) for the logistic F, as a product that keeps small ones' digits."""

    def __init__(self, eta: Floats) -> None:
        self.below, self.above = special.expit(eta), special.expit(-eta)
        self.density = self.below * self.above
        between = self.below[1:] * self.above[:-1] * -np.expm1(eta[:-1] - eta[1:])
        self.values = np.vstack([self.below[:1], between, self.above[-1:]])

    def slopes(self, category: int) -> Floats:
        cuts = np.arange(len(self.density))[:, None]
        return self.density * (1.0 * (cuts == category) - (cuts == category - 1))

    def moves(self, direction: Floats) -> Floats:
        return np.diff(self.density * direction, axis=0, prepend=0, append=0)

    def slopes_of_move(self, category: int, direction: Floats) -> Floats:
        return self.slopes(category) * (self.above - self.below) * direction
