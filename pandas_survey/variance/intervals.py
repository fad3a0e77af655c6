"""Confidence intervals and p-values from a standard error and its degrees of freedom."""

from typing import Any, Literal

import numpy as np
from scipy import special

from pandas_survey.errors import check_fraction
from pandas_survey.kernels.types import Floats

ProportionInterval = Literal["logit", "korn_graubard", "wilson", "wald"]


def t_multiplier(conf_level: float, dof: Any) -> Floats:
    """Student's two-sided multiplier: the normal one at infinite dof, and NaN at none."""
    check_fraction("conf_level", conf_level)
    distinct, position = np.unique(np.asarray(dof, dtype=float), return_inverse=True)
    tail = (1 + conf_level) / 2
    multiplier = special.stdtrit(np.where(distinct > 0, distinct, np.nan), tail)
    return np.where(np.isinf(distinct), special.ndtri(tail), multiplier)[position].reshape(
        np.shape(dof)
    )


def two_sided_pvalue(statistic: Any, dof: Floats | float) -> Floats:
    if np.isinf(dof).all():
        return 2 * special.ndtr(-np.abs(statistic))
    return 2 * special.stdtr(np.where(dof > 0, dof, np.nan), -np.abs(statistic))


def proportion_interval(
    kind: ProportionInterval,
    p: Floats,
    se: Floats,
    dof: Floats,
    n: Floats,
    conf_level: float,
    *,
    effective_size: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Limits for a proportion. At p of 0 or 1 the standard error is 0 and tells nothing, so Wilson
    takes n as the effective size, and the other kinds give the Clopper–Pearson limits at n.

    Korn and Graubard's limits take `effective_size`, if it is given, in place of p(1 − p)/se².
    """
    t = t_multiplier(conf_level, dof)
    edge = (p == 0) | (p == 1)
    with np.errstate(all="ignore"):
        size = np.where(edge, n, p * (1 - p) / se**2)
        if kind == "wilson":
            pull = t**2 / size
            middle, margin = p + pull / 2, np.sqrt(pull * (p * (1 - p) + pull / 4))
            low = np.where(p == 0, 0, (middle - margin) / (1 + pull))
            high = np.where(p == 1, 1, (middle + margin) / (1 + pull))
        elif kind == "korn_graubard":
            size = size if effective_size is None else effective_size
            adjusted = np.minimum(size * (t_multiplier(conf_level, n - 1) / t) ** 2, n)
            low, high = _clopper_pearson(p, np.where(edge, n, adjusted), conf_level)
        else:
            if kind == "logit":
                margin = t * se / (p * (1 - p))
                low, high = (special.expit(special.logit(p) + s * margin) for s in (-1, 1))
            else:
                low, high = p - t * se, p + t * se
            low[edge], high[edge] = _clopper_pearson(p[edge], n[edge], conf_level)
    unknown = np.isnan(t * se)
    return np.where(unknown, np.nan, low), np.where(unknown, np.nan, high)


def _clopper_pearson(p: Floats, n: Floats, conf_level: float) -> tuple[Floats, Floats]:
    tail, yes, no = (1 - conf_level) / 2, n * p, n * (1 - p)
    low = np.where(p == 0, 0.0, special.betaincinv(yes, no + 1, tail))
    return low, np.where(p == 1, 1.0, special.betaincinv(yes + 1, no, 1 - tail))
