"""The design-based t test of one mean, or of the difference between two."""

from dataclasses import asdict, dataclass
from operator import methodcaller

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_fraction, listed, shown, warn
from pandas_survey.estimation.contrasts import usable_variances
from pandas_survey.estimation.ratios import ColumnMeasure, ratio_statistic
from pandas_survey.frame.grouping import By
from pandas_survey.frame.keys import plain_labels
from pandas_survey.frame.names import Name
from pandas_survey.frame.numbers import is_number
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import Where
from pandas_survey.inference.conf_level import with_conf_level
from pandas_survey.inference.summary import Summarised, Summary, with_tests_as_text
from pandas_survey.regression.group_means import (
    groups_with_values,
    guarded_contrast,
    is_rounding,
    joint_variance,
)
from pandas_survey.variance.intervals import t_multiplier, two_sided_pvalue
from pandas_survey.variance.replicate_formula import VarianceMethod, uncorrected


@dataclass(frozen=True, repr=False)
class TTest(Summarised):
    """The result of ``ttest()``.

    Attributes
    ----------
    title : str
        What was tested.
    estimate : float
        The mean, or the second group's mean less the first's.
    se : float
        Its standard error.
    ci_low, ci_high : float
        Its confidence interval.
    statistic : float
        t = (estimate − value)/se.
    df : float
        The design's degrees of freedom, less 1 for two groups.
    pvalue : float
        The two-sided p-value.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
    >>> test = schools.survey.ttest("api00", by="awards")
    >>> round(test.estimate, 1), round(test.pvalue, 3)
    (44.7, 0.022)
    """

    title: str
    estimate: float
    se: float
    ci_low: float
    ci_high: float
    statistic: float
    df: float
    pvalue: float
    _conf_level: float = 0.95

    def tidy(self) -> pd.DataFrame:
        """The test as a table of one row.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``ci_low``, ``ci_high``, ``statistic``, ``df`` and
            ``pvalue``.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.ttest("api00", value=650).tidy().round(2)
           estimate    se  ci_low  ci_high  statistic     df  pvalue
        0    662.29  9.41  643.73   680.84       1.31  197.0    0.19
        """
        table = pd.DataFrame([asdict(self)]).drop(columns=["title", "_conf_level"])
        return with_conf_level(table, self._conf_level)

    def summary(self) -> Summary:
        """The test as it prints.

        Returns
        -------
        Summary
            It shows as text in a terminal, and as HTML in a notebook.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.ttest("api00", value=650).summary()
        t test of api00
        dof  197
        <BLANKLINE>
         estimate      se     t  pvalue  ci_low ci_high
           662.29  9.4089  1.31  0.1931  643.73  680.84
        """
        columns = ["estimate", "se", "statistic", "pvalue", "ci_low", "ci_high"]
        table = with_tests_as_text(self.tidy()[columns].set_axis([""]), "t")
        return Summary(self.title, [("dof", self.df)], [table])


def ttest(
    source: Source,
    column: Name,
    *,
    by: By,
    value: float,
    where: Where,
    variance: VarianceMethod | None,
    conf_level: float,
) -> TTest:
    """t = (estimate − value)/se, for a mean or for the second group's less the first's."""
    check_fraction("conf_level", conf_level)
    if isinstance(value, bool) or not is_number(value):
        raise SurveyError(f"value={shown(value)} must be a number.")
    domains = groups_with_values(
        source, column, methodcaller("numbers", column), by=by, where=where
    )
    if len(domains.by) > 1:
        raise SurveyError(
            f"A t test takes one key in by=, not {listed(domains.by)}. Pass one, or use glm()."
        )
    by = domains.by[0] if domains.by else None
    groups = plain_labels(domains.labels)
    if by is not None and len(groups) != 2:
        raise SurveyError(
            f"A t test compares two groups, and {shown(by)} has {listed(groups)}. Pick two with "
            "where=, or use glm()."
        )
    means = ratio_statistic(domains, column, ColumnMeasure(column))
    joint = joint_variance(domains, means, uncorrected(variance))
    signs = np.array([1.0] if len(groups) == 1 else [-1.0, 1.0])
    estimate = signs @ means.estimate
    labels, variances = pd.DataFrame({"variable": [column]}), signs @ joint.covariance @ signs
    if variances < 0:
        variances = usable_variances(
            labels, variances[None], uncorrelated=joint.variance.sum(), sizes=np.zeros(1)
        )[0]
    if variances > 0 and is_rounding(np.atleast_2d(variances), signs[None], means):
        variances = 0.0
    dof = joint.dof[0] + (1 - len(groups))
    if variances > 0:
        added, dof = guarded_contrast(column, domains, means, signs, joint, variance, dof=dof)
        variances += added
    se = np.sqrt(variances)
    if se == 0 or (dof <= 0 and se > 0):
        warn(
            f"{shown(column)} does not vary, is fixed by calibration, or has no degrees of "
            "freedom, so there is no test."
        )
    statistic = (estimate - value) / (np.nan if se == 0 else se)
    half_width = se * t_multiplier(conf_level, dof)
    title = f"t test of {column}"
    if by is not None:
        title += f" by {by}: {shown(groups[1])} less {shown(groups[0])}"
    return TTest(
        title=title,
        estimate=float(estimate),
        se=float(se),
        ci_low=float(estimate - half_width),
        ci_high=float(estimate + half_width),
        statistic=float(statistic),
        df=float(dof),
        pvalue=float(two_sided_pvalue(statistic, dof)),
        _conf_level=conf_level,
    )
