"""The measures of `indices` and `lorenz`, from totals that add over the parts of the rows."""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from pandas_survey.estimation.income.curve import lorenz_slopes
from pandas_survey.estimation.income.indices import (
    MeanIndex,
    QuintileShareRatio,
    gini_slopes,
)
from pandas_survey.estimation.income.spread_incomes import Sizes, Slopes, SpreadIncomes
from pandas_survey.estimation.spread_order import SpreadOrder, UsedRows
from pandas_survey.estimation.spread_ranks import SpreadRanks
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import SpreadSource
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats


@dataclass(frozen=True)
class SpreadMeanIndex:
    index: MeanIndex

    def estimates(self, incomes: SpreadIncomes, weights: Sequence[Name], sizes: Sizes) -> Floats:
        return self.index.of_mean(self._means(incomes, weights, sizes))[..., None]

    def linearised(self, incomes: SpreadIncomes, sizes: Sizes) -> tuple[Floats, list[Slopes]]:
        means = self._means(incomes, [incomes.domains.design.weight], sizes)[0]
        return self.index.of_mean(means)[:, None], [partial(self._slopes, sizes, means)]

    def _means(self, incomes: SpreadIncomes, weights: Sequence[Name], sizes: Sizes) -> Floats:
        terms = partial(self._terms, sizes.income / sizes.weight)
        return incomes.variable.totals(incomes.domains.source, weights, terms)[0] / sizes.weight

    def _terms(self, means: Floats, rows: UsedRows, weights: Floats, number: int) -> list[Floats]:
        terms = self.index.terms(rows.values / means[number, rows.domains])
        return [np.where(weights == 0, 0, weights * terms)]

    def _slopes(self, sizes: Sizes, means: Floats, columns: Columns, rows: UsedRows) -> Floats:
        size, total = sizes.weight[0, rows.domains], sizes.income[0, rows.domains]
        return self.index.slopes(rows.values / (total / size), means[rows.domains]) / size


@dataclass(frozen=True)
class SpreadLorenz:
    levels: Floats

    def estimates(self, incomes: SpreadIncomes, weights: Sequence[Name], sizes: Sizes) -> Floats:
        return self._ordinates(incomes, weights, sizes)[0]

    def linearised(self, incomes: SpreadIncomes, sizes: Sizes) -> tuple[Floats, list[Slopes]]:
        (shares,), (cutoffs,) = self._ordinates(incomes, [incomes.domains.design.weight], sizes)
        return shares, [
            partial(_ordinate_slopes, q, np.stack([cutoffs[:, k], shares[:, k], sizes.income[0]]))
            for k, q in enumerate(self.levels)
        ]

    def _ordinates(
        self, incomes: SpreadIncomes, weights: Sequence[Name], sizes: Sizes
    ) -> tuple[Floats, Floats]:
        """The shares and the quantiles, each (weights, domains, levels)."""
        source, variable = incomes.domains.source, incomes.variable
        levels = np.tile(self.levels, (variable.domain_count, 1))
        cutoffs = SpreadOrder(source, variable, weights).quantiles(levels)
        shortfalls = variable.totals(source, weights, partial(_shortfalls, cutoffs))
        size, total = sizes.weight[..., None], sizes.income[..., None]
        held = self.levels * cutoffs * size - np.moveaxis(shortfalls, 0, -1)
        held = np.where(self.levels == 0, 0, np.where(self.levels == 1, total, held))
        return np.where(np.isnan(size), np.nan, held / total), cutoffs


def _shortfalls(cutoffs: Floats, rows: UsedRows, weights: Floats, number: int) -> list[Floats]:
    return [weights * np.maximum(at[rows.domains] - rows.values, 0) for at in cutoffs[number].T]


def _ordinate_slopes(q: float, by_domain: Floats, columns: Columns, rows: UsedRows) -> Floats:
    cutoff, share, total = by_domain[:, rows.domains]
    return lorenz_slopes(q, rows.values, cutoff=cutoff, share=share, total=total)


