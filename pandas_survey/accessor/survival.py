"""The verbs for times to an event."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Sequence

    import pandas as pd

    from pandas_survey.frame.grouping import By
    from pandas_survey.frame.names import Name, Names
    from pandas_survey.frame.where import Where
    from pandas_survey.inference.tests import HypothesisTest
    from pandas_survey.survival.model import Ties
    from pandas_survey.survival.result import CoxFit
    from pandas_survey.variance.replicate_formula import VarianceMethod


class SurvivalVerbs(Verbs):
    """Survival curves, the log-rank test and Cox regression."""

    def kaplan_meier(
        self,
        time: Name,
        *,
        event: Name,
        at: float | Sequence[float] | None = None,
        start: Name | None = None,
        by: By = None,
        where: Where = None,
        conf_level: float = 0.95,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """Estimate the probability of having had no event by each time.

        This is the product of 1 − d/n over the event times so far, where d is the weight of the
        events and n the weight at risk. The interval is symmetric in log(−log S).

        Parameters
        ----------
        time : str
            The time of the event or of censoring, 0 or more.
        event : str
            A yes/no column: 1 or True for an event, and 0 or False for a censored time.
        at : number or list of numbers, optional
            The times at which to estimate. By default, each domain's event times. Past a domain's
            last observed time the estimate is NaN, with a warning, unless it has reached 0.
        start : str, optional
            The time of delayed entry. A row is at risk after it, up to and including its time.
        by : column name, Series or list of them, optional
            The keys whose values form the domains: anything that ``groupby`` takes.
        where : str, boolean Series or callable, optional
            The domain: a query such as ``"age >= 18"``, a mask, or a function of the frame that
            gives one. The other rows still count in the design.
        conf_level : float, default 0.95
            The confidence level of the interval.
        variance : {"taylor", "replicates"}, optional
            By default, the replicates if the design has them, and else Taylor linearisation.
        covariance : bool, default False
            Keep the covariance of the table's rows, as in `mean()`.

        Returns
        -------
        DataFrame
            A table of estimates, with a row for each domain and time, which is in ``at``. ``n``
            counts all the domain's rows that were used.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> people = datasets.follow_up().survey.design("weight", strata="stratum", psu="psu")
        >>> curve = people.survey.kaplan_meier("years", event="died", at=[5, 10])
        >>> curve[["at", "estimate", "se"]].round(3)
             at  estimate     se
        0   5.0     0.817  0.015
        1  10.0     0.691  0.014
        """
        from pandas_survey.estimation.request import Request
        from pandas_survey.survival.kaplan_meier import kaplan_meier

        request = Request(
            by=by, where=where, conf_level=conf_level, variance=variance, covariance=covariance
        )
        return kaplan_meier(self._columns, time, event=event, start=start, at=at, request=request)

    def logrank(
        self,
        time: Name,
        *,
        event: Name,
        by: By,
        start: Name | None = None,
        where: Where = None,
        variance: VarianceMethod | None = None,
        adjusted: bool = True,
    ) -> HypothesisTest:
        """Test that groups have the same survival curve.

        This design-based log-rank test sets each group's weighted events, less those expected,
        against their design-based covariance. With ``adjusted=False`` it is R's ``svylogrank``.

        Parameters
        ----------
        time : str
            The time of the event or of censoring, 0 or more.
        event : str
            A yes/no column: 1 or True for an event, and 0 or False for a censored time.
        by : column name, Series or list of them
            The keys whose values form the groups. A row with a missing key leaves the domain.
        start : str, optional
            The time of delayed entry. A row is at risk after it, up to and including its time.
        where : str, boolean Series or callable, optional
            The domain: a query such as ``"age >= 18"``, a mask, or a function of the frame that
            gives one. The other rows still count in the design.
        variance : {"taylor", "replicates"}, optional
            By default, the replicates if the design has them, and else Taylor linearisation.
        adjusted : bool, default True
            False leaves out the adjustment for the design's degrees of freedom, as R does. With few
            PSUs, that test rejects true hypotheses far too often.

        Returns
        -------
        HypothesisTest
            For q + 1 groups and the design's d degrees of freedom, F = W(d − q + 1)/(dq) on q and
            d − q + 1. Unadjusted, it is the Wald statistic W, as chi-squared on q.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> people = datasets.follow_up().survey.design("weight", strata="stratum", psu="psu")
        >>> people.survey.logrank("years", event="died", by="smoker")
        Log-rank test of years by smoker
        F(1, 45)  21.8613
        p-value   <0.0001
        """
        from pandas_survey.survival.logrank import logrank

        return logrank(
            self._columns,
            time,
            event=event,
            by=by,
            start=start,
            where=where,
            variance=variance,
            adjusted=adjusted,
        )

    def cox(
        self,
        formula: str,
        *,
        event: Name,
        start: Name | None = None,
        strata: Names | None = None,
        ties: Ties = "efron",
        where: Where = None,
        variance: VarianceMethod | None = None,
        conf_level: float = 0.95,
        dof: float | None = None,
    ) -> CoxFit:
        """Fit Cox's proportional hazards model, in which a row's hazard is λ(t) · exp(x′β).

        It maximises the weighted partial likelihood, as R's ``svycoxph`` does. A likelihood with
        no maximum, as when a category has no event, is refused.

        Parameters
        ----------
        formula : str
            The time of the event or of censoring, and the predictors: ``"years ~ age + C(race)"``.
        event : str
            A yes/no column: 1 or True for an event, and 0 or False for a censored time.
        start : str, optional
            The time of delayed entry. A row is at risk after it, up to and including its time.
        strata : str or list of str, optional
            Columns whose groups each have a baseline hazard λ of their own. They have nothing to
            do with the design's strata.
        ties : {"efron", "breslow"}, default "efron"
            How events at the same time are handled. R's default is Efron's, and Stata's Breslow's.
        where : str, boolean Series or callable, optional
            The domain: a query such as ``"age >= 18"``, a mask, or a function of the frame that
            gives one. The other rows still count in the design.
        variance : {"taylor", "replicates"}, optional
            By default, the replicates if the design has them, and else Taylor linearisation.
        conf_level : float, default 0.95
            The confidence level of the intervals.
        dof : float, optional
            The degrees of freedom of the tests and intervals, in place of the design's + 1 − the
            number of coefficients. With ``numpy.inf`` they use the normal distribution.

        Returns
        -------
        CoxFit
            The log hazard ratios, with their tests and predictions.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> people = datasets.follow_up().survey.design("weight", strata="stratum", psu="psu")
        >>> people.survey.cox("years ~ age + smoker", event="died").params.round(2).to_dict()
        {'age': 0.06, 'smoker': 0.59}
        """
        from pandas_survey.survival.cox import cox

        return cox(
            self._columns,
            formula,
            event=event,
            start=start,
            strata=strata,
            ties=ties,
            where=where,
            variance=variance,
            conf_level=conf_level,
            dof=dof,
        )
