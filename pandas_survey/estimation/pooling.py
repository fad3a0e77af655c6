"""Rubin's rules for estimates from multiple imputations or plausible values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from pandas_survey.errors import SurveyError, check_fraction, shown, warn
from pandas_survey.estimation.effective_size import lies_outside_0_and_1
from pandas_survey.estimation.imputations import Imputations, imputations_of
from pandas_survey.estimation.limits import (
    SHARES,
    are_limits_of_shares,
    conf_level_of,
    holds_quantiles,
)
from pandas_survey.estimation.stored_covariance import KEY, stored_covariance
from pandas_survey.estimation.table import student_interval, tidy
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name
from pandas_survey.inference.ratios import with_ratio_name
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.variance.intervals import proportion_interval, two_sided_pvalue
from pandas_survey.variance.result import Variance

FEWEST_LACKING = 3  # rows; fewer can be chance, in a domain that depends on imputed values


@dataclass(frozen=True)
class _Pooled:
    """The result of Rubin's rules. Odds ratios are still logarithms."""

    estimate: Floats  # (estimates,)
    variance: Floats  # (estimates,) T
    missing_information: Floats  # (estimates,) (1 + 1/m)B/T
    dof: Floats  # (estimates,)


def pool(columns: Columns, over: Name, *, conf_level: float | None) -> pd.DataFrame:
    """One row for each estimate or test that the table holds once for each value of `over`."""
    imputations = imputations_of(columns, over)
    conf_level = conf_level_of(columns.frame) if conf_level is None else conf_level
    check_fraction("conf_level", conf_level)
    _warn_of_fewer_rows(imputations, over)
    if imputations.has("df_denom") and not imputations.has("estimate"):
        return _pool_tests(imputations)
    return with_ratio_name(_pool_estimates(imputations, conf_level), columns.frame)


def _warn_of_fewer_rows(imputations: Imputations, over: Name) -> None:
    """Completed data sets use the same number of rows, and the incomplete original fewer."""
    if not imputations.has("n") or imputations.count < 3:
        return
    n = imputations.grid("n")
    lacking = n.max(axis=1, keepdims=True) - n
    short = np.flatnonzero((lacking > 0).any(axis=0))
    if len(short) == 1 and lacking.max() >= FEWEST_LACKING:
        value = imputations.columns.series(over).iloc[imputations.rows[0, short[0]]]
        warn(
            f"The results for {over} = {shown(value)} rest on fewer rows than all the others. If "
            "they come from the data before imputation, leave them out: they bias the pooled "
            "estimate and its error."
        )


def _pool_estimates(imputations: Imputations, conf_level: float) -> pd.DataFrame:
    estimates, se = imputations.grid("estimate"), imputations.grid("se")
    is_odds_ratio = _is_odds_ratio(imputations)
    se[is_odds_ratio] /= estimates[is_odds_ratio]
    estimates[is_odds_ratio] = np.log(estimates[is_odds_ratio])

    pooled = _rubins_rules(imputations, estimates, se)
    table = _pooled_table(imputations, pooled, is_odds_ratio, conf_level)
    table["missing_information"] = pooled.missing_information
    pooled_se = np.sqrt(np.where(pooled.variance > 0, pooled.variance, np.nan))
    t_statistic = (pooled.estimate - _null_value(imputations, estimates, se)) / pooled_se
    if imputations.has("statistic"):
        table["statistic"] = t_statistic
    if imputations.has("pvalue"):
        # Where no imputation had a test, the estimates may differ by rounding alone.
        has_test = ~np.isnan(imputations.grid("pvalue")).all(axis=1)
        pvalues = list(map(two_sided_pvalue, t_statistic, pooled.dof))
        table["pvalue"] = np.where(has_test, pvalues, np.nan)
    if imputations.has("deff"):
        simple_variance = (se**2 / imputations.grid("deff")).mean(axis=1)
        table["deff"] = pooled.variance / simple_variance
    if imputations.has("n_category"):
        table["n_category"] = imputations.grid("n_category").min(axis=1).astype(np.int64)
    return table


