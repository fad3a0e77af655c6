"""The verbs for regression and tests."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from pandas_survey.accessor.categorical import CategoricalVerbs
from pandas_survey.accessor.ranks import RankVerbs
from pandas_survey.errors import CallError

if TYPE_CHECKING:
    from collections.abc import Mapping
    from typing import Any

    import pandas as pd

    from pandas_survey.frame.grouping import By
    from pandas_survey.frame.names import Name
    from pandas_survey.frame.where import Where
    from pandas_survey.inference.tests import HypothesisTest
    from pandas_survey.regression.result import GlmFit
    from pandas_survey.regression.ttest import TTest
    from pandas_survey.variance.replicate_formula import VarianceMethod


class RegressionVerbs(CategoricalVerbs, RankVerbs):
    """Regression, and tests of means and of independence."""

    def glm(
        self,
        formula: str,
        *,
        family: Literal["gaussian", "binomial", "poisson", "gamma"] = "gaussian",
        link: Literal["identity", "log", "logit", "probit", "inverse"] | None = None,
        where: Where = None,
        offset: Name | None = None,
        variance: VarianceMethod | None = None,
        conf_level: float = 0.95,
        dof: float | None = None,
    ) -> GlmFit:
        """Fit a linear, logistic, Poisson or gamma regression, with design-based standard errors.

        The coefficients solve Σ w x (y − μ) μ′/V(μ) = 0, as in R's ``svyglm``. Rows that lack a
        variable leave the domain, and the summary counts them. A term that is collinear with
        earlier ones is omitted, with a warning. Tests and intervals use Student's t on the design's
        degrees of freedom, plus 1, less the number of coefficients.

        Parameters
        ----------
        formula : str
            ``"response ~ predictors"``, such as ``"y ~ age + C(race) + np.log(income)"``. Text and
            categorical columns enter as factors.
        family : {"gaussian", "binomial", "poisson", "gamma"}, default "gaussian"
            The distribution of the response. A binomial response is yes or no, or a proportion.
            R's quasibinomial and quasipoisson are "binomial" and "poisson" here.
        link : str, optional
            Gaussian takes "identity" or "log"; binomial "logit", "probit" or "log"; poisson "log";
            and gamma "inverse", "log" or "identity". The first of each is the default.
        where : str, boolean Series or callable, optional
            The domain: a query such as ``"age >= 18"``, a mask, or a function of the frame that
            gives one. The other rows still count in the design.
        offset : str, optional
            A column that is added to the linear predictor, such as the log of an exposure.
        variance : {"taylor", "replicates", "bell_mccaffrey"}, optional
            By default, the replicates if the design has them, and else Taylor linearisation.
            "bell_mccaffrey" is for a coefficient that rests on a few PSUs.
        conf_level : float, default 0.95
            The level of the confidence intervals.
        dof : float, optional
            The degrees of freedom of the tests and intervals, in place of the design's + 1 − the
            number of coefficients. With ``numpy.inf`` they use the normal distribution.

        Returns
        -------
        GlmFit
            It prints as a summary, and has ``tidy()``, ``wald_test()``, ``predict()`` and more.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.glm("api00 ~ ell + meals")
        Survey-weighted generalised linear model
        formula    api00 ~ ell + meals
        family     gaussian, identity link
        rows used  200
        variance   Taylor
        dof        195
        <BLANKLINE>
                  estimate      se       t   pvalue  ci_low  ci_high
        Intercept  823.858  8.7595   94.05  <0.0001  806.58  841.133
        ell         -0.506  0.3879   -1.30   0.1939   -1.27    0.259
        meals       -3.111  0.2758  -11.28  <0.0001   -3.65   -2.567

        A logistic regression, among elementary schools:

        >>> fit = schools.survey.glm("awards ~ meals", family="binomial", where="stype == 'E'")
        >>> fit.tidy()[["term", "estimate", "se"]].round(3)
                term  estimate     se
        0  Intercept     1.161  0.467
        1      meals    -0.003  0.008
        """
        from pandas_survey.regression.glm import glm

        return glm(
            self._source,
            formula,
            family=family,
            link=link,
            where=where,
            offset=offset,
            variance=variance,
            conf_level=conf_level,
            dof=dof,
        )

    def chisq(
        self,
        row: Name,
        column: Name | None = None,
        *,
        expected: Mapping[Any, float] | pd.Series | None = None,
        where: Where = None,
        variance: VarianceMethod | None = None,
    ) -> HypothesisTest:
        """Test that two categorical columns are independent, or that one has given shares.

        This is Rao and Scott's second-order F test, the default of R's ``svychisq``. Pearson's X²
        is divided by tr Δ, where Δ holds the design effects of the table's interactions. F has
        d = (tr Δ)²/tr Δ² degrees of freedom, and d times the design's in the denominator.

        Parameters
        ----------
        row : str
            The column whose values are the table's rows.
        column : str, optional
            The column whose values are the table's columns. A row that lacks either value leaves
            the domain.
        expected : dict or Series, optional
            In place of `column`: each category of `row` with its share, percentage or count under
            the null hypothesis. This is the goodness-of-fit test of R's ``svygofchisq``.
        where : str, boolean Series or callable, optional
            The domain: a query such as ``"age >= 18"``, a mask, or a function of the frame that
            gives one. The other rows still count in the design.
        variance : {"taylor", "replicates"}, optional
            By default, the replicates if the design has them, and else Taylor linearisation.

        Returns
        -------
        HypothesisTest
            F, or chi-squared with `expected`, its degrees of freedom and the p-value.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.chisq("stype", "awards")
        Rao-Scott test of stype by awards
        F(1.885, 371.372)  14.1694
        p-value            <0.0001
        >>> schools.survey.chisq("awards", expected={"No": 1, "Yes": 2})
        Rao-Scott goodness-of-fit test of awards
        chi2(1)  0.6496
        p-value  0.4203
        """
        from pandas_survey.regression.chisq import chisq
        from pandas_survey.regression.goodness_of_fit import goodness_of_fit

        if (column is None) == (expected is None):
            raise CallError(
                "chisq() needs either a second column or expected=. Call it as chisq(row, column), "
                "or as chisq(row, expected={'f': 0.51, 'm': 0.49})."
            )
        if column is None:
            return goodness_of_fit(self._source, row, expected, where=where, variance=variance)
        return chisq(self._source, row, column, where=where, variance=variance)

    def ttest(
        self,
        column: Name,
        *,
        by: By = None,
        value: float = 0.0,
        where: Where = None,
        variance: VarianceMethod | None = None,
        conf_level: float = 0.95,
    ) -> TTest:
        """Test a mean, or the difference between the means of two groups.

        The statistic is t = (estimate − value)/se, on the design's degrees of freedom, less 1 for
        two groups. The standard error allows for groups that share PSUs.

        Parameters
        ----------
        column : str
            The numeric column. Rows in which it is missing leave the domain.
        by : column name or Series, optional
            A column with two groups. The estimate is then the second group's mean less the
            first's, in sorted order.
        value : float, default 0
            The mean, or the difference, under the null hypothesis.
        where : str, boolean Series or callable, optional
            The domain: a query such as ``"age >= 18"``, a mask, or a function of the frame that
            gives one. The other rows still count in the design.
        variance : {"taylor", "replicates", "bell_mccaffrey"}, optional
            By default, the replicates if the design has them, and else Taylor linearisation.
            "bell_mccaffrey" is for an estimate whose variance a few PSUs dominate.
        conf_level : float, default 0.95
            The level of the confidence interval.

        Returns
        -------
        TTest
            The estimate with its interval, t and the two-sided p-value.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.ttest("api00", by="awards")
        t test of api00 by awards: 'Yes' less 'No'
        dof  196
        <BLANKLINE>
         estimate      se     t  pvalue  ci_low ci_high
           44.687  19.399  2.30  0.0223  6.4301  82.945
        """
        from pandas_survey.regression.ttest import ttest

        return ttest(
            self._source,
            column,
            by=by,
            value=value,
            where=where,
            variance=variance,
            conf_level=conf_level,
        )
