"""Weighted means of row quantities, held so that nothing has the size rows × quantities."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.regression.row_quantities import RowQuantity

_ROUNDING = 1e-14  # of a quantity's size: a remainder below it is no new direction


@dataclass(frozen=True)
class Averages:
    """The means of q quantities. Their values less the means are basis′ · loadings."""

    means: Floats  # (q,)
    gradients: Floats  # (q, terms), of the weighted totals
    basis: Floats  # (directions, used rows)
    loadings: Floats  # (directions, q)
    replicated: Floats  # (replicates, q), with no rows under Taylor linearisation
    needs_omitted: Mask  # (q,) these hold the numbers of a stand-in, so that no NaN spreads

    def less_the_first(self, count: int = 1) -> "Averages":
        """Each of the other groups of `count` quantities less the first group."""
        first = np.arange(len(self.means) - count) % count
        needs_omitted = self.needs_omitted[count:] | self.needs_omitted[first]
        contrasts = np.vstack([-np.eye(count)[:, first] * ~needs_omitted, np.eye(len(first))])
        return Averages(
            means=self.means @ contrasts,
            gradients=contrasts.T @ self.gradients,
            basis=self.basis,
            loadings=self.loadings @ contrasts,
            replicated=self.replicated @ contrasts,
            needs_omitted=needs_omitted,
        )


@dataclass(frozen=True)
class Weighting:
    """The weights that means are taken under, each with the coefficients that it gave."""

    columns: Columns
    used: Mask
    weights: Floats  # (used rows,)
    params: Floats
    replicate_columns: Sequence[Name]  # none under Taylor linearisation
    refits: Floats  # (replicates, terms)

    def replicates(self) -> Iterator[tuple[Floats, Floats]]:
        """Each replicate's coefficients, and its weights as shares of their sum."""
        for params, name in zip(self.refits, self.replicate_columns, strict=True):
            weights = self.columns.stored(name)[self.used].astype(float, copy=False)
            yield params, weights / weights.sum()


class Directions:
    """An orthonormal basis that grows until it spans the vectors added to it, to rounding.

    Predictions at different values of a column are so alike that a few directions span any number.
    """

    def __init__(self, rows: int) -> None:
        self.basis = np.zeros((0, rows))
        self._loadings: list[Floats] = []

    def add(self, values: Floats, mean: float) -> None:
        """Add the vector values − mean."""
        remainder, loadings = values - mean, np.zeros(len(self.basis))
        for _ in range(2):  # the second time removes the first's rounding
            along = self.basis @ remainder
            remainder -= along @ self.basis
            loadings += along
        size = np.linalg.norm(remainder)
        if not size <= _ROUNDING * np.linalg.norm(values):
            self.basis = np.vstack([self.basis, remainder / size])
            loadings = np.append(loadings, size)
        self._loadings.append(loadings)

    def loadings(self) -> Floats:
        """(directions, vectors)."""
        count = len(self.basis)
        return np.column_stack([np.pad(each, (0, count - len(each))) for each in self._loadings])


def averages_of(
    quantities: Iterable[RowQuantity], stand_in: RowQuantity, weighting: Weighting
) -> Averages:
    """Takes the quantities one at a time, and keeps none."""
    weights, params = weighting.weights, weighting.params
    directions = Directions(len(weights))
    means, gradients, replicated, needs_omitted = [], [], [], []
    for wanted in quantities:
        needs_omitted.append(wanted.needs_omitted)
        quantity = stand_in if needs_omitted[-1] else wanted
        values = quantity.values(params)
        means.append(weights @ values / weights.sum())
        directions.add(values, means[-1])
        gradients.append(quantity.gradient(params, weights))
        replicated.append(
            [shares @ quantity.values(refit) for refit, shares in weighting.replicates()]
        )
    return Averages(
        means=np.array(means),
        gradients=np.array(gradients),
        basis=directions.basis,
        loadings=directions.loadings(),
        replicated=np.array(replicated).T,
        needs_omitted=np.array(needs_omitted),
    )
