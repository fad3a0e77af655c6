"""Incomes that no one process holds, and the statistic that a measure of them gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from pandas_survey.design.replicate_totals import ONES
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.income.incomes import positive_or_nan, warn_of_no_income
from pandas_survey.estimation.ratios import ratio_statistic
from pandas_survey.estimation.reductions import RatioRows
from pandas_survey.estimation.spread_order import UsedRows, Variable
from pandas_survey.estimation.spread_quantiles import variable_in
from pandas_survey.estimation.statistic import Statistic, stacked
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Floats

Slopes = Callable[[Columns, UsedRows], Floats]  # an estimate's derivative in each row's weight


@dataclass(frozen=True)
class Sizes:
    """Each (weights, domains). The first two are NaN unless above 0 by more than rounding."""

    weight: Floats  # Σw
    income: Floats  # Σwy
    has_weight: Floats


@dataclass(frozen=True)
class SpreadIncomes:
    domains: Domains
    name: Name
    sharing: Sequence[Domains]  # all the table's sets of domains, which must keep one source

    @property
    def variable(self) -> Variable:
        return variable_in(self.domains, self.name)

    def sizes(self, weights: Sequence[Name]) -> Sizes:
        size, total, of_size, of_total = self.variable.totals(self.domains.source, weights, _sizes)
        return Sizes(positive_or_nan(size, of_size), positive_or_nan(total, of_total), size > 0)


class SpreadMeasure(Protocol):
    def estimates(self, incomes: SpreadIncomes, weights: Sequence[Name], sizes: Sizes) -> Floats:
        """(weights, domains, estimates in each), not finite where undefined."""

    def linearised(self, incomes: SpreadIncomes, sizes: Sizes) -> tuple[Floats, list[Slopes]]:
        """Under the full-sample weight: (domains, estimates in each), and each one's slopes."""


@dataclass(frozen=True)
class _Influence:
    variable: Variable
    slopes: Slopes

    def rows(self, domains: Domains, columns: Columns) -> RatioRows:
        rows = self.variable.rows(columns)
        with np.errstate(all="ignore"):
            slopes = self.slopes(columns, rows)
        # Rows of an undefined estimate still count in n and the degrees of freedom.
        influence = rows.by_row(np.where(np.isfinite(slopes), slopes, 0), columns)
        return RatioRows(domains.codes(columns), influence, ONES)


def spread_statistic(incomes: SpreadIncomes, measure: SpreadMeasure) -> Statistic:
    """The measure's estimates, domain by domain."""
    domains = incomes.domains
    sizes = incomes.sizes([domains.design.weight])
    with np.errstate(all="ignore"):
        by_domain, slopes = measure.linearised(incomes, sizes)
    by_domain = np.where(np.isfinite(by_domain), by_domain, np.nan)
    warn_of_no_income(domains, incomes.name, np.isnan(by_domain).any(axis=1) & sizes.has_weight[0])
    parts = []
    for estimates, its_slopes in zip(by_domain.T, slopes, strict=True):
        influence = _Influence(incomes.variable, its_slopes)
        total = ratio_statistic(domains, incomes.name, influence, is_total=True)
        parts.append(replace(total, estimate=estimates, is_total=False))
    deviations = partial(_deviations, incomes, measure, by_domain)
    return replace(stacked(parts), deviations=deviations)


def _deviations(incomes: SpreadIncomes, measure: SpreadMeasure, estimate: Floats) -> Floats:
    names = incomes.domains.design.replicate_columns
    with np.errstate(all="ignore"):
        changes = measure.estimates(incomes, names, incomes.sizes(names)) - estimate
    return np.where(np.isfinite(changes), changes, np.nan).reshape(len(names), -1).T


def _sizes(rows: UsedRows, weights: Floats, number: int) -> list[Floats]:
    incomes = weights * rows.values
    return [weights, incomes, np.abs(weights), np.abs(incomes)]
