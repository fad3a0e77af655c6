"""The design-based t test of one mean, or of the difference between two."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pandas_survey.design.lonely_strata import has_lonely_strata
from pandas_survey.errors import SurveyError, check_fraction, listed, shown, warn
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.estimates import values_of
from pandas_survey.estimation.ratios import ratio_statistic
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.estimation.uncertainty import variance_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import plain_labels
from pandas_survey.frame.names import Name, one_name
from pandas_survey.frame.numbers import is_number
from pandas_survey.frame.where import Where
from pandas_survey.inference.summary import Summarised, Summary, with_tests_as_text
from pandas_survey.regression.chisq import weighted_rows
from pandas_survey.variance.generated import variance_on_replicates
from pandas_survey.variance.intervals import t_multiplier, two_sided_pvalue
from pandas_survey.variance.replicate_formula import VarianceMethod, uses_replicates
from pandas_survey.variance.result import Variance
from pandas_survey.variance.taylor import taylor


@dataclass(frozen=True, repr=False)
class TTest(Summarised):
    """The result of `ttest()`. `estimate` is the mean, or the second group's less the first's."""

    title: str
    estimate: float
    se: float
    ci_low: float
    ci_high: float
    statistic: float
    df: float
    pvalue: float

    def tidy(self) -> pd.DataFrame:
        """The test as one row."""
        return pd.DataFrame([self._numbers()])

    def summary(self) -> Summary:
        """The test as text or HTML."""
        columns = ["estimate", "se", "statistic", "pvalue", "ci_low", "ci_high"]
        table = with_tests_as_text(self.tidy()[columns].set_axis([""]), "t")
        return Summary(self.title, [("dof", self.df)], [table])

    def _numbers(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if name != "title"}


def ttest(
    columns: Columns,
    column: Name,
    by: Name | None,
    value: float,
    where: Where,
    variance: VarianceMethod | None,
    conf_level: float,
) -> TTest:
    check_fraction("conf_level", conf_level)
    if isinstance(value, bool) or not is_number(value):
        raise SurveyError(f"value={shown(value)} must be a number.")
    used = weighted_rows(columns, where) & ~np.isnan(columns.numbers(column))
    if not used.any():
        raise SurveyError(f"No weighted row of the domain has a value of {shown(column)}.")
    domains = Domains(columns, one_name(by, columns.frame), used)
    groups = plain_labels(domains.labels)
    if by is not None and len(groups) != 2:
        raise SurveyError(
            f"A t test compares two groups, and {shown(by)} has {listed(groups)}. Pick two with "
            "where=, or use glm()."
        )
    means = ratio_statistic(domains, column, values_of(column))
    found = _joint_variance(domains, means, variance)
    signs = np.array([-1.0, 1.0])[-len(groups) :]
    estimate, se = signs @ means.estimate, np.sqrt(np.maximum(signs @ found.covariance @ signs, 0))
    dof = found.dof[0]
    dof += 1 - len(groups)
    if se == 0 or (dof <= 0 and se > 0):
        warn(f"{shown(column)} does not vary, or has no degrees of freedom, so there is no test.")
    statistic, margin = (estimate - value) / (se or np.nan), se * t_multiplier(conf_level, dof)
    title = f"t test of {column}"
    if by is not None:
        title += f" by {by}: {shown(groups[1])} less {shown(groups[0])}"
    numbers = estimate, se, estimate - margin, estimate + margin, statistic, dof
    return TTest(title, *map(float, (*numbers, two_sided_pvalue(statistic, dof))))


def _joint_variance(domains: Domains, means: Statistic, method: VarianceMethod | None) -> Variance:
    """The means' covariance, with dof and lonely strata counted over both groups as in glm()."""
    apart = variance_of(domains, means, method, full=True)
    if len(domains) == 1 or np.isnan(apart.variance).any():
        return apart
    both = np.zeros(2, int)
    linear = replace(means.linear, owner=both, rows_of=both)
    if not uses_replicates(domains.design, method):
        return taylor(domains.source, domains.design, linear, full=True)
    if not has_lonely_strata(domains.design):
        return apart
    deviations = means.deviations()
    return variance_on_replicates(domains.source, domains.design, linear, deviations, full=True)