class SpreadQuintileShareRatio:
    _curve = SpreadLorenz(QuintileShareRatio.curve.levels)

    def estimates(self, incomes: SpreadIncomes, weights: Sequence[Name], sizes: Sizes) -> Floats:
        return QuintileShareRatio.of_curve(self._curve.estimates(incomes, weights, sizes))[
            ..., None
        ]

    def linearised(self, incomes: SpreadIncomes, sizes: Sizes) -> tuple[Floats, list[Slopes]]:
        shares, of_shares = self._curve.linearised(incomes, sizes)
        ratio = QuintileShareRatio.of_curve(shares)
        return ratio[:, None], [partial(self._slopes, shares, of_shares)]

    @staticmethod
    def _slopes(
        shares: Floats, of_shares: list[Slopes], columns: Columns, rows: UsedRows
    ) -> Floats:
        on_shares = [slopes(columns, rows) for slopes in of_shares]
        return QuintileShareRatio.slopes(shares[rows.domains], on_shares)


_SHUFFLED_AT_ONCE = 20  # weights; a shuffle holds several copies of all that it moves


class SpreadGini:
    """With C and S the totals of w and wy below a row, its d is y(2C − W) + T − 2S.

    Σwd is 2Σwy(2C − W). Neither changes if y is centred, which keeps the digits of large values.
    """

    def estimates(self, incomes: SpreadIncomes, weights: Sequence[Name], sizes: Sizes) -> Floats:
        source, halves = cast(SpreadSource, incomes.domains.source), []
        centres = np.nan_to_num(sizes.income / sizes.weight)
        for batch in spans(len(weights), _SHUFFLED_AT_ONCE):
            ranks = SpreadRanks.of(source, incomes.variable, partial(_weights, weights[batch]))
            gathered = source.gathered(ranks.meeting_places)
            halves.append(gathered.add(_half_distances, ranks, centres[batch]))
        return (np.vstack(halves) / (sizes.weight * sizes.income))[..., None]

    def linearised(self, incomes: SpreadIncomes, sizes: Sizes) -> tuple[Floats, list[Slopes]]:
        domains, name = incomes.domains, f"__survey_distance_{uuid.uuid4().hex}"
        weight, centres = domains.design.weight, np.nan_to_num(sizes.income / sizes.weight)[0]
        amounts = partial(_weights_and_incomes, weight, centres)
        ranks = SpreadRanks.of(domains.source, incomes.variable, amounts)
        source = ranks.with_values(domains.source, name, partial(_distances, ranks, centres))
        for sharer in incomes.sharing:
            sharer.source = source
        distances = SpreadIncomes(domains, name, incomes.sharing).variable
        total = distances.totals(source, [weight], _weighted)[0, 0]
        gini = total / (2 * sizes.weight[0] * sizes.income[0])
        by_domain = np.stack([gini, sizes.weight[0], sizes.income[0]])
        return gini[:, None], [partial(_gini_slopes, name, by_domain)]


def _weighted(rows: UsedRows, weights: Floats, number: int) -> list[Floats]:
    return [weights * rows.values]


def _weights(names: Sequence[Name], columns: Columns, rows: UsedRows) -> Iterator[Floats]:
    return (rows.weights(columns, name) for name in names)


def _weights_and_incomes(name: Name, centres: Floats, columns: Columns, rows: UsedRows) -> Floats:
    weights = rows.weights(columns, name)
    return np.stack([weights, weights * (rows.values - centres[rows.domains])])


def _distances(ranks: SpreadRanks, centres: Floats, columns: Columns) -> Floats:
    rows = ranks.variable.rows(columns)
    weight, income = 2 * np.stack([*ranks.below(columns, rows)]) - ranks.totals[:, rows.domains]
    return rows.by_row((rows.values - centres[rows.domains]) * weight - income, columns)


def _half_distances(columns: Columns, ranks: SpreadRanks, centres: Floats) -> Floats:
    """Σwd/2, (weights, domains)."""
    rows, halves = ranks.variable.rows(columns), np.empty(centres.shape)
    pairs = zip(ranks.amounts(columns, rows), ranks.below(columns, rows), strict=True)
    for number, (weights, below) in enumerate(pairs):
        centred = rows.values - centres[number, rows.domains]
        terms = weights * centred * (2 * below - ranks.totals[number, rows.domains])
        halves[number] = np.bincount(rows.domains, terms, centres.shape[1])
    return halves


def _gini_slopes(name: Name, by_domain: Floats, columns: Columns, rows: UsedRows) -> Floats:
    gini, size, total = by_domain[:, rows.domains]
    distance = columns.numbers(name)[rows.positions]
    return gini_slopes(rows.values, distance, gini=gini, size=size, total=total)