def _rubins_rules(imputations: Imputations, estimates: Floats, se: Floats) -> _Pooled:
    """T = Ū + (1 + 1/m)B: Ū is the mean of the m variances, and B the variance of the estimates."""
    between = (1 + 1 / imputations.count) * estimates.var(axis=1, ddof=1)
    variance = (se**2).mean(axis=1) + between
    if np.isnan(variance).any():
        warn(
            f"{groups_named(imputations.labels, np.isnan(variance))} lacks a standard error in "
            "some imputation, so the pooled estimate has none either."
        )
    missing_information = between / np.where(variance == 0, np.inf, variance)
    return _Pooled(
        estimate=estimates.mean(axis=1),
        variance=variance,
        missing_information=missing_information,
        dof=_barnard_rubin_dof(imputations, missing_information),
    )


def _barnard_rubin_dof(imputations: Imputations, missing_information: Floats) -> Floats:
    """1/dof = λ²/(m − 1) + (ν + 3)/((ν + 1)·ν·(1 − λ)).

    λ is the missing information, and ν the degrees of freedom of complete data.
    """
    complete = _complete_dof(imputations).min(axis=1)
    with np.errstate(all="ignore"):
        observed = (1 - 2 / (complete + 3)) * complete * (1 - missing_information)
        large_sample_term = missing_information**2 / (imputations.count - 1)
        return 1 / (large_sample_term + np.where(np.isinf(complete), 0, 1 / observed))


def _complete_dof(imputations: Imputations) -> Floats:
    """(estimates, imputations). Small-area tables have none, since their intervals are normal."""
    for name in ("dof", "df"):
        if imputations.has(name):
            return imputations.grid(name)
    return np.full(imputations.rows.shape, np.inf)


def _pooled_table(
    imputations: Imputations, pooled: _Pooled, is_odds_ratio: Mask, conf_level: float
) -> pd.DataFrame:
    """The tidy table, with odds ratios back on their own scale."""
    estimate, se = pooled.estimate.copy(), np.sqrt(pooled.variance)
    n = imputations.grid("n").min(axis=1) if imputations.has("n") else np.zeros(len(estimate))
    low, high = student_interval(estimate, se, pooled.dof, conf_level)
    could_be_share = ~lies_outside_0_and_1(estimate) & ~is_odds_ratio
    if (rows := could_be_share & _is_proportion(imputations)).any():
        low[rows], high[rows] = proportion_interval(
            "logit", estimate[rows].clip(0, 1), se[rows], pooled.dof[rows], n[rows], conf_level
        )
    if SHARES in imputations.columns.frame.attrs:
        for limit in (low, high):
            limit[could_be_share] = limit[could_be_share].clip(0, 1)
    for values in (estimate, low, high):
        values[is_odds_ratio] = np.exp(values[is_odds_ratio])
    variance = Variance(
        variance=np.where(is_odds_ratio, pooled.variance * estimate**2, pooled.variance),
        dof=pooled.dof,
        covariance=_pooled_covariance(imputations),
    )
    table = tidy(imputations.labels, estimate, variance, n, conf_level, interval=(low, high))
    if not imputations.has("n"):
        del table["n"]
    return table


def _is_odds_ratio(imputations: Imputations) -> Mask:
    """In `odds_ratios()` the statistic is that of the logarithm, on which they must be pooled."""
    if not imputations.has("statistic", "ci_low", "ci_high"):
        return np.zeros(len(imputations.labels), dtype=bool)
    estimate = imputations.grid("estimate")
    low, high = imputations.grid("ci_low"), imputations.grid("ci_high")
    is_geometric_mean = (low > 0) & np.isclose(low * high, estimate**2, rtol=1e-9, atol=0)
    with np.errstate(all="ignore"):
        statistic_of_logarithm = np.log(estimate) * estimate / imputations.grid("se")
    tests_logarithm = np.isclose(statistic_of_logarithm, imputations.grid("statistic"))
    return (is_geometric_mean & tests_logarithm).all(axis=1)


def _is_proportion(imputations: Imputations) -> Mask:
    """The estimates that get limits on the logit scale, such as poverty rates."""
    is_proportion = np.full(len(imputations.labels), _holds_proportions(imputations))
    # Woodruff's limits of a quantile are lopsided too.
    if imputations.has("ci_low", "ci_high") and not holds_quantiles(imputations.columns.frame):
        grids = map(imputations.grid, ("estimate", "ci_low", "ci_high"))
        is_proportion |= are_limits_of_shares(*grids)
    return is_proportion


