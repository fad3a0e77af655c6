"""Rubin's rules for estimates from multiple imputations or plausible values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from pandas_survey.errors import SurveyError, check_fraction, shown, warn
from pandas_survey.estimation.domains import RESULT_COLUMNS
from pandas_survey.estimation.stored_covariance import KEY, stored_covariance
from pandas_survey.estimation.table import tidy
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import combined_key, groups_named
from pandas_survey.frame.names import Name, one_name
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.variance.intervals import proportion_interval, t_multiplier, two_sided_pvalue
from pandas_survey.variance.result import Variance

_TEST_COLUMNS = ("statistic", "pvalue", "df", "df_denom", "missing_information")
_AREA_COLUMNS = ("mse", "direct", "gamma", "substitution_worse")


@dataclass(frozen=True)
class Imputations:
    """A table laid out as estimates by imputations."""

    columns: Columns
    labels: pd.DataFrame  # (estimates, label columns)
    rows: Ints  # (estimates, imputations) positions in the table

    def has(self, name: str) -> bool:
        return name in self.columns.frame.columns

    def grid(self, name: str) -> Floats:
        series = self.columns.series(name)
        is_dof = name in ("dof", "df") and series.dtype == float  # which may be infinite
        return (series.to_numpy() if is_dof else self.columns.numbers(name))[self.rows]


def pool(columns: Columns, over: Name, conf_level: float) -> pd.DataFrame:
    """T = Ū + (1 + 1/m)B, with Barnard and Rubin's degrees of freedom."""
    check_fraction("conf_level", conf_level)
    draws = _imputations(columns, over)
    if draws.has("df_denom") and not draws.has("estimate"):
        return _pooled_tests(draws)
    estimates, se, is_ratio = draws.grid("estimate"), draws.grid("se"), _is_odds_ratio(draws)
    se[is_ratio] /= estimates[is_ratio]
    estimates[is_ratio] = np.log(estimates[is_ratio])

    count, estimate = draws.rows.shape[1], estimates.mean(axis=1)
    between = (1 + 1 / count) * estimates.var(axis=1, ddof=1)
    total = (se**2).mean(axis=1) + between
    if np.isnan(total).any():
        lacking = groups_named(draws.labels, np.isnan(total))
        warn(f"{lacking} lacks a standard error in some imputation.")
    missing_information = between / np.where(total == 0, np.inf, total)
    dof = _barnard_rubin(draws, missing_information)

    n = draws.grid("n").min(axis=1) if draws.has("n") else np.zeros(len(total))
    low, high = _limits(draws, estimate, np.sqrt(total), dof, n, conf_level)
    null = _null_value(draws, estimates, se)
    statistic = (estimate - null) / np.sqrt(np.where(total > 0, total, np.nan))
    for values in (estimate, low, high):
        values[is_ratio] = np.exp(values[is_ratio])
    variance = np.where(is_ratio, total * estimate**2, total)
    pooled = Variance(variance, dof, _pooled_covariance(draws))
    table = tidy(draws.labels, estimate, pooled, n, conf_level, interval=(low, high))
    if not draws.has("n"):
        del table["n"]
    table["missing_information"] = missing_information
    if draws.has("statistic"):
        table["statistic"] = statistic
    if draws.has("pvalue"):
        table["pvalue"] = np.array([*map(two_sided_pvalue, statistic, dof)])
    if draws.has("deff"):
        table["deff"] = total / (se**2 / draws.grid("deff")).mean(axis=1)
    return table


def _imputations(columns: Columns, over: Name) -> Imputations:
    table = columns.frame
    numbers = {*RESULT_COLUMNS, *_TEST_COLUMNS, *(_AREA_COLUMNS if "mse" in table else ())}
    names = [name for name in table.columns if name not in {*numbers, one_name(over, table)}]
    columns.require_key([*names, over], None, "Every row needs its labels.")
    groups, draws = columns.key(names), columns.key([over])
    count = len(draws)
    if count < 2:
        raise SurveyError(
            f"{shown(over)} must tell two or more imputations apart, and has {count}."
        )
    sizes = np.bincount(groups.codes)
    if (sizes != count).any() or len(combined_key([groups, draws], len(table))) != len(table):
        uneven = groups_named(groups.labels, (sizes != count) | (sizes == count).all())
        raise SurveyError(
            f"Each estimate must appear once for each of the {count} values of {shown(over)}, and "
            f"{uneven} does not. Drop columns that are not labels, and if the index labels the "
            "rows, make it a column with reset_index()."
        )
    rows = np.empty((len(groups), count), dtype=np.intp)
    rows[groups.codes, draws.codes] = np.arange(len(table))
    rows = rows[np.argsort(rows.min(axis=1))]
    return Imputations(columns, table.iloc[rows[:, 0]][names].reset_index(drop=True), rows)


