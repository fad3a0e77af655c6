"""A fitted conditional logit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.choice import comparisons, report, utilities
from pandas_survey.choice.effects import average_effects
from pandas_survey.choice.stored_results import StoredResults
from pandas_survey.choice.willingness_to_pay import priced_in
from pandas_survey.errors import SurveyError, check_flag
from pandas_survey.frame.names import Name
from pandas_survey.inference.summary import Summary
from pandas_survey.inference.tests import HypothesisTest


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ChoiceFit(StoredResults):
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
        table = self._coefficients.table(conf_level)
        ratios = np.exp(table[["estimate", "ci_low", "ci_high"]])
        return table.assign(**ratios, se=ratios["estimate"] * table["se"])

    def predict(self, data: pd.DataFrame | None = None, *, linear: bool = False) -> pd.Series:
        """Each row's probability of being chosen, if its case chooses one row.

        Parameters
        ----------
        data : DataFrame, optional
            One row per case and alternative. Default: the estimation sample.
        linear : bool, default False
            Give the utility x′β + z′α + offset, and not the probability.

        Returns
        -------
        Series
            On the data's index. NaN for rows outside the sample, or dropped for a missing value.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.asclogit("choice ~ gc + ttme", **options)
        >>> fit.predict(trips.head(4)).round(2).tolist()
        [0.08, 0.37, 0.17, 0.38]
        """
        check_flag("linear", linear)
        return utilities.predict(self._state, data, linear=linear)

    def marginal_effects(self, column: Name) -> pd.DataFrame:
        """The mean change in each alternative's probability per unit of a column, in `asclogit`.

        The mean is weighted, over all cases. Standard errors are by the delta method, and hold the
        covariates fixed.

        Parameters
        ----------
        column : column name
            A column that the model uses. A factor moves from its first level to each other one.

        Returns
        -------
        DataFrame
            `variable`, `changed` (the alternative whose value moves, or "all" for a case
            variable), `outcome` (the one whose probability responds), then as `tidy`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.asclogit("choice ~ gc + ttme", **options)
        >>> fit.marginal_effects("gc")[["changed", "outcome", "estimate", "se"]].head(2).round(4)
          changed outcome  estimate      se
        0     air     air   -0.0020  0.0006
        1     air     bus    0.0003  0.0001
        """
        return average_effects(self._state, self._coefficients, column, elasticity=False)

    def elasticities(self, column: Name) -> pd.DataFrame:
        """The mean of ∂log P/∂log value, for each alternative's probability P, in `asclogit`.

        Parameters
        ----------
        column : column name
            A numeric column that the model uses.

        Returns
        -------
        DataFrame
            As `marginal_effects`, over the cases that offer both `changed` and `outcome`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.asclogit("choice ~ gc + ttme", **options)
        >>> fit.elasticities("gc")[["changed", "outcome", "estimate", "se"]].head(2).round(2)
          changed outcome  estimate    se
        0     air     air     -1.16  0.32
        1     air     bus      0.46  0.14
        """
        return average_effects(self._state, self._coefficients, column, elasticity=True)

    def willingness_to_pay(
        self, cost: str, terms: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """What one more unit of each term is worth in units of cost: −b/b_cost.

        Parameters
        ----------
        cost : str
            The name of the cost's coefficient.
        terms : str or list of str, optional
            The names of the coefficients to price. Default: all others.

        Returns
        -------
        DataFrame
            As `tidy`, with standard errors by the delta method.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.asclogit("choice ~ gc + ttme", **options)
        >>> fit.willingness_to_pay("gc", "ttme")[["term", "estimate", "se"]].round(2)
           term  estimate    se
        0  ttme     -6.15  1.84
        """
        return priced_in(self._coefficients, cost, terms).table()

    def lr_test(self, other: "ChoiceFit") -> HypothesisTest:
        """The likelihood-ratio test against a model that this one nests, or that nests it.

        Parameters
        ----------
        other : ChoiceFit
            A fit on the same cases, choices and weights. Both fits need `vce="oim"`. It is for you
            to know that one model nests the other: the formulas are not compared.

        Returns
        -------
        HypothesisTest
            Twice the gain in log-likelihood, chi-squared on the difference in `rank`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> larger = trips.survey.clogit("choice ~ gc + ttme", group="individual")
        >>> test = larger.lr_test(trips.survey.clogit("choice ~ gc", group="individual"))
        >>> round(test.statistic, 1), test.df
        (21.0, 1)
        """
        if not isinstance(other, ChoiceFit):
            raise SurveyError("lr_test() compares two results of asclogit() or clogit().")
        return comparisons.likelihood_ratio(self._state, other._state)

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

    def _overall_test(self) -> HypothesisTest | None:
        try:
            return self.wald_test()
        except SurveyError:
            return None
