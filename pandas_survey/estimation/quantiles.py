"""Quantiles by domain, with Woodruff's interval or with replicates."""

from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from pandas_survey.design.replicate_totals import ONES, in_batches
from pandas_survey.design.weights import NO_REPLICATES, refuse_missing_replicates
from pandas_survey.errors import (
    SurveyError,
    check_option,
    collected_warnings,
    shown,
    warn,
)
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.estimates import Request, variables_of
from pandas_survey.estimation.order import Order
from pandas_survey.estimation.ratios import ratio_statistic
from pandas_survey.estimation.statistic import Statistic, stacked
from pandas_survey.estimation.table import tidy
from pandas_survey.estimation.uncertainty import variance_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named, lookup
from pandas_survey.frame.names import Name, Names
from pandas_survey.kernels.types import Floats, Mask, Numbers
from pandas_survey.variance.intervals import t_multiplier
from pandas_survey.variance.replicate_formula import uses_replicates
from pandas_survey.variance.result import Variance

QuantileInterval = Literal["woodruff", "replicates"]
_FEWEST_TIED = 3  # rows


class _Variable:
    def __init__(self, columns: Columns, domains: Domains, name: Name) -> None:
        self.name, self.y = name, columns.numbers(name)
        self.codes = np.where(np.isnan(self.y), np.int32(-1), domains.codes(columns))
        self.order = Order(self.y, self.codes, len(domains))


def quantile(
    columns: Columns, column: Names, q: Any, ci: QuantileInterval, request: Request
) -> pd.DataFrame:
    check_option("ci", ci, get_args(QuantileInterval))
    domains = Domains(columns, request.by, request.where)
    if ci == "replicates" and not uses_replicates(domains.design, request.variance):
        raise SurveyError(f"ci='replicates' cannot go with Taylor variance. {NO_REPLICATES}")
    inside = domains.source
    assert isinstance(inside, Columns)
    asked, weights = _levels(q), domains.weights(inside)
    variables = [_Variable(inside, domains, name) for name in variables_of(column, columns.frame)]

    def quantiles_at(weights: tuple[Numbers, ...], levels: Floats) -> Floats:
        """For each weight. Levels and answers are in the order of the result's rows."""
        levels = levels.reshape(len(domains), len(variables), -1)
        found = [v.order.quantiles(weights, levels[:, j]) for j, v in enumerate(variables)]
        return np.stack(found, axis=2).reshape(len(weights), -1)

    levels = np.tile(asked, len(domains) * len(variables))
    estimate = quantiles_at((weights,), levels)[0]
    cut = estimate.reshape(len(domains), len(variables), len(asked))

    def shares_below(*, strictly: bool) -> Statistic:
        return stacked(
            [
                _share_below(domains, variable, level, cut[:, j, k], strictly=strictly)
                for j, variable in enumerate(variables)
                for k, level in enumerate(asked)
            ]
        )

    below = shares_below(strictly=False)
    if ci == "woodruff":
        found = variance_of(domains, below, request.variance, full=request.covariance)
        t = t_multiplier(request.conf_level, found.dof)
        margin = t * np.sqrt(found.variance)
        limits = below.estimate + np.outer([-1, 1], np.where(below.estimate < 1, margin, np.nan))
        step = _step_at(variables, cut, weights) / np.where(below.weight, below.weight, np.inf)
        if (is_large := _is_large_step(step, margin)).any():
            with collected_warnings():  # they were given above
                strict = variance_of(domains, shares_below(strictly=True), request.variance)
            lower_margin = t * np.sqrt(strict.variance)
            is_large &= _is_large_step(step, lower_margin)
            limits = np.where(is_large, [levels - lower_margin, levels + margin], limits)
        low, high = (quantiles_at((weights,), limit)[0] for limit in limits)
        return _woodruff_table(below, estimate, found, (low, high), request.conf_level)

    def deviations() -> Floats:
        def run(batch: list[int], arrays: tuple[Numbers, ...]) -> None:
            again[:, batch] = quantiles_at(arrays, levels).T

        names = domains.design.replicate_columns
        again = np.empty((len(levels), len(names)))
        in_batches(inside, names, run)
        refuse_missing_replicates(inside, domains.design, np.where(np.isnan(again), 0, again))
        return again - estimate[:, None]

    if domains.design.replicates and domains.design.replicates.method.startswith("jk"):
        warn("The jackknife is not consistent for quantiles. Use ci='woodruff' with it.")
    statistic = replace(below, estimate=estimate, deviations=deviations, simple_variance=0 * levels)
    found = variance_of(domains, statistic, request.variance, full=request.covariance)
    _warn_of_ties(found, below.labels)
    return tidy(below.labels, estimate, found, below.n, request.conf_level)


