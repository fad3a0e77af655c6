"""A statistic's variance by either method, and the cases in which the sample gives none."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, warn
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.one_psu import in_one_psu
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.frame.keys import groups_named
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.variance.on_replicates import variance_on_replicates
from pandas_survey.variance.replicate_formula import (
    VarianceMethod,
    undefined_in_some,
    uses_replicates,
)
from pandas_survey.variance.result import Unknown, Variance, blanked
from pandas_survey.variance.taylor import taylor

MOST_COVARIED = 2_000  # estimates
_SCALE_STEP = 2.0**-10  # in a factor on all weights; a power of 2, so that 1 + step is exact
_NO_DERIVATIVE = (
    "the statistic has no derivative at these values, so Taylor linearisation does not apply. Use "
    "replicates, or leave the domain out with where=."
)


def variance_of(
    domains: Domains, statistic: Statistic, method: VarianceMethod | None, *, full: bool = False
) -> Variance:
    """The statistic's variance, and with `full` its covariance.

    Where the sample cannot give one it is NaN, and a warning says why.
    """
    if full:
        _check_covariance_size(len(statistic.estimate))
    on_replicates = uses_replicates(domains.design, method)
    if on_replicates:
        deviations = statistic.deviations()
        has_gaps = undefined_in_some(deviations)
        variance = _replicate_variance(domains, statistic, deviations, full=full)
    else:
        has_gaps = np.zeros(len(statistic.estimate), dtype=bool)
        variance = _taylor_variance(domains, statistic, full=full)
    is_single = in_one_psu(domains, statistic, variance, on_replicates=on_replicates)
    is_blank = _warn_of_blanks(statistic, variance, is_single)
    _warn_of_gaps(statistic.labels, has_gaps & ~is_blank)
    return replace(
        variance,
        variance=np.where(is_blank, np.nan, variance.variance),
        covariance=None if variance.covariance is None else blanked(variance.covariance, is_blank),
    )


def _check_covariance_size(count: int) -> None:
    if count > MOST_COVARIED:
        raise SurveyError(
            f"The covariance of {count:,} estimates is past the limit of {MOST_COVARIED:,}. Keep "
            "the domains you will compare, with where=."
        )


def _taylor_variance(domains: Domains, statistic: Statistic, *, full: bool) -> Variance:
    variance = taylor(domains.source, domains.design, statistic.linear, full=full)
    if statistic.lacks_derivative is None:
        return variance
    no_derivative = Unknown(statistic.lacks_derivative, _NO_DERIVATIVE)
    return replace(variance, unknown=(*variance.unknown, no_derivative))


def _replicate_variance(
    domains: Domains, statistic: Statistic, deviations: Floats, *, full: bool
) -> Variance:
    return variance_on_replicates(
        domains.source,
        domains.design,
        statistic.linear,
        deviations,
        full=full,
        grand_totals=partial(_slope_in_scale, statistic) if statistic.rescaled else None,
    )


def _slope_in_scale(statistic: Statistic) -> Floats:
    """The derivative in a factor on all weights: 0 for a mean, and the estimate for a total."""
    assert statistic.rescaled is not None
    return (statistic.rescaled(1 + _SCALE_STEP) - statistic.estimate) / _SCALE_STEP


def _warn_of_blanks(statistic: Statistic, variance: Variance, is_single: Mask) -> Mask:
    """Mark the variances that mean nothing, and give the first reason for each."""
    labels = statistic.labels
    is_blank = np.isnan(statistic.estimate)
    for rows, cause in (
        (statistic.n == 0, "no row has a value and a weight."),
        (statistic.n == 1, "it is undefined on the one row that has a value and a weight."),
        (
            ~(statistic.n <= 1),
            "it is undefined for these values, as a ratio is if its denominator is 0, and a "
            "correlation if a column is constant.",
        ),
    ):
        if (rows & is_blank).any():
            warn(f"There is no estimate for {groups_named(labels, rows & is_blank)}: {cause}")
    if (unexplained := is_single & ~is_blank).any():
        warn(
            f"The rows of {groups_named(labels, unexplained)} lie in one PSU (or one variance PSU "
            "of the replicates), so the standard error cannot be estimated and is NaN. Merge the "
            "domain with another."
        )
        is_blank |= unexplained
    for unknown in variance.unknown:
        if (unexplained := unknown.estimates & ~is_blank).any():
            named = groups_named(labels, unexplained)
            warn(f"There is no standard error for {named}: {unknown.reason}")
            is_blank |= unexplained
    return is_blank


def _warn_of_gaps(labels: pd.DataFrame, has_gaps: Mask) -> None:
    if has_gaps.any():
        warn(
            f"The estimate for {groups_named(labels, has_gaps)} is undefined in some replicates, "
            "as when its denominator is 0 there. They are left out, and the others scaled up to "
            "stand for them. brr(fay=0.5) keeps every row in every replicate."
        )
