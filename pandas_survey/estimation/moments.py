"""Variances, standard deviations and correlations by domain, as functions of weighted means.

Each column is first centred on its domain's mean, so that large values keep their digits.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from pandas_survey.design.replicate_totals import ONES
from pandas_survey.errors import SurveyError, warn
from pandas_survey.estimation.domains import Domains, refuse_reserved
from pandas_survey.estimation.ratios import ColumnMeasure, ratio_statistics
from pandas_survey.estimation.reductions import ROUNDING, RatioRows
from pandas_survey.estimation.request import Request, variables_of
from pandas_survey.estimation.statistic import Statistic, stacked
from pandas_survey.estimation.tabulator import Tabulator
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name, Names
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats


def var(source: Source, names: Names, request: Request) -> pd.DataFrame:
    """n/(n − 1) · Σw(y − ȳ)²/Σw of each column."""
    tabulator = Tabulator.of_each(source, request, names)
    return tabulator.tabulate(partial(_variances, variables_of(names, source.frame)))


def std(source: Source, names: Names, request: Request) -> pd.DataFrame:
    """The square root of each column's variance."""
    tabulator = Tabulator.of_each(source, request, names)
    return tabulator.tabulate(partial(_standard_deviations, variables_of(names, source.frame)))


def corr(source: Source, names: Names, request: Request) -> pd.DataFrame:
    """Pearson's correlation of each pair of columns, on the rows that have both."""
    variables = variables_of(names, source.frame)
    if len(variables) < 2:
        raise SurveyError(
            f"A correlation needs two columns or more, as in corr([{variables[0]!r}, 'x'])."
        )
    tabulator = Tabulator(source, request, needed=variables if len(variables) == 2 else ())
    refuse_reserved(tabulator.domains.by, reserved=("other",))
    return tabulator.tabulate(partial(_correlations, variables))


def _variances(variables: list[Name], domains: Domains) -> Statistic:
    columns = _centred(domains, [(name, name) for name in variables])
    measures = [(each.name, _Product(each.values, each.values)) for each in columns]
    squares = ratio_statistics(domains, measures)
    return stacked([_variance(*parts) for parts in zip(columns, squares, strict=True)])


def _correlations(variables: list[Name], domains: Domains) -> Statistic:
    names = list(combinations(variables, 2))
    columns = _centred(domains, [order for pair in names for order in (pair, pair[::-1])])
    by_pair = list(zip(columns[::2], columns[1::2], strict=True))
    products = [
        _Product(first.values, second.values)
        for u, v in by_pair
        for first, second in ((u, u), (v, v), (u, v))
    ]
    moments = ratio_statistics(domains, [(product.first.name, product) for product in products])
    pairs = [_Pair(two, *moments[3 * at : 3 * at + 3]) for at, two in enumerate(by_pair)]
    scores = ratio_statistics(domains, [(pair.columns[0].name, pair.scores()) for pair in pairs])
    return stacked([_correlation(domains, *parts) for parts in zip(pairs, scores, strict=True)])


@dataclass(frozen=True)
class _Centred:
    """A column less its domain's centre, on the rows that also have the `partner` column."""

    name: Name
    partner: Name
    centre: Floats | None  # (domains,); None for the values as they are

    def rows(self, domains: Domains, columns: Columns) -> RatioRows:
        codes = domains.codes(columns)
        values = columns.numbers(self.name) - (0 if self.centre is None else self.centre[codes])
        if self.partner != self.name:
            values[np.isnan(columns.numbers(self.partner))] = np.nan
        return RatioRows(codes, values, ONES)


@dataclass(frozen=True)
class _Column:
    values: _Centred
    shifts: Callable[[], Floats]  # ȳ_r − ȳ, (domains, replicates)

    @property
    def name(self) -> Name:
        return self.values.name


@dataclass(frozen=True)
class _Product:
    """The product of two centred columns."""

    first: _Centred
    second: _Centred

    def rows(self, domains: Domains, columns: Columns) -> RatioRows:
        first = self.first.rows(domains, columns)
        second = first if self.second is self.first else self.second.rows(domains, columns)
        return replace(first, numerator=first.numerator * second.numerator)


@dataclass(frozen=True)
class _CorrelationScores:
    """uv − ρ(u² + v²)/2 for standardised columns u and v. Its mean moves as ρ does."""

    first: _Centred
    second: _Centred
    scales: Floats  # (2, domains) 1 over each column's standard deviation
    correlation: Floats  # (domains,)

    def rows(self, domains: Domains, columns: Columns) -> RatioRows:
        codes = domains.codes(columns)
        u = self.first.rows(domains, columns).numerator * self.scales[0][codes]
        v = self.second.rows(domains, columns).numerator * self.scales[1][codes]
        return RatioRows(codes, u * v - self.correlation[codes] * (u * u + v * v) / 2, ONES)


