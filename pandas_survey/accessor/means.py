"""The verbs that estimate means, totals and ratios."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Mapping

    import pandas as pd

    from pandas_survey.estimation.request import DesignEffect
    from pandas_survey.frame.grouping import By
    from pandas_survey.frame.names import Names
    from pandas_survey.frame.where import Where
    from pandas_survey.variance.replicate_formula import VarianceMethod


class MeanVerbs(Verbs):
    """Means, totals and ratios."""

    def mean(
        self,
        columns: Names,
        *,
        by: By = None,
        overall: bool = False,
        dropna: bool = True,
        where: Where = None,
        conf_level: float = 0.95,
        deff: DesignEffect = False,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
        standardize: Mapping[Any, Any] | None = None,
    ) -> pd.DataFrame:
        """Estimate the population mean of each column, in each domain.

        The estimate is Σwy/Σw. A missing value takes its row out of that one variable's domain.
        A domain whose rows lie in one PSU gets a warning, and NaN for its standard error.

        Parameters
        ----------
        columns : column name or list of names
            The numeric or boolean columns to average.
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
        deff : bool or "replace", default False
            Add the design effect, `deff`: the variance over that of a simple random sample of the
            same size. "replace" compares with sampling with replacement, even under an fpc.
        variance : {"taylor", "replicates", "bell_mccaffrey"}, optional
            How to estimate the variance. The default is replicates if the design has them.
            "bell_mccaffrey" is for an estimate whose variance a few PSUs dominate.
        covariance : bool, default False
            Keep the covariance of the table's rows (at most 2,000), for `contrast()` and
            `covariance()`.
        standardize : dict, optional
            ``{column: {class: population}}``. Estimate within each class, then average with the
            standard population's shares, as for an age-adjusted rate. It cannot go with `deff`.

        Returns
        -------
        DataFrame
            A row for each domain and column: the `by` keys, `variable`, `estimate`, its standard
            error `se`, the limits `ci_low` and `ci_high`, `cv` (`se` over the estimate's size), the
            degrees of freedom `dof`, and `n`, the number of weighted rows used.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.mean("api00").round(2)
          variable  estimate    se  ci_low  ci_high    cv  dof    n
        0    api00    662.29  9.41  643.73   680.84  0.01  197  200
        >>> poor = schools.survey.mean("api00", by="stype", where="meals > 50")
        >>> poor[["stype", "estimate", "se", "n"]].round(2)
          stype  estimate     se   n
        0     E    574.17  11.68  48
        1     H    490.75  22.49   8
        2     M    547.88  16.57  24
        """
        from pandas_survey.estimation.estimates import mean
        from pandas_survey.estimation.request import Request

        request = Request(
            by=by,
            overall=overall,
            dropna=dropna,
            where=where,
            conf_level=conf_level,
            deff=deff,
            variance=variance,
            covariance=covariance,
            standardize=standardize,
        )
        return mean(self._source, columns, request)

    def total(
        self,
        columns: Names,
        *,
        by: By = None,
        overall: bool = False,
        dropna: bool = True,
        where: Where = None,
        conf_level: float = 0.95,
        deff: DesignEffect = False,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """Estimate the population total of each column, in each domain.

        The estimate is Σwy, so the weights must add up to the population's size. A missing value
        takes its row out of that one variable's domain, and so adds nothing to the total.

        Parameters
        ----------
        columns : column name or list of names
            The numeric or boolean columns to add up.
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
        deff : bool or "replace", default False
            Add the design effect, `deff`: the variance over that of a simple random sample of the
            same size. "replace" compares with sampling with replacement, even under an fpc.
        variance : {"taylor", "replicates", "bell_mccaffrey"}, optional
            How to estimate the variance. The default is replicates if the design has them.
            "bell_mccaffrey" is for an estimate whose variance a few PSUs dominate.
        covariance : bool, default False
            Keep the covariance of the table's rows (at most 2,000), for `contrast()` and
            `covariance()`.

        Returns
        -------
        DataFrame
            A row for each domain and column: the `by` keys, `variable`, then `estimate`, `se`,
            `ci_low`, `ci_high`, `cv`, `dof` and `n`, as in `mean()`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> pupils = schools.survey.total("enroll", by="stype")
        >>> pupils[["stype", "estimate", "se"]].round(0)
          stype   estimate       se
        0     E  1842584.0  72581.0
        1     H   997129.0  69239.0
        2     M   847465.0  55503.0
        """
        from pandas_survey.estimation.estimates import total
        from pandas_survey.estimation.request import Request

        request = Request(
            by=by,
            overall=overall,
            dropna=dropna,
            where=where,
            conf_level=conf_level,
            deff=deff,
            variance=variance,
            covariance=covariance,
        )
        return total(self._source, columns, request)

    def ratio(
        self,
        numerator: Names,
        denominator: Names,
        *,
        by: By = None,
        overall: bool = False,
        dropna: bool = True,
        where: Where = None,
        conf_level: float = 0.95,
        deff: DesignEffect = False,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
        standardize: Mapping[Any, Any] | None = None,
    ) -> pd.DataFrame:
        """Estimate the ratio of two population totals, in each domain.

        The estimate is Σwy/Σwx, over the rows that have both y and x.

        Parameters
        ----------
        numerator : column name or list of names
            The columns y.
        denominator : column name or list of names
            The columns x. Each numerator is paired with each denominator.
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
        deff : bool or "replace", default False
            Add the design effect, `deff`: the variance over that of a simple random sample of the
            same size. "replace" compares with sampling with replacement, even under an fpc.
        variance : {"taylor", "replicates", "bell_mccaffrey"}, optional
            How to estimate the variance. The default is replicates if the design has them.
            "bell_mccaffrey" is for an estimate whose variance a few PSUs dominate.
        covariance : bool, default False
            Keep the covariance of the table's rows (at most 2,000), for `contrast()` and
            `covariance()`.
        standardize : dict, optional
            ``{column: {class: population}}``. Estimate within each class, then average with the
            standard population's shares, as for an age-adjusted rate. It cannot go with `deff`.

        Returns
        -------
        DataFrame
            A row for each domain and pair: the `by` keys, `variable` (as "y/x"), then `estimate`,
            `se`, `ci_low`, `ci_high`, `cv`, `dof` and `n`, as in `mean()`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> growth = schools.survey.ratio("api00", "api99", by="stype")
        >>> growth[["stype", "variable", "estimate", "se"]].round(4)
          stype     variable  estimate      se
        0     E  api00/api99    1.0606  0.0049
        1     H  api00/api99    1.0137  0.0054
        2     M  api00/api99    1.0433  0.0052
        """
        from pandas_survey.estimation.estimates import ratio
        from pandas_survey.estimation.request import Request

        request = Request(
            by=by,
            overall=overall,
            dropna=dropna,
            where=where,
            conf_level=conf_level,
            deff=deff,
            variance=variance,
            covariance=covariance,
            standardize=standardize,
        )
        return ratio(self._source, numerator, denominator, request)
