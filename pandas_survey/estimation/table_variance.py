"""The variance of a table of estimates, whose rows can each have their own degrees of freedom."""

from collections.abc import Sequence

from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.request import Request
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.estimation.uncertainty import variance_of
from pandas_survey.variance.bell_mccaffrey import check_correctable, corrected_estimates
from pandas_survey.variance.replicate_formula import uncorrected
from pandas_survey.variance.result import Variance
from pandas_survey.variance.unit_information import row_sets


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
    return variance