def _centred(domains: Domains, names: list[tuple[Name, Name]]) -> list[_Column]:
    """Each column, on the rows that also have its partner."""
    measures = [
        (name, ColumnMeasure(name) if name == partner else _Centred(name, partner, None))
        for name, partner in names
    ]
    return [
        _Column(_Centred(name, partner, np.nan_to_num(mean.estimate)), mean.deviations)
        for (name, partner), mean in zip(names, ratio_statistics(domains, measures), strict=True)
    ]


def _mean_square(squares: Statistic) -> Statistic:
    """Σw(y − ȳ)²/Σw, or NaN if negative. An error in ȳ does not move it to first order."""
    is_negative = squares.estimate < 0
    if is_negative.any():
        warn(
            f"Negative weights make the variance of {groups_named(squares.labels, is_negative)} "
            "negative, so it is NaN. Calibrate with bounds=."
        )
    return replace(squares, estimate=np.where(is_negative, np.nan, squares.estimate))


def _replicate_mean_squares(squares: Statistic, shifts: Floats) -> Floats:
    """The mean square about each replicate's own mean, and 0 where it is 0 but for rounding."""
    full_sample = squares.estimate[:, None]
    replicates = full_sample + squares.deviations() - shifts**2
    return np.where(np.abs(replicates) <= ROUNDING * full_sample, 0, replicates)


def _variance(column: _Column, mean_of_squares: Statistic) -> Statistic:
    """The factor n/(n − 1) is the full sample's in every replicate."""
    squares = _mean_square(mean_of_squares)
    correction = squares.n / np.maximum(squares.n - 1, 1)
    return replace(
        squares.times(correction),
        estimate=np.where(squares.n > 1, correction * squares.estimate, np.nan),
        deviations=partial(_variance_deviations, column, squares, correction),
    )


def _variance_deviations(column: _Column, squares: Statistic, correction: Floats) -> Floats:
    replicates = _replicate_mean_squares(squares, column.shifts())
    return correction[:, None] * replicates - (correction * squares.estimate)[:, None]


def _standard_deviations(variables: list[Name], domains: Domains) -> Statistic:
    """A constant column has a standard deviation of 0 under any weights, so its slope is 0."""
    variances = _variances(variables, domains)
    root = np.sqrt(variances.estimate)
    return replace(
        variances.times(0.5 / np.where(root > 0, root, np.inf)),
        estimate=root,
        deviations=partial(_root_deviations, variances),
    )


def _root_deviations(variances: Statistic) -> Floats:
    full_sample = variances.estimate[:, None]
    with np.errstate(invalid="ignore"):  # negative replicate weights can leave no root
        return np.sqrt(full_sample + variances.deviations()) - np.sqrt(full_sample)


class _Pair:
    """The second moments of two columns, on the rows that have both."""

    def __init__(
        self,
        columns: tuple[_Column, _Column],
        first_squares: Statistic,
        second_squares: Statistic,
        products: Statistic,
    ) -> None:
        self.columns, self._products = columns, products
        self._squares = [_mean_square(first_squares), _mean_square(second_squares)]
        self.scales = np.array([_inverse_root(squares.estimate) for squares in self._squares])
        self.correlation = _unrounded(self._products.estimate * self.scales[0] * self.scales[1])

    def scores(self) -> _CorrelationScores:
        """Where ρ is undefined the scores are 0, so that the rows still count in n."""
        first, second = (column.values for column in self.columns)
        return _CorrelationScores(
            first, second, np.nan_to_num(self.scales), np.nan_to_num(self.correlation)
        )

    def deviations(self) -> Floats:
        """ρ_r − ρ, with each replicate's moments taken about its own means."""
        shifts = [column.shifts() for column in self.columns]
        replicates = self._products.estimate[:, None] + self._products.deviations()
        replicates -= shifts[0] * shifts[1]
        for squares, shift in zip(self._squares, shifts, strict=True):
            replicates *= _inverse_root(_replicate_mean_squares(squares, shift))
        return _unrounded(replicates) - self.correlation[:, None]


def _correlation(domains: Domains, pair: _Pair, statistic: Statistic) -> Statistic:
    """`statistic` is the mean of the pair's scores."""
    others = domains.labels_for(pair.columns[1].name)["variable"]
    return replace(
        statistic,
        labels=statistic.labels.assign(other=others),
        estimate=pair.correlation,
        deviations=pair.deviations,
    )


def _inverse_root(mean_squares: Floats) -> Floats:
    return 1 / np.sqrt(np.where(mean_squares > 0, mean_squares, np.nan))


def _unrounded(correlation: Floats) -> Floats:
    """Exactly ±1 where only rounding keeps a correlation from it."""
    return np.where(np.abs(np.abs(correlation) - 1) < 1e-14, np.sign(correlation), correlation)
