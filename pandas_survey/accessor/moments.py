"""The verbs that estimate spread and correlation."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    import pandas as pd

    from pandas_survey.frame.grouping import By
    from pandas_survey.frame.names import Names
    from pandas_survey.frame.where import Where
    from pandas_survey.variance.replicate_formula import VarianceMethod


class MomentVerbs(Verbs):
    """Variances, standard deviations and correlations."""

    def var(
        self,
        columns: Names,
        *,
        by: By = None,
        overall: bool = False,
        dropna: bool = True,
        where: Where = None,
        conf_level: float = 0.95,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """Estimate the population variance of each column, in each domain.

        The estimate is n/(n − 1) · Σw(y − ȳ)²/Σw, as in R's ``svyvar``. It measures how the values
        spread, not how precise their mean is. A domain with one row has no estimate.

        Parameters
        ----------
        columns : column name or list of names
            The numeric columns.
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
        >>> schools.survey.var("api00")[["variable", "estimate", "se"]].round(0)
          variable  estimate      se
        0    api00   15191.0  1256.0
        """
        from pandas_survey.estimation.moments import var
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
        return var(self._source, columns, request)

    def std(
        self,
        columns: Names,
        *,
        by: By = None,
        overall: bool = False,
        dropna: bool = True,
        where: Where = None,
        conf_level: float = 0.95,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """Estimate the population standard deviation of each column, in each domain.

        The estimate is the square root of `var()`.

        Parameters
        ----------
        columns : column name or list of names
            The numeric columns.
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
        >>> schools.survey.std("api00", by="stype")[["stype", "estimate", "se"]].round(1)
          stype  estimate   se
        0     E     125.2  6.5
        1     H     109.3  8.7
        2     M     117.6  9.9
        """
        from pandas_survey.estimation.moments import std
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
        return std(self._source, columns, request)

    def corr(
        self,
        columns: Names,
        *,
        by: By = None,
        overall: bool = False,
        dropna: bool = True,
        where: Where = None,
        conf_level: float = 0.95,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """Estimate Pearson's correlation of each pair of columns, in each domain.

        Each pair uses the rows that have both values. The interval is estimate ± t · se, so in a
        small domain it can pass −1 or 1.

        Parameters
        ----------
        columns : list of names
            Two or more numeric columns.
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
            A row for each domain and pair: the `by` keys, `variable`, `other`, then `estimate` and
            the rest, as in `mean()`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> pairs = schools.survey.corr(["api00", "meals", "ell"])
        >>> pairs[["variable", "other", "estimate", "se"]].round(3)
          variable  other  estimate     se
        0    api00  meals    -0.810  0.024
        1    api00    ell    -0.643  0.040
        2    meals    ell     0.747  0.033
        """
        from pandas_survey.estimation.moments import corr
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
        return corr(self._source, columns, request)
