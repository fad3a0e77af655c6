"""The Lorenz curve: the share of all income that the poorest q of the population hold."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.estimation.income.incomes import Incomes
from pandas_survey.kernels.income import cut_at_weights
from pandas_survey.kernels.types import Floats


@dataclass(frozen=True)
class Ordinates:
    shares: Floats  # (domains, levels)
    cutoffs: Floats  # (domains, levels) the quantiles
    total: Floats  # (domains,) Σwy


@dataclass(frozen=True)
class LorenzCurve:
    """L(q) = (qξΣw − Σw(ξ − y)₊)/Σwy, where ξ is the quantile at q.

    This splits the weight at ξ so that exactly q lies below. The derivative in ξ is 0, so the
    influence value, (qξ − (ξ − y)₊ − Ly)/Σwy, needs no density.
    """

    levels: Floats

    def estimates(self, incomes: Incomes, weights: Floats) -> Floats:
        return self.ordinates(incomes, weights).shares

    def influences(self, incomes: Incomes, weights: Floats) -> list[Floats]:
        ordinates, y = self.ordinates(incomes, weights), incomes.values
        total = incomes.by_row(ordinates.total)
        influences = []
        for k, q in enumerate(self.levels):
            cutoff = incomes.by_row(ordinates.cutoffs[:, k])
            share = incomes.by_row(ordinates.shares[:, k])
            influences.append(lorenz_slopes(q, y, cutoff=cutoff, share=share, total=total))
        return influences

    def ordinates(self, incomes: Incomes, weights: Floats) -> Ordinates:
        size = incomes.positive_totals(weights)
        total = np.where(np.isnan(size), np.nan, incomes.positive_totals(weights * incomes.values))
        order = np.argsort(self.levels)
        wanted = np.outer(size, self.levels[order])
        cutoffs, held = np.full(wanted.shape, np.nan), np.full(wanted.shape, np.nan)
        cut_at_weights(incomes.values, weights, incomes.starts, wanted, cutoffs, held)
        as_given = np.argsort(order)
        cutoffs, held = cutoffs[:, as_given], held[:, as_given]
        held[:, self.levels == 0] = 0
        held[:, self.levels == 1] = total[:, None]
        return Ordinates(held / total[:, None], cutoffs, total)


def lorenz_slopes(q: float, y: Floats, *, cutoff: Floats, share: Floats, total: Floats) -> Floats:
    """The influence values of one ordinate. Every array is by row."""
    slopes = (q * cutoff - np.maximum(cutoff - y, 0) - share * y) / total
    return slopes if 0 < q < 1 else np.zeros(len(y))
