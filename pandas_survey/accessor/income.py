"""The verbs that estimate inequality and poverty."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Sequence

    import pandas as pd

    from pandas_survey.estimation.income.inequality import InequalityMeasure
    from pandas_survey.frame.grouping import By
    from pandas_survey.frame.names import Names
    from pandas_survey.frame.where import Where
    from pandas_survey.variance.replicate_formula import VarianceMethod


class IncomeVerbs(Verbs):
    """Inequality, Lorenz curves and poverty."""

    def inequality(
        self,
        columns: Names,
        *,
        measure: InequalityMeasure = "gini",
        epsilon: float | None = None,
        by: By = None,
        overall: bool = False,
        dropna: bool = True,
        where: Where = None,
        conf_level: float = 0.95,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """Estimate an index of inequality of each column, within each domain.

        No income is dropped or changed. "gini" and "s80s20" take any income. "theil" refuses
        negative ones, as does "atkinson" with `epsilon` below 1. The others also refuse 0.

        Parameters
        ----------
        columns : column name or list of names
            The incomes.
        measure : {"gini", "theil", "mld", "atkinson", "s80s20"}, default "gini"
            Gini's index is ΣΣ w_i w_j abs(y_i − y_j) / (2 Σw Σwy). With r for an income over the
            mean, Theil's is the mean of r·log r, and the mean log deviation that of −log r.
            Atkinson's is 1 less the power mean of r of order 1 − ε. "s80s20" is the income of the
            richest fifth over that of the poorest fifth.
        epsilon : float, optional
            Atkinson's aversion to inequality ε, above 0. The default is 1.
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
            A row for each domain and column, with the columns of `mean()`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.inequality("enroll", by="stype")[["stype", "estimate", "se"]].round(3)
          stype  estimate     se
        0     E     0.216  0.015
        1     H     0.285  0.030
        2     M     0.248  0.026
        """
        from pandas_survey.estimation.income.inequality import inequality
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
        return inequality(self._source, columns, request, measure=measure, epsilon=epsilon)

    def lorenz(
        self,
        column: Names,
        q: float | Sequence[float],
        *,
        by: By = None,
        overall: bool = False,
        dropna: bool = True,
        where: Where = None,
        conf_level: float = 0.95,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """Estimate the share of each domain's income that its poorest `q` hold.

        The weight of the rows at the quantile is split, so that exactly `q` of the population is
        counted. Zero and negative incomes count as they are.

        Parameters
        ----------
        column : column name or list of names
            The incomes.
        q : float or list of floats
            The shares of the population, from 0 to 1. The table keeps their order.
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
            A row for each domain, column and level: the `by` keys, `variable`, `q`, then
            `estimate` and the rest, as in `mean()`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.lorenz("enroll", [0.5, 0.9])[["q", "estimate", "se"]].round(3)
             q  estimate     se
        0  0.5     0.270  0.009
        1  0.9     0.716  0.011
        """
        from pandas_survey.estimation.income.lorenz import lorenz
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
        return lorenz(self._source, column, q, request)

    def poverty(
        self,
        columns: Names,
        *,
        line: float | None = None,
        of_median: float | None = None,
        alpha: float = 0,
        by: By = None,
        overall: bool = False,
        dropna: bool = True,
        where: Where = None,
        conf_level: float = 0.95,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """Estimate the poverty rate, or another Foster–Greer–Thorbecke index, in each domain.

        The index is the mean of (1 − y/z)^α for incomes y strictly below the line z, and of 0 for
        the rest. A negative income counts as it is, so its gap is above 1.

        Parameters
        ----------
        columns : column name or list of names
            The incomes.
        line : float, optional
            A fixed poverty line. Give either this or `of_median`.
        of_median : float, optional
            The line as a fraction of the median, such as 0.6. The median is that of all the
            frame's rows, whatever `by` and `where` are, and its error is in the standard error.
            Stacked waves share one line, unless each has a column that is missing in the others.
        alpha : float, default 0
            0 gives the poverty rate, with a logit interval. 1 gives the poverty gap, and 2 the
            squared gap. Any power from 1 up is allowed.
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
            A row for each domain and column, with the columns of `mean()`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.poverty("enroll", of_median=0.6)[["estimate", "se"]].round(3)
           estimate     se
        0     0.132  0.027
        """
        from pandas_survey.estimation.income.poverty import poverty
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
        return poverty(self._source, columns, request, line=line, of_median=of_median, alpha=alpha)
