"""The verbs for regression and tests."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from pandas_survey.frame.names import Name
    from pandas_survey.frame.where import Where
    from pandas_survey.inference.tests import HypothesisTest
    from pandas_survey.regression.result import GlmFit
    from pandas_survey.regression.ttest import TTest
    from pandas_survey.variance.replicate_formula import VarianceMethod


class RegressionVerbs(Verbs):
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
    ) -> GlmFit:
        """Solve Σ w x (y − μ) μ′/V(μ) = 0, with design-based standard errors.

        Rows that lack a variable leave the domain, and the summary counts them.

        link: gaussian takes identity (the default) or log; binomial logit or probit; poisson log;
            gamma inverse, log or identity.
        offset: a column added to the linear predictor.
        """
        from pandas_survey.regression.glm import glm

        return glm(self._source, formula, family, link, where, offset, variance, conf_level)

    def chisq(
        self,
        row: Name,
        column: Name,
        *,
        where: Where = None,
        variance: VarianceMethod | None = None,
    ) -> HypothesisTest:
        """Rao and Scott's second-order F test that two columns are independent."""
        from pandas_survey.regression.chisq import chisq

        return chisq(self._columns, row, column, where, variance)

    def ttest(
        self,
        column: Name,
        *,
        by: Name | None = None,
        value: float = 0.0,
        where: Where = None,
        variance: VarianceMethod | None = None,
        conf_level: float = 0.95,
    ) -> TTest:
        """Test that a mean, or the second `by` group's mean less the first's, equals `value`."""
        from pandas_survey.regression.ttest import ttest

        return ttest(self._columns, column, by, value, where, variance, conf_level)
