"""Tells a variance that is truly 0 from rounding error, and from one that is 0 by mistake."""

from dataclasses import replace

import numpy as np

from pandas_survey.errors import warn
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.frame.keys import groups_named
from pandas_survey.kernels.types import Mask
from pandas_survey.variance.result import Variance

ROUNDING = 1e-11  # of an estimate; replicates meet their calibration totals about this closely
_LEAST_DESIGN_EFFECT = 1e-16


def with_true_zeros_only(statistic: Statistic, variance: Variance) -> Variance:
    """The variance with 0 for rounding error, and NaN for an estimate that ignores the weights.

    A table keeps nothing by which a later contrast could judge a standard error of 1e-17.
    """
    variance = _set_to(0, variance, _is_rounding(statistic, variance))
    if statistic.ignores_weights is None:
        return variance
    if (is_false := statistic.ignores_weights & ~np.isnan(variance.variance)).any():
        warn(
            f"There is no standard error for {groups_named(statistic.labels, is_false)}: the "
            "function ignores its weights there, so every replicate gives the same number. Compute "
            "it with the function's second argument, not with a weight column of the frame."
        )
    return _set_to(np.nan, variance, is_false)


def _is_rounding(statistic: Statistic, variance: Variance) -> Mask:
    simple = statistic.simple_variance
    if simple is None:
        return np.zeros(len(statistic.estimate), dtype=bool)
    se = np.sqrt(np.abs(variance.variance))
    is_rounding = np.isfinite(simple) & (variance.variance < _LEAST_DESIGN_EFFECT * simple)
    if statistic.is_total:  # a count has no variance in a simple sample to compare with
        is_rounding |= ~(simple > 0) & (se < ROUNDING * np.abs(statistic.estimate))
    return is_rounding & (se > 0)


def _set_to(value: float, variance: Variance, marked: Mask) -> Variance:
    if not marked.any():
        return variance
    covariance = variance.covariance
    if covariance is not None:
        covariance = np.where((marked[:, None] | marked) & ~np.isnan(covariance), value, covariance)
    return replace(
        variance, variance=np.where(marked, value, variance.variance), covariance=covariance
    )
