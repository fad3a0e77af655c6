"""The one path from a verb's options to its domains, and from a statistic to its table."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pandas_survey.errors import warn
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.effective_size import attach_sizes, standardized_size
from pandas_survey.estimation.no_variance import with_true_zeros_only
from pandas_survey.estimation.overall import with_overall
from pandas_survey.estimation.request import Request
from pandas_survey.estimation.standardize import domains_by_class, standard_of, standardized
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.estimation.table import tidy
from pandas_survey.estimation.table_variance import table_variance
from pandas_survey.frame.grouping import groupers_of, names_of
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name, Names, as_names
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.intervals import ProportionInterval, proportion_interval


class Tabulator:
    """Carries out a request: pass `tabulate` a function that computes a statistic on domains.

    Under standardize=, the domains are split by class, and the table averages over the classes.
    Under overall=True, the function is called again on domains without the `by` keys. The columns
    `within` are further keys, which the overall rows keep. `needed` is as for `Domains`.
    """

    def __init__(
        self,
        source: Source,
        request: Request,
        *,
        within: Sequence[Name] = (),
        needed: Sequence[Name] = (),
    ) -> None:
        self._request = request
        self._standard = standard_of(source, request)
        by = groupers_of(request.by, source, dropna=request.dropna)
        self.by = names_of(by)
        if self._standard is None:
            self.domains = Domains(source, [*by, *within], request.where, needed)
        else:
            self.domains = domains_by_class(
                source, [*by, *within], request.where, self._standard, needed
            )
        self.domain_sets = [self.domains]
        if request.overall and by:
            self.domain_sets.append(self.domains.without_first_keys(len(by)))

    @classmethod
    def of_each(cls, source: Source, request: Request, names: Names) -> "Tabulator":
        """For estimates of each of these columns apart."""
        variables = as_names(names, source.frame)
        return cls(source, request, needed=variables if len(variables) == 1 else ())

    def tabulate(
        self, compute: Callable[[Domains], Statistic], *, ci: ProportionInterval | None = None
    ) -> pd.DataFrame:
        """The tidy table, with Student's interval unless `ci` names one for proportions."""
        return self.table(*map(compute, self.domain_sets), ci=ci)

    def joined(self, statistics: Sequence[Statistic]) -> Statistic:
        """The table's rows, from a statistic on each of `domain_sets`."""
        parts = [
            statistic
            if self._standard is None
            else standardized(domains, statistic, self._standard, self._request.variance)
            for domains, statistic in zip(self.domain_sets, statistics, strict=True)
        ]
        return parts[0] if len(parts) == 1 else with_overall(parts[0], parts[1], self.by)

    def table(self, *statistics: Statistic, ci: ProportionInterval | None = None) -> pd.DataFrame:
        """As `tabulate`, from a statistic on each of `domain_sets`."""
        request, statistic = self._request, self.joined(statistics)
        variance = table_variance(self.domain_sets, statistic, request)
        variance = with_true_zeros_only(statistic, variance)
        interval = size = None
        if statistic.binomial_variance is not None:
            size = standardized_size(statistic.binomial_variance, variance.variance, statistic.n)
        if ci is not None:
            se = np.sqrt(variance.variance)
            interval = proportion_interval(
                ci,
                statistic.estimate,
                se,
                variance.dof,
                statistic.n,
                request.conf_level,
                effective_size=size,
            )
        table = tidy(
            statistic.labels,
            statistic.estimate,
            variance,
            statistic.n,
            request.conf_level,
            interval=interval,
            deff=self._design_effect(statistic, variance.variance) if request.deff else None,
        )
        if statistic.n_category is not None:
            table["n_category"] = statistic.n_category.astype(np.int64)
        if size is not None:
            attach_sizes(table, size)
        return table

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
