"""The verbs that estimate a domain's size, and the distribution of a column in it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Sequence

    import pandas as pd

    from pandas_survey.estimation.quantiles import QuantileInterval
    from pandas_survey.frame.grouping import By
    from pandas_survey.frame.names import Names
    from pandas_survey.frame.where import Where
    from pandas_survey.variance.intervals import ProportionInterval
    from pandas_survey.variance.replicate_formula import VarianceMethod


class DistributionVerbs(Verbs):
    """Counts, medians and distribution functions."""

    def count(
        self,
        *,
        by: By = None,
        overall: bool = False,
        dropna: bool = True,
        where: Where = None,
        conf_level: float = 0.95,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """Estimate the number of population units in each domain.

        The estimate is Σw, so the weights must add up to the population's size. The number of
        sample rows is in the column `n`.

        Parameters
        ----------
        by : column name, Series or list of them, optional
            The keys whose values form the domains: anything that ``groupby`` takes.
        overall : bool, default False
            Add last rows, labelled "Overall", that hold the estimates without `by`.
        dropna : bool, default True
            Leave rows with a missing key out of the `by` groups. False gives them a group.
        where : str, boolean mask or callable, optional
            The rows to estimate from, as in `mean()`.
        conf_level : float, default 0.95
            The confidence level of the interval.
        variance : {"taylor", "replicates", "bell_mccaffrey"}, optional
            How to estimate the variance. The default is replicates if the design has them.
            "bell_mccaffrey" is for an estimate whose variance a few PSUs dominate.
        covariance : bool, default False
            Keep the covariance of the table's rows, as in `mean()`.

        Returns
        -------
        DataFrame
            A row for each domain, with the columns of `mean()`. `variable` is "count".

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.count(by="awards")[["awards", "estimate", "se", "n"]].round(0)
          awards  estimate     se    n
        0     No    2236.0  213.0   87
        1    Yes    3958.0  213.0  113
        """
        from pandas_survey.estimation.estimates import count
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
        return count(self._source, request)

    def median(
        self,
        columns: Names,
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
        """Estimate the population median of each column, in each domain.

        This is ``quantile(columns, 0.5)``: the smallest value at which the weighted CDF reaches a
        half, with no interpolation.

        Parameters
        ----------
        columns : column name or list of names
            The numeric columns.
        ci : {"woodruff", "replicates"}, default "woodruff"
            How to find the interval and the standard error, as in `quantile()`.
        by : column name, Series or list of them, optional
            The keys whose values form the domains: anything that ``groupby`` takes.
        overall : bool, default False
            Add last rows, labelled "Overall", that hold the estimates without `by`.
        dropna : bool, default True
            Leave rows with a missing key out of the `by` groups. False gives them a group.
        where : str, boolean mask or callable, optional
            The rows to estimate from, as in `mean()`.
        conf_level : float, default 0.95
            The confidence level of the interval.
        variance : {"taylor", "replicates", "bell_mccaffrey"}, optional
            How to estimate the variance. The default is replicates if the design has them.
            "bell_mccaffrey" is for an estimate whose variance a few PSUs dominate.
        covariance : bool, default False
            Keep the covariance of the table's rows, as in `mean()`.

        Returns
        -------
        DataFrame
            A row for each domain and column, with the columns of `quantile()`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.median("enroll")[["variable", "estimate", "ci_low", "ci_high"]]
          variable  estimate  ci_low  ci_high
        0   enroll     446.0   424.0    522.0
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
        return quantile(self._source, columns, 0.5, request, ci=ci)

    def cdf(
        self,
        column: Names,
        at: float | Sequence[float],
        *,
        ci: ProportionInterval = "logit",
        by: By = None,
        overall: bool = False,
        dropna: bool = True,
        where: Where = None,
        conf_level: float = 0.95,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """Estimate the share of the population at or below each point, in each domain.

        Parameters
        ----------
        column : column name or list of names
            The numeric columns.
        at : float or list of floats
            The points. The table keeps their order.
        ci : str, default "logit"
            The kind of interval, as in `proportion()`.
        by : column name, Series or list of them, optional
            The keys whose values form the domains: anything that ``groupby`` takes.
        overall : bool, default False
            Add last rows, labelled "Overall", that hold the estimates without `by`.
        dropna : bool, default True
            Leave rows with a missing key out of the `by` groups. False gives them a group.
        where : str, boolean mask or callable, optional
            The rows to estimate from, as in `mean()`.
        conf_level : float, default 0.95
            The confidence level of the interval.
        variance : {"taylor", "replicates", "bell_mccaffrey"}, optional
            How to estimate the variance. The default is replicates if the design has them.
            "bell_mccaffrey" is for an estimate whose variance a few PSUs dominate.
        covariance : bool, default False
            Keep the covariance of the table's rows, as in `mean()`.

        Returns
        -------
        DataFrame
            A row for each domain, column and point: the `by` keys, `variable`, `at`, then
            `estimate` and the rest, as in `mean()`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.cdf("api00", [600, 800])[["at", "estimate", "se"]].round(3)
              at  estimate     se
        0  600.0     0.329  0.036
        1  800.0     0.846  0.029
        """
        from pandas_survey.estimation.cdf import cdf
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
        return cdf(self._source, column, at, request, ci=ci)
