"""Lumley and Scott's (2013) design-based Wilcoxon and Kruskal–Wallis tests."""

from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller

import numpy as np
import pandas as pd

from pandas_survey.design.replicate_totals import ONES
from pandas_survey.errors import SurveyError, check_flag, shown
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.ratios import ratio_statistic
from pandas_survey.estimation.reductions import RatioRows
from pandas_survey.estimation.spread_order import UsedRows, Variable
from pandas_survey.estimation.spread_ranks import SpreadRanks
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.estimation.weighted_rows import Values
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.grouping import By
from pandas_survey.frame.keys import plain_labels
from pandas_survey.frame.names import Name, one_name
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import Where
from pandas_survey.inference.tests import HypothesisTest, t_test
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.regression.group_means import equality_test, groups_with_values
from pandas_survey.variance.replicate_formula import VarianceMethod

_RANK = "__survey_rank"


@dataclass(frozen=True)
class _CentredRanks:
    ranks: Values
    centres: Floats  # (domains,)

    def rows(self, domains: Domains, columns: Columns) -> RatioRows:
        codes = domains.codes(columns)
        return RatioRows(codes, self.ranks(columns) - self.centres[codes], ONES)


def ranktest(
    source: Source,
    column: Name,
    *,
    by: By,
    where: Where,
    variance: VarianceMethod | None,
    adjusted: bool,
) -> HypothesisTest:
    """A Wald test that the groups have the same mean of the estimated population mid-ranks."""
    check_flag("adjusted", adjusted)
    column = one_name(column, source.frame)
    values = partial(_ordered_values, column)
    domains = groups_with_values(source, column, values, by=by, where=where)
    if len(domains) < 2:
        raise SurveyError(
            "A rank test compares two groups or more, and by= gives one in these rows. "
            "Check by= and where=."
        )
    means = _mean_ranks(domains, column, values)
    subject = f"{column} by {', '.join(map(str, domains.by))}"
    title = f"Kruskal-Wallis test of {subject}"
    test = equality_test(title, column, domains, means, variance, adjusted=adjusted)
    if len(domains) > 2:
        return test
    first, second = plain_labels(domains.labels)
    title = f"Wilcoxon test of {subject}: {shown(second)} less {shown(first)}"
    sign = np.sign(means.estimate[1] - means.estimate[0])
    return t_test(
        title, sign * np.sqrt(test.statistic), np.inf if test.df_denom is None else test.df_denom
    )


def _ordered_values(name: Name, columns: Columns) -> Floats:
    """Numbers, or the positions of ordered categories. A missing value is NaN."""
    series = columns.series(name)
    if isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.ordered:
        codes = series.cat.codes.to_numpy()
        return np.where(codes < 0, np.nan, codes.astype(float))
    return columns.numbers(name)


def _mid_ranks(values: Floats, weights: Floats) -> Floats:
    """The share of the weight below each value, plus half of the share that ties with it."""
    position = np.unique(values, return_inverse=True)[1]
    tied = np.bincount(position, weights)
    return ((np.cumsum(tied) - tied / 2) / tied.sum())[position]


def _ranks(domains: Domains, values: Values) -> Values:
    """Reads the mid-ranks among the rows of all groups. On Dask they join the domains' source."""
    pooled = Variable(values, partial(_in_any_group, domains), 1)
    if isinstance(domains.source, Columns):
        return partial(_ranks_in_memory, domains, pooled)
    ranks = SpreadRanks.of(domains.source, pooled, partial(_weights, domains))
    domains.source = ranks.with_values(domains.source, _RANK, partial(_spread_ranks, ranks))
    return methodcaller("numbers", _RANK)


def _in_any_group(domains: Domains, columns: Columns) -> Ints:
    return np.minimum(domains.codes(columns), 0)


def _weights(domains: Domains, columns: Columns, rows: UsedRows) -> Floats:
    return domains.weights(columns)[None, rows.positions]


def _ranks_in_memory(domains: Domains, pooled: Variable, columns: Columns) -> Floats:
    def rank() -> Floats:
        rows = pooled.rows(columns)
        return rows.by_row(_mid_ranks(rows.values, _weights(domains, columns, rows)[0]), columns)

    return columns.once(pooled, rank)


def _spread_ranks(ranks: SpreadRanks, columns: Columns) -> Floats:
    rows = ranks.variable.rows(columns)
    return rows.by_row(next(ranks.below(columns, rows)) / ranks.totals[0, 0], columns)


def _mean_ranks(domains: Domains, name: Name, values: Values) -> Statistic:
    """Each group's mean rank. Under the null hypothesis the ranks may be taken as known.

    Replicates total the linearised variable, so one that empties a small group still counts.
    """
    ranks = _ranks(domains, values)
    means = ratio_statistic(domains, name, _CentredRanks(ranks, np.zeros(len(domains))))
    assert means.weight is not None
    residuals = _CentredRanks(ranks, np.nan_to_num(means.estimate))
    totals = ratio_statistic(domains, name, residuals, is_total=True)
    linearised = totals.times(divide_or_zero(1, means.weight))
    # A group in one PSU has residuals that add up to 0 there, as a mean's do.
    return replace(linearised, estimate=means.estimate, is_total=False)