def _holds_proportions(imputations: Imputations) -> bool:
    """Whether the table is from `proportion()`, `crosstab()`, `cdf()` or small-area shares."""
    if imputations.has("pvalue") and not imputations.has("n"):  # differences of proportions
        return False
    if imputations.has("category"):
        return True
    if imputations.has("mse", "ci_low"):  # limits that come from the arcsine scale are lopsided
        low, high = imputations.grid("ci_low"), imputations.grid("ci_high")
        is_symmetric = np.allclose(low + high, 2 * imputations.grid("estimate"))
        return bool((low >= 0).all() and (high <= 1).all() and not is_symmetric)
    if not imputations.has("variable"):
        return False
    names = list(imputations.columns.frame.columns)
    if "at" in names[names.index("variable") :]:  # from cdf(); a by key would come earlier
        return True
    variables = imputations.columns.frame["variable"]
    return bool(variables.isin(["cell share", "row share", "column share"]).all())


def _null_value(imputations: Imputations, estimates: Floats, se: Floats) -> Floats:
    """What each row's statistic tested against, which `ttest(value=)` may have set."""
    if not imputations.has("statistic"):
        if not imputations.has("pvalue"):
            return np.zeros(len(estimates))
        rows = estimates, se, imputations.grid("pvalue"), _complete_dof(imputations)
        return np.array(list(map(_null_behind, *rows)))
    null = np.nan_to_num(estimates - imputations.grid("statistic") * se).mean(axis=1)
    is_beyond_rounding = np.abs(null) > 1e-9 * np.abs(estimates).max(axis=1)
    return np.where(is_beyond_rounding, null, 0)


def _null_behind(estimates: Floats, se: Floats, pvalues: Floats, dof: Floats) -> float:
    """The null value that gives one contrast's p-value in every imputation.

    A contrast's table does not state it. Each p-value allows one on either side of its estimate.
    """
    has_test = (se > 0) & ~np.isnan(pvalues)
    if not has_test.any():
        return 0.0
    estimates, se, pvalues, dof = (each[has_test] for each in (estimates, se, pvalues, dof))
    best, dof = pvalues.argmax(), np.minimum(dof, 1e12)  # Student's t with no infinity
    gap = se[best] * special.stdtrit(dof[best], pvalues[best] / 2)
    nulls = np.array([0, 1, estimates[best] + gap, estimates[best] - gap])
    implied = 2 * special.stdtr(dof, -np.abs(estimates - nulls[:, None]) / se)
    for rounding in (0, 0.01):  # the second is for a table that was rounded
        if (fits := np.isclose(implied, pvalues, rtol=1e-6, atol=rounding).all(axis=1)).any():
            return float(nulls[fits.argmax()])
    return 0.0


def _pooled_covariance(imputations: Imputations) -> Floats | None:
    """Ū + (1 + 1/m)B as matrices, if the table still holds the covariance of all its rows."""
    table = imputations.columns.frame
    if KEY not in table.attrs:
        return None
    try:
        covariance = stored_covariance(table).matrix
    except SurveyError:  # the table was edited, which is no reason to refuse to pool it
        return None
    within = np.mean([covariance[np.ix_(rows, rows)] for rows in imputations.rows.T], axis=0)
    between = np.atleast_2d(np.cov(imputations.grid("estimate")))
    return within + (1 + 1 / imputations.count) * between


def _pool_tests(imputations: Imputations) -> pd.DataFrame:
    """Li, Meng, Raghunathan and Rubin's D₂, from the chi-squared value of each p-value.

    With k restrictions and r = (1 + 1/m)·var(√χ²), F = (mean(χ²)/k − r(m + 1)/(m − 1))/(1 + r),
    on k and k^(−3/m)·(m − 1)(1 + 1/r)² degrees of freedom.
    """
    m, k = imputations.count, imputations.grid("df").mean(axis=1)
    chi_squared = special.chdtri(k[:, None], np.maximum(imputations.grid("pvalue"), 1e-300))
    r = (1 + 1 / m) * np.sqrt(chi_squared).var(axis=1, ddof=1)
    statistic = np.maximum(chi_squared.mean(axis=1) / k - r * (m + 1) / (m - 1), 0) / (1 + r)
    df_denom = k ** (-3 / m) * (m - 1) * (1 + 1 / np.maximum(r, 1e-6)) ** 2
    pvalue = special.fdtrc(k, df_denom, statistic)
    table = imputations.labels.assign(statistic=statistic, df=k, df_denom=df_denom, pvalue=pvalue)
    table.attrs = {}
    return table