def _levels(q: Any) -> Floats:
    try:
        levels = np.atleast_1d(np.asarray(q, dtype=float))
    except (TypeError, ValueError):
        levels = np.array([np.nan])
    valid = (
        not isinstance(q, bool | str)
        and levels.ndim == 1
        and len(levels)
        and ((levels >= 0) & (levels <= 1)).all()
    )
    if not valid or len(set(levels)) < len(levels):
        raise SurveyError(
            f"q={q!r} must be one or more different numbers from 0 to 1, such as 0.5."
        )
    return levels


def _step_at(variables: list[_Variable], cut: Floats, weights: Floats) -> Floats:
    """The weight of the rows that tie at each quantile, or 0 if they are too few to be a tie."""
    steps = np.zeros(cut.shape)
    for j, variable in enumerate(variables):
        for k in range(cut.shape[2]):
            rows = np.flatnonzero(variable.y == lookup(cut[:, j, k], variable.codes, np.nan))
            rows = rows[weights[rows] != 0]
            is_tie = np.bincount(variable.codes[rows], minlength=len(cut)) >= _FEWEST_TIED
            steps[:, j, k] = np.bincount(variable.codes[rows], weights[rows], len(cut)) * is_tie
    return steps.ravel()


def _is_large_step(step: Floats, margin: Floats) -> Mask:
    """Whether the CDF's step at the estimate rivals the margin of error of the CDF.

    R centres the interval on the CDF at the estimate, which is up to one step above q. Past these
    sizes, its lower limit seldom reaches the next value down, and the interval must centre on q.
    """
    return (step > 2 * margin) | ((step > 0.05) & (step > margin / 2))


def _share_below(
    domains: Domains, variable: _Variable, level: float, cut: Floats, *, strictly: bool
) -> Statistic:
    compare = np.less if strictly else np.less_equal
    below = 1.0 * compare(variable.y, lookup(cut, variable.codes, np.nan))
    below[variable.codes < 0] = np.nan
    statistic = ratio_statistic(domains, variable.name, lambda _: (below, ONES))
    return replace(statistic, labels=statistic.labels.assign(q=level))


def _woodruff_table(
    below: Statistic,
    estimate: Floats,
    found: Variance,
    interval: tuple[Floats, Floats],
    conf_level: float,
) -> pd.DataFrame:
    """The table from the share's variance and the inverted interval: se is its width over 2t."""
    t, share_se = t_multiplier(conf_level, found.dof), np.sqrt(found.variance)
    low, high = interval
    se = (high - low) / (2 * t)
    if (open_ended := np.isnan(se) & ~np.isnan(share_se)).any():
        warn(
            f"Woodruff's interval for {groups_named(below.labels, open_ended)} reaches past the "
            "smallest or largest value, or has no degrees of freedom. That limit and the standard "
            "error are NaN. Use a larger domain, or a q nearer the middle."
        )
    covariance = found.covariance
    if covariance is not None:
        stretch = se / np.where(share_se > 0, share_se, np.inf)
        covariance = covariance * np.outer(stretch, stretch)
        np.fill_diagonal(covariance, se**2)  # at the top value the share is 1, and has no variance
    found = Variance(se**2, found.dof, covariance)
    _warn_of_ties(found, below.labels)
    return tidy(below.labels, estimate, found, below.n, conf_level, interval=interval)


def _warn_of_ties(found: Variance, labels: pd.DataFrame) -> None:
    if (tied := found.variance == 0).any():
        warn(
            f"The standard error for {groups_named(labels, tied)} is 0 because many rows tie at "
            f"the quantile of {shown(labels['variable'].iloc[int(tied.argmax())])}. It does not "
            "mean that the quantile is known exactly."
        )
