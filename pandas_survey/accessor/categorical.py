"""The verbs for regression on a response of several categories."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from typing import Any

    from pandas_survey.frame.where import Where
    from pandas_survey.regression.categorical.results import MlogitFit, OlogitFit
    from pandas_survey.variance.replicate_formula import VarianceMethod


class CategoricalVerbs(Verbs):
    """Multinomial and ordered logistic regression."""

    def mlogit(
        self,
        formula: str,
        *,
        base: Any = None,
        where: Where = None,
        variance: VarianceMethod | None = None,
        conf_level: float = 0.95,
        dof: float | None = None,
    ) -> MlogitFit:
        """Fit a multinomial logit, with design-based standard errors.

        Each category k but the base has an equation, log(P(y = k)/P(y = base)) = x′β_k. Rows that
        lack a variable leave the domain. Separation and an empty category are refused.

        Parameters
        ----------
        formula : str
            ``"response ~ predictors"``, as for `glm`. The response is a column of up to 200
            different values, with one row for each respondent.
        base : value, optional
            The category that the others are compared with. By default, the first in sorted order,
            or in a categorical column's own.
        where : str, boolean Series or callable, optional
            The domain: a query such as ``"age >= 18"``, a mask, or a function of the frame that
            gives one. The other rows still count in the design.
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
        MlogitFit
            It prints as a summary, and has ``odds_ratios()``, ``predict()`` and ``margins()``.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.mlogit("stype ~ meals", base="M").params.round(3)
        E:Intercept    1.138
        E:meals        0.007
        H:Intercept    0.527
        H:meals       -0.022
        dtype: float64
        """
        from pandas_survey.regression.categorical.fit import mlogit

        return mlogit(
            self._columns,
            formula,
            base=base,
            where=where,
            variance=variance,
            conf_level=conf_level,
            dof=dof,
        )

    def ologit(
        self,
        formula: str,
        *,
        where: Where = None,
        variance: VarianceMethod | None = None,
        conf_level: float = 0.95,
        dof: float | None = None,
    ) -> OlogitFit:
        """Fit an ordered logit, or proportional-odds model, with design-based standard errors.

        The model is P(y ≤ k) = expit(cut_k − x′β), as in R's ``svyolr``, so a positive slope moves
        people to higher categories. Rows that lack a variable leave the domain. Separation and an
        empty category are refused.

        Parameters
        ----------
        formula : str
            ``"response ~ predictors"``, as for `glm`. The response is a column of numbers or an
            ordered categorical, with up to 200 different values. Text has no order, and is refused.
        where : str, boolean Series or callable, optional
            The domain: a query such as ``"age >= 18"``, a mask, or a function of the frame that
            gives one. The other rows still count in the design.
        variance : {"taylor", "replicates", "bell_mccaffrey"}, optional
            By default, the replicates if the design has them, and else Taylor linearisation.
            "bell_mccaffrey" is for a coefficient that rests on a few PSUs.
        conf_level : float, default 0.95
            The level of the confidence intervals.
        dof : float, optional
            The degrees of freedom of the tests and intervals, in place of the design's less the
            number of slopes. With ``numpy.inf`` they use the normal distribution.

        Returns
        -------
        OlogitFit
            It has the slopes and then the cut points, and ``test_proportional_odds()``.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools["band"] = (schools["api00"] // 100).clip(5, 7)
        >>> fit = schools.survey.ologit("band ~ meals + ell")
        >>> fit.tidy()[["term", "estimate", "se"]].round(3)
            term  estimate     se
        0  meals    -0.070  0.012
        1    ell    -0.021  0.016
        2    5|6    -5.233  0.445
        3    6|7    -2.905  0.334
        """
        from pandas_survey.regression.categorical.fit import ologit

        return ologit(
            self._columns, formula, where=where, variance=variance, conf_level=conf_level, dof=dof
        )
