"""The variance of a table of estimates, whose rows can each have their own degrees of freedom."""

from collections.abc import Sequence

import numpy as np

from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.request import Request
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.estimation.uncertainty import variance_of
from pandas_survey.frame.keys import groups_named
from pandas_survey.kernels.types import Mask
from pandas_survey.variance.bell_mccaffrey import check_correctable, corrected_estimates
from pandas_survey.variance.few_dof import FewDof, warn_of_few_dof
from pandas_survey.variance.replicate_formula import uncorrected
from pandas_survey.variance.result import Variance
from pandas_survey.variance.unit_information import row_sets

_FEW_CASES = 10
_ROUNDING = 1e-8  # a standard error this small against its estimate, as after calibration


def table_variance(
    domain_sets: Sequence[Domains], statistic: Statistic, request: Request
) -> Variance:
    """`variance_of`, with Bell and McCaffrey's correction or a warning where that is needed.

    `domain_sets` are the groups, and then the domains of the overall rows if there are any.
    """
    domains, is_corrected = domain_sets[0], request.variance == "bell_mccaffrey"
    if is_corrected:
        check_correctable(domains.source, domains.design)
    method = uncorrected(request.variance)
    variance = variance_of(domains, statistic, method, full=request.covariance)
    if is_corrected:
        return corrected_estimates(
            domains.source,
            domains.design,
            statistic.linear,
            variance,
            denominators=statistic.denominators or row_sets(statistic.linear, statistic.weight),
            is_total=statistic.is_total,
        )
    if not statistic.needs_replicates:
        _warn_of_dominant_strata(domain_sets, statistic, variance, request)
    return variance


def _warn_of_dominant_strata(
    domain_sets: Sequence[Domains], statistic: Statistic, variance: Variance, request: Request
) -> None:
    domains = domain_sets[0]
    signs = FewDof.of(domains.source, domains.design, statistic.linear, variance, variance.dof)
    if signs is None:
        return
    found, first = signs.dominated_by_spread() & ~_has_few_cases(statistic), 0
    # A standardised estimate spans several domains, and gives their weights other sizes.
    for each in domain_sets if request.standardize is None else ():
        own = statistic.domain - first
        found |= signs.dominated_by_weights(each.codes, np.where(own < len(each), own, -1).clip(-1))
        first += len(each)
    found &= variance.variance > (_ROUNDING * statistic.estimate) ** 2
    if found.any():
        cause = "one stratum of few PSUs dominates the variance"
        warn_of_few_dof(groups_named(statistic.labels, found), cause)


def _has_few_cases(statistic: Statistic) -> Mask:
    """The shares and counts of a rare trait, whose few cases fall in one stratum by chance."""
    if statistic.simple_variance is None or statistic.weight is None:
        return np.zeros(len(statistic.estimate), bool)
    scale, n = statistic.weight if statistic.is_total else 1, statistic.n
    with np.errstate(all="ignore"):
        share = statistic.estimate / scale
        spread = statistic.simple_variance * (n - 1) / scale**2
        return np.isclose(spread, share * (1 - share), atol=0) & (n * spread < _FEW_CASES)
