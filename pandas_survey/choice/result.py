"""A fitted conditional logit."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pandas_survey.choice import comparisons, report
from pandas_survey.choice.postestimation import Postestimation
from pandas_survey.errors import check_flag
from pandas_survey.inference.ratios import as_ratios
from pandas_survey.inference.summary import Summary
from pandas_survey.inference.tests import HypothesisTest


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ChoiceFit(Postestimation):
    """The result of `asclogit` or `clogit`.

    `params`, `bse`, `pvalues` and `conf_int()` describe the coefficients, as in statsmodels.
    `tidy()` has them in one table, and `summary()` prints them.

    It is immutable and picklable, and keeps a copy of the model's columns. A coefficient that is
    omitted, or fixed by a constraint, has the standard error 0 and no test.

    Attributes
    ----------
    nobs, n_cases : int
        The number of rows, and of cases or groups, that were used. Frequency weights count.
    n_clusters : int or None
        The number of clusters behind the standard errors. None for "oim" and under a design.
    vce : str
        The `vce` that was used, or "design, Taylor" or "design, replicates".
    llf, llnull : float
        The weighted log-likelihood at the estimates, and with all of a case's rows equally likely.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> fit = datasets.travel_mode().survey.clogit("choice ~ gc", group="individual")
    >>> fit.nobs, fit.n_cases, fit.vce, round(fit.llf, 1)
    (840, 210, 'oim', -280.6)
    """

    def odds_ratios(self, *, conf_level: float | None = None) -> pd.DataFrame:
        """The coefficients b as odds ratios, exp(b).

        Parameters
        ----------
        conf_level : float, optional
            The level of the intervals. Default: the fit's.

        Returns
        -------
        DataFrame
            As `tidy`, with the standard error exp(b)·se and the exponentials of b's limits.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> fit = datasets.travel_mode().survey.clogit("choice ~ gc", group="individual")
        >>> fit.odds_ratios()[["term", "estimate", "ci_low", "ci_high"]].round(3)
          term  estimate  ci_low  ci_high
        0   gc     0.985   0.979    0.992
        """
        return as_ratios(self._coefficients.table(conf_level), "odds ratio")

    def iia_test(self, drop: Any) -> HypothesisTest:
        """Hausman and McFadden's test of the independence of irrelevant alternatives (IIA).

        Under IIA, leaving alternatives out changes no coefficient. The fit must come from
        `asclogit`, with `vce="oim"` and no constraints.

        Parameters
        ----------
        drop : label or list of labels
            The alternatives to leave out. Two or more must remain, among them the base.

        Returns
        -------
        HypothesisTest
            Chi-squared. A small p-value speaks against IIA, and so against the model.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.asclogit("choice ~ gc + ttme", **options)
        >>> test = fit.iia_test("air")
        >>> round(test.statistic, 1), test.df
        (153.1, 4)
        """
        return comparisons.hausman_mcfadden(self._state, drop)

    def summary(
        self, *, odds_ratios: bool = False, header: bool = True, conf_level: float | None = None
    ) -> Summary:
        """The sample, the overall test and the table by alternative. Printing the fit shows this.

        Parameters
        ----------
        odds_ratios : bool, default False
            Show the table of `odds_ratios`, and not the coefficients.
        header : bool, default True
            Show the sample's size, the Wald test and the log-likelihood above the table.
        conf_level : float, optional
            The level of the intervals. Default: the fit's.

        Returns
        -------
        Summary
            Text in a terminal, and HTML in a notebook.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> fit = datasets.travel_mode().survey.clogit("choice ~ gc", group="individual")
        >>> fit.summary(odds_ratios=True, header=False)
        Conditional logit
        <BLANKLINE>
           odds ratio         se      z   pvalue   ci_low  ci_high
        gc    0.98548  0.0032878  -4.38  <0.0001  0.97906  0.99194
        """
        check_flag("odds_ratios", odds_ratios)
        check_flag("header", header)
        if odds_ratios:
            table = self._table(self.odds_ratios(conf_level=conf_level))
            table = table.rename(columns={"estimate": "odds ratio"})
        else:
            table = self._table(self._coefficients.table(conf_level))
        facts = report.header_of(self._state, self._overall_test()) if header else []
        return report.summary_of(self._state, table, header=facts, notes=self._notes())
