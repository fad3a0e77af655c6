"""All the verbs of descriptive estimates. Those that are not functions of totals are here."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.distributions import DistributionVerbs
from pandas_survey.accessor.estimate_tables import EstimateTableVerbs
from pandas_survey.accessor.flags import FlagVerbs
from pandas_survey.accessor.imputations import ImputationVerbs
from pandas_survey.accessor.income import IncomeVerbs
from pandas_survey.accessor.means import MeanVerbs
from pandas_survey.accessor.moments import MomentVerbs
from pandas_survey.accessor.proportions import ProportionVerbs
from pandas_survey.accessor.tables import TableVerbs

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    import pandas as pd

    from pandas_survey.estimation.quantiles import QuantileInterval
    from pandas_survey.frame.grouping import By
    from pandas_survey.frame.names import Names
    from pandas_survey.frame.where import Where
    from pandas_survey.variance.replicate_formula import VarianceMethod


class EstimationVerbs(
    TableVerbs,
    MeanVerbs,
    MomentVerbs,
    DistributionVerbs,
    IncomeVerbs,
    ProportionVerbs,
    ImputationVerbs,
    EstimateTableVerbs,
    FlagVerbs,
):
    """The verbs that give tidy tables of estimates, and those that work on such tables."""

    def quantile(
        self,
        column: Names,
        q: float | Sequence[float],
        *,
        ci: QuantileInterval = "woodruff",
        by: By = None,
        overall: bool = False,
        dropna: bool = True,
        where: Where = None,
        conf_level: float = 0.95,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """Estimate population quantiles of each column, in each domain.

        The estimate is the smallest value at which the weighted CDF reaches `q`. It is always one
        of the column's values: there is no interpolation.

        Parameters
        ----------
        column : column name or list of names
            The numeric columns.
        q : float or list of floats
            The levels, from 0 to 1. The median is 0.5.
        ci : {"woodruff", "replicates"}, default "woodruff"
            "woodruff" takes the interval of the share at or below the quantile, and maps it through
            the CDF; `se` is its width over 2t. "replicates" recomputes the quantile on each
            replicate, which is not consistent with a jackknife.
        by : column name, Series or list of them, optional
            The keys whose values form the domains: anything that ``groupby`` takes.
        overall : bool, default False
            Add last rows, labelled "Overall", that hold the estimates without `by`.
        dropna : bool, default True
            Leave rows with a missing key out of the `by` groups. False gives them a group.
        where : str, boolean mask or callable, optional
            The rows to estimate from: a query such as ``"age >= 16"``, a mask, or a function of the
            frame that returns one. The other rows' PSUs still count in the variance.
        conf_level : float, default 0.95
            The confidence level of the interval.
        variance : {"taylor", "replicates", "bell_mccaffrey"}, optional
            How to estimate the variance. The default is replicates if the design has them.
            "bell_mccaffrey" is for an estimate whose variance a few PSUs dominate.
        covariance : bool, default False
            Keep the covariance of the table's rows (at most 2,000), for `contrast()` and
            `covariance()`.

        Returns
        -------
        DataFrame
            A row for each domain, column and level: the `by` keys, `variable`, `q`, then
            `estimate`, `se`, `ci_low`, `ci_high`, `cv`, `dof` and `n`, as in `mean()`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> quartiles = schools.survey.quantile("enroll", [0.25, 0.5, 0.75])
        >>> quartiles[["q", "estimate", "se", "ci_low", "ci_high"]].round(2)
              q  estimate     se  ci_low  ci_high
        0  0.25     334.0  15.47   304.0    365.0
        1  0.50     446.0  24.85   424.0    522.0
        2  0.75     660.0  30.42   619.0    739.0
        """
        from pandas_survey.estimation.quantiles import quantile
        from pandas_survey.estimation.request import Request

        request = Request(
            by=by,
            overall=overall,
            dropna=dropna,
            where=where,
            conf_level=conf_level,
            variance=variance,
            covariance=covariance,
        )
        return quantile(self._source, column, q, request, ci=ci)

    def apply(
        self,
        func: Callable[[pd.DataFrame, pd.Series], Any],
        *,
        by: By = None,
        overall: bool = False,
        dropna: bool = True,
        where: Where = None,
        conf_level: float = 0.95,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """Estimate any statistic that you can compute, with its variance from replicates.

        The function runs on each domain, under the weight and then under every replicate weight.
        The design must have replicates: declare them, or make them with `brr()`, `jackknife()`,
        `bootstrap()` or `sdr()`.

        Parameters
        ----------
        func : callable
            ``func(frame, weights)`` gets a domain's rows and a Series of their weights, some of
            which may be 0. It returns a number, or a Series or dict of named numbers. It must deal
            with missing values itself. A number that ignores `weights` is the same in every
            replicate, so it gets a warning and no standard error.
        by : column name, Series or list of them, optional
            The keys whose values form the domains: anything that ``groupby`` takes.
        overall : bool, default False
            Add last rows, labelled "Overall", that hold the estimates without `by`.
        dropna : bool, default True
            Leave rows with a missing key out of the `by` groups. False gives them a group.
        where : str, boolean mask or callable, optional
            The rows to estimate from: a query such as ``"age >= 16"``, a mask, or a function of the
            frame that returns one. The other rows' PSUs still count in the variance.
        conf_level : float, default 0.95
            The confidence level of the interval.
        covariance : bool, default False
            Keep the covariance of the table's rows (at most 2,000), for `contrast()` and
            `covariance()`.

        Returns
        -------
        DataFrame
            A row for each domain and number: the `by` keys, `variable` (the number's name, or else
            the function's), then `estimate`, `se`, `ci_low`, `ci_high`, `cv`, `dof` and `n`, as in
            `mean()`.

        Examples
        --------
        >>> import numpy as np
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools("cluster").survey.design("pw", psu="dnum", fpc="fpc")
        >>> def geometric_mean(frame, weights):
        ...     return np.exp(np.average(np.log(frame["enroll"]), weights=weights))
        >>> size = schools.survey.jackknife().survey.apply(geometric_mean)
        >>> size[["variable", "estimate", "se", "dof"]].round(1)
                 variable  estimate    se  dof
        0  geometric_mean     469.4  31.8   14
        """
        from pandas_survey.estimation.custom import apply
        from pandas_survey.estimation.request import Request

        request = Request(
            by=by,
            overall=overall,
            dropna=dropna,
            where=where,
            conf_level=conf_level,
            covariance=covariance,
        )
        return apply(self._columns, func, request)
