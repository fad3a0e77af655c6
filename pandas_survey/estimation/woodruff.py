"""Woodruff's interval: the t interval of the share below a quantile, mapped through the CDF."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pandas_survey.errors import collected_warnings, shown, warn
from pandas_survey.estimation.domain_quantiles import TableQuantiles
from pandas_survey.estimation.request import Request
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.estimation.table import tidy
from pandas_survey.estimation.table_variance import table_variance
from pandas_survey.frame.keys import groups_named
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.variance.intervals import t_multiplier
from pandas_survey.variance.result import Variance


def woodruff_table(quantiles: TableQuantiles, share: Statistic, request: Request) -> pd.DataFrame:
    """The table, from the share at or below each quantile. se is the interval's width over 2t."""
    of_share = table_variance(quantiles.domain_sets, share, request)
    share_se = np.sqrt(of_share.variance)
    t = t_multiplier(request.conf_level, of_share.dof)
    low_level, high_level = _limits_of_share(quantiles, share, request, share_se=share_se, t=t)
    low, high = quantiles.at(low_level), quantiles.at(high_level)
    se = (high - low) / (2 * t)
    is_open_ended = np.isnan(se) & ~np.isnan(share_se + t)
    if is_open_ended.any():
        warn(
            f"Woodruff's interval for {groups_named(share.labels, is_open_ended)} reaches past the "
            "smallest or largest value. That limit and the standard error are NaN. "
            "Use a larger domain, or a q nearer the middle."
        )
    if (lacks_dof := np.isnan(t) & ~np.isnan(share_se)).any():
        warn(
            f"There is no Woodruff interval or standard error for "
            f"{groups_named(share.labels, lacks_dof)}: it has 0 degrees of freedom, because no "
            "stratum holds two of its PSUs. Merge the domain with another."
        )
    is_exact = False if of_share.is_exact is None else of_share.is_exact
    warn_of_ties(share.labels, is_tied=(se == 0) & ~np.asarray(is_exact))
    covariance = None
    if of_share.covariance is not None:
        covariance = _stretched(of_share.covariance, old_se=share_se, new_se=se)
    variance = Variance(se**2, of_share.dof, covariance)
    estimate, conf_level = quantiles.estimate, request.conf_level
    return tidy(share.labels, estimate, variance, share.n, conf_level, interval=(low, high))


def warn_of_ties(labels: pd.DataFrame, *, is_tied: Mask) -> None:
    if is_tied.any():
        variable = labels["variable"].iloc[int(is_tied.argmax())]
        warn(
            f"The standard error for {groups_named(labels, is_tied)} is 0 because many rows tie at "
            f"the quantile of {shown(variable)}, or one row there has much of the weight. It does "
            "not mean that the quantile is known exactly."
        )


def _limits_of_share(
    quantiles: TableQuantiles, share: Statistic, request: Request, *, share_se: Floats, t: Floats
) -> tuple[Floats, Floats]:
    """The share ± t · se, as in R; but centred on q where the CDF has a large step."""
    margin = t * share_se
    # At the top value the share is 1 with no variance, which says nothing of the quantile.
    known_margin = np.where(share.estimate < 1, margin, np.nan)
    low, high = share.estimate - known_margin, share.estimate + known_margin

    assert share.weight is not None
    step = divide_or_zero(quantiles.tied_weight(), share.weight)
    is_large = _is_large_step(step, margin)
    if not is_large.any():
        return low, high
    with collected_warnings():  # the share at or below the quantile has given the same ones
        strictly_below = quantiles.share_below(strictly=True)
        alone = replace(request, covariance=False)
        lower_variance = table_variance(quantiles.domain_sets, strictly_below, alone)
    lower_margin = t * np.sqrt(lower_variance.variance)
    is_large &= _is_large_step(step, lower_margin)
    return (
        np.where(is_large, quantiles.levels - lower_margin, low),
        np.where(is_large, quantiles.levels + margin, high),
    )


def _is_large_step(step: Floats, margin: Floats) -> Mask:
    """Whether the CDF's step at the estimate rivals the margin of error of the CDF.

    R centres the interval on the CDF at the estimate, which is up to one step above q. Past these
    sizes, its lower limit seldom reaches the next value down, and the interval must centre on q.
    """
    return (step > 2 * margin) | ((step > 0.05) & (step > margin / 2))


def _stretched(covariance: Floats, *, old_se: Floats, new_se: Floats) -> Floats:
    """The covariance with the same correlations and new standard errors."""
    stretch = new_se / np.where(old_se > 0, old_se, np.inf)
    stretched = covariance * np.outer(stretch, stretch)
    np.fill_diagonal(stretched, new_se**2)  # at the top value the share is 1, and has no variance
    return stretched
