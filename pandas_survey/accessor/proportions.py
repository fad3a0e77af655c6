"""The verbs that estimate the shares of categories."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Mapping

    import pandas as pd

    from pandas_survey.estimation.estimates import Share
    from pandas_survey.estimation.request import DesignEffect
    from pandas_survey.frame.grouping import By
    from pandas_survey.frame.names import Name, Names
    from pandas_survey.frame.where import Where
    from pandas_survey.variance.intervals import ProportionInterval
    from pandas_survey.variance.replicate_formula import VarianceMethod


class ProportionVerbs(Verbs):
    """Proportions, and two-way tables of them."""

    def proportion(
        self,
        column: Names,
        *,
        ci: ProportionInterval = "logit",
        n_category: bool = False,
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
        """Estimate the population share of each value of a column, in each domain.

        A share is the weight of the rows that have the value, over that of the rows that have any.
        A value that a domain lacks still gets a row, with the share 0.

        Parameters
        ----------
        column : column name or list of names
            The columns of categories. Each column's shares add up to 1 in each domain.
        ci : {"logit", "korn_graubard", "wilson", "wald"}, default "logit"
            The kind of interval. "korn_graubard" is Clopper and Pearson's at the effective sample
            size, and suits rare categories. "wald" is p ± t·se, and may pass 0 or 1.
        n_category : bool, default False
            Add the column `n_category`: how many of the `n` rows are in the category, unweighted.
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
            A row for each domain, column and value: the `by` keys, `variable`, `category`, then
            `estimate`, `se`, `ci_low`, `ci_high`, `cv`, `dof` and `n`, as in `mean()`. `n` counts
            the rows of the whole domain.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> nhanes = datasets.nhanes().survey.design("WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
        >>> shares = nhanes.survey.proportion("race")
        >>> shares[["category", "estimate", "se", "ci_low", "ci_high"]].round(3)
           category  estimate     se  ci_low  ci_high
        0         1     0.151  0.030   0.097    0.225
        1         2     0.657  0.034   0.583    0.725
        2         3     0.119  0.009   0.101    0.140
        3         4     0.073  0.011   0.053    0.099
        """
        from pandas_survey.estimation.estimates import proportion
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
        return proportion(self._source, column, request, ci=ci, n_category=n_category)

    def crosstab(
        self,
        row: Name,
        column: Name,
        *,
        share: Share = "cell",
        ci: ProportionInterval = "logit",
        n_category: bool = False,
        by: By = None,
        overall: bool = False,
        dropna: bool = True,
        where: Where = None,
        conf_level: float = 0.95,
        deff: DesignEffect = False,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """Estimate a two-way table of population shares or counts, in each domain.

        Rows that lack either value are left out. To test for independence, use `chisq()`.

        Parameters
        ----------
        row : column name
            The categories down the table.
        column : column name
            The categories across the table.
        share : {"cell", "row", "column", "count"}, default "cell"
            What adds up to 1: the whole table, each row, or each column. "count" gives each cell's
            weighted count instead of a share, with the interval estimate ± t·se.
        ci : {"logit", "korn_graubard", "wilson", "wald"}, default "logit"
            The kind of interval. "korn_graubard" is Clopper and Pearson's at the effective sample
            size, and suits rare categories. "wald" is p ± t·se, and may pass 0 or 1.
        n_category : bool, default False
            Add the column `n_category`: how many of the `n` rows are in the category, unweighted.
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
            A row for each domain and cell: the `by` keys, the two columns, `variable` (such as "row
            share"), then `estimate`, `se`, `ci_low`, `ci_high`, `cv`, `dof` and `n`, as in
            `mean()`. Use `pivot` to lay it out as a grid.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> table = schools.survey.crosstab("stype", "awards", share="row")
        >>> table[["stype", "awards", "estimate", "se"]].round(3)
          stype awards  estimate     se
        0     E     No      0.27  0.044
        1     E    Yes      0.73  0.044
        2     H     No      0.68  0.064
        3     H    Yes      0.32  0.064
        4     M     No      0.52  0.070
        5     M    Yes      0.48  0.070
        """
        from pandas_survey.estimation.estimates import crosstab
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
        return crosstab(
            self._source, row, column, request, share=share, ci=ci, n_category=n_category
        )
