"""The one path from a verb's options to its domains, and from a statistic to its table."""

import numpy as np
import pandas as pd

from pandas_survey.errors import warn
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.request import Request
from pandas_survey.estimation.standardize import domains_by_class, standard_of, standardized
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.estimation.table import tidy
from pandas_survey.estimation.uncertainty import variance_of
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.intervals import ProportionInterval, proportion_interval


class Tabulator:
    """Carries out a request: compute a statistic on `domains`, and pass it to `table`.

    Under standardize=, `domains` are split by class, and `table` averages over the classes.
    """

    def __init__(self, source: Source, request: Request) -> None:
        self._request = request
        self._standard = standard_of(source, request)
        if self._standard is None:
            self.domains = Domains(source, request.by, request.where)
        else:
            self.domains = domains_by_class(source, request, self._standard)

    def table(self, statistic: Statistic, *, ci: ProportionInterval | None = None) -> pd.DataFrame:
        """The tidy table, with Student's interval unless `ci` names one for proportions."""
        request = self._request
        if self._standard is not None:
            statistic = standardized(self.domains, statistic, self._standard, request.variance)
        variance = variance_of(self.domains, statistic, request.variance, full=request.covariance)
        interval = None
        if ci is not None:
            se = np.sqrt(variance.variance)
            interval = proportion_interval(
                ci, statistic.estimate, se, variance.dof, statistic.n, request.conf_level
            )
        return tidy(
            statistic.labels,
            statistic.estimate,
            variance,
            statistic.n,
            request.conf_level,
            interval=interval,
            deff=self._design_effect(statistic, variance.variance) if request.deff else None,
        )

    def _design_effect(self, statistic: Statistic, variance: Floats) -> Floats:
        """The variance over that of a simple random sample, which an fpc shrinks by 1 − n/Σw."""
        assert statistic.weight is not None and statistic.simple_variance is not None
        # Without an fpc the weights may be normalised, and Σw is then no population size.
        has_fpc = self.domains.design.has_fpc and self._request.deff != "replace"
        with np.errstate(all="ignore"):
            unsampled = 1 - statistic.n / statistic.weight if has_fpc else np.ones(len(variance))
            simple_variance = statistic.simple_variance * unsampled
            design_effect = variance / np.where(simple_variance > 0, simple_variance, np.nan)
        if (unsampled <= 0).any():
            warn(
                f"There is no design effect for {groups_named(statistic.labels, unsampled <= 0)}: "
                "with an fpc, the weights must add up to more than the sample size. Use "
                "deff='replace' to compare with sampling with replacement."
            )
        return design_effect
