"""Lumley and Scott's (2013) design-based Wilcoxon and Kruskal–Wallis tests."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, shown, warn
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.ratios import ArrayMeasure, ratio_statistic
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.grouping import By
from pandas_survey.frame.keys import plain_labels
from pandas_survey.frame.names import Name, one_name
from pandas_survey.frame.rank import independent_columns
from pandas_survey.frame.where import Where
from pandas_survey.inference.tests import HypothesisTest, f_test, t_test
from pandas_survey.kernels.types import Floats
from pandas_survey.regression.chisq import weighted_rows
from pandas_survey.regression.ttest import joint_variance
from pandas_survey.variance.replicate_formula import VarianceMethod


def ranktest(
    columns: Columns, column: Name, *, by: By, where: Where, variance: VarianceMethod | None
) -> HypothesisTest:
    """A Wald test that the groups have the same mean of the estimated population mid-ranks."""
    column = one_name(column, columns.frame)
    values = _ordered_values(columns, column)
    used = weighted_rows(columns, where) & ~np.isnan(values)
    if not used.any():
        raise SurveyError(f"No weighted row of the domain has a value of {shown(column)}.")
    domains = Domains(columns, by, used)
    if len(domains) < 2:
        raise SurveyError(
            "A rank test compares two groups or more, and by= gives one in these rows. "
            "Check by= and where=."
        )
    means = _mean_ranks(domains, column, values)
    joint = joint_variance(domains, means, variance)
    assert joint.covariance is not None
    df = len(domains) - 1
    df_denom = float(joint.dof[0]) - df
    contrasts = np.column_stack([-np.ones(df), np.eye(df)])
    gaps, covariance = contrasts @ means.estimate, contrasts @ joint.covariance @ contrasts.T
    wald = _wald_statistic(column, gaps, covariance, df_denom)
    subject = f"{column} by {', '.join(map(str, domains.by))}"
    if df > 1:
        return f_test(f"Kruskal-Wallis test of {subject}", wald / df, df, df_denom)
    first, second = plain_labels(domains.labels)
    title = f"Wilcoxon test of {subject}: {shown(second)} less {shown(first)}"
    return t_test(title, np.sign(gaps[0]) * np.sqrt(wald), df_denom)


def _ordered_values(columns: Columns, name: Name) -> Floats:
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


def _mean_ranks(domains: Domains, name: Name, values: Floats) -> Statistic:
    """Each group's mean rank. Under the null hypothesis the ranks may be taken as known.

    Replicates total the linearised variable, so one that empties a small group still counts.
    """
    columns = domains.in_memory()
    codes = domains.codes(columns)
    used = codes >= 0
    ranks = np.full(len(columns), np.nan)
    ranks[used] = _mid_ranks(values[used], domains.weights(columns)[used])
    means = ratio_statistic(domains, name, ArrayMeasure(ranks))
    assert means.weight is not None
    residuals = ArrayMeasure(ranks - np.nan_to_num(means.estimate)[codes])
    totals = ratio_statistic(domains, name, residuals, is_total=True)
    linearised = totals.times(1 / np.where(means.weight != 0, means.weight, np.inf))
    # A group in one PSU has residuals that add up to 0 there, as a mean's do.
    return replace(linearised, estimate=means.estimate, is_total=False)


def _wald_statistic(name: Name, gaps: Floats, covariance: Floats, dof: float) -> float:
    """gaps′ V⁻¹ gaps, or NaN with a warning."""
    if np.isnan(covariance).any():  # the variance layer has said why
        return np.nan
    if dof <= 0:
        warn(
            f"The design has too few degrees of freedom to compare {shown(name)} in "
            f"{len(gaps) + 1} groups, so there is no test. Merge groups."
        )
        return np.nan
    if not independent_columns(covariance).all():
        warn(
            f"The ranks of {shown(name)} do not vary enough within the groups, so there is no "
            "test. Merge groups, or use chisq()."
        )
        return np.nan
    return float(gaps @ np.linalg.solve(covariance, gaps))