def _barnard_rubin(draws: Imputations, missing_information: Floats) -> Floats:
    complete = np.full(len(draws.rows), np.inf)  # small-area intervals are normal
    for name in filter(draws.has, ("df", "dof")):
        complete = draws.grid(name).min(axis=1)
    with np.errstate(all="ignore"):
        observed = (1 - 2 / (complete + 3)) * complete * (1 - missing_information)
        large_sample = missing_information**2 / (draws.rows.shape[1] - 1)
        return 1 / (large_sample + np.where(np.isinf(complete), 0, 1 / observed))


def _is_odds_ratio(draws: Imputations) -> Mask:
    """In `odds_ratios()` the statistic is that of the logarithm, on which they must be pooled."""
    if not (draws.has("statistic") and draws.has("ci_low") and draws.has("ci_high")):
        return np.zeros(len(draws.rows), dtype=bool)
    estimate, low, high = map(draws.grid, ("estimate", "ci_low", "ci_high"))
    is_geometric = (low > 0) & np.isclose(low * high, estimate**2, rtol=1e-9, atol=0)
    with np.errstate(all="ignore"):
        of_logarithm = np.log(estimate) * estimate / draws.grid("se")
    return (is_geometric & np.isclose(of_logarithm, draws.grid("statistic"))).all(axis=1)


def _null_value(draws: Imputations, estimates: Floats, se: Floats) -> Floats:
    """What each row's statistic tested against, which `ttest(value=)` may have set."""
    if not draws.has("statistic"):
        return np.zeros(len(estimates))
    null = np.nan_to_num(estimates - draws.grid("statistic") * se).mean(axis=1)
    return np.where(np.abs(null) > 1e-9 * np.abs(estimates).max(axis=1), null, 0)


def _limits(
    draws: Imputations, estimate: Floats, se: Floats, dof: Floats, n: Floats, conf_level: float
) -> tuple[Floats, Floats]:
    """Student's limits, and for proportions those on the logit scale."""
    variables = draws.columns.frame.get("variable", pd.Series([""]))
    is_share = variables.isin(["cell share", "row share", "column share"]).all()
    if draws.has("mse") and draws.has("ci_low"):  # from the arcsine scale
        low, high = draws.grid("ci_low"), draws.grid("ci_high")
        is_symmetric = np.allclose(low + high, 2 * draws.grid("estimate"))
        is_share = (low >= 0).all() and (high <= 1).all() and not is_symmetric
    if (is_share or draws.has("category")) and not ((estimate < 0) | (estimate > 1)).any():
        return proportion_interval("logit", estimate, se, dof, n, conf_level)
    margin = se * t_multiplier(conf_level, dof)
    return estimate - margin, estimate + margin


def _pooled_covariance(draws: Imputations) -> Floats | None:
    """Ū + (1 + 1/m)B as matrices, if the table still holds the covariance of all its rows."""
    if KEY not in draws.columns.frame.attrs:
        return None
    try:
        covariance = stored_covariance(draws.columns.frame)[1]
    except SurveyError:
        return None
    within = np.mean([covariance[np.ix_(rows, rows)] for rows in draws.rows.T], axis=0)
    return within + (1 + 1 / draws.rows.shape[1]) * np.atleast_2d(np.cov(draws.grid("estimate")))


def _pooled_tests(draws: Imputations) -> pd.DataFrame:
    """Li, Meng, Raghunathan and Rubin's D₂, from the chi-squared value of each p-value.

    With k restrictions and r = (1 + 1/m)·var(√χ²), F = (mean(χ²)/k − r(m + 1)/(m − 1))/(1 + r),
    on k and k^(−3/m)·(m − 1)(1 + 1/r)² degrees of freedom.
    """
    count, df = draws.rows.shape[1], draws.grid("df").mean(axis=1)
    squares = special.chdtri(df[:, None], np.maximum(draws.grid("pvalue"), 1e-300))
    increase = (1 + 1 / count) * np.sqrt(squares).var(axis=1, ddof=1)
    excess = squares.mean(axis=1) / df - increase * (count + 1) / (count - 1)
    statistic = np.maximum(excess, 0) / (1 + increase)
    df_denom = df ** (-3 / count) * (count - 1) * (1 + 1 / np.maximum(increase, 1e-6)) ** 2
    pvalue = special.fdtrc(df, df_denom, statistic)
    table = draws.labels.assign(statistic=statistic, df=df, df_denom=df_denom, pvalue=pvalue)
    table.attrs = {}
    return table
