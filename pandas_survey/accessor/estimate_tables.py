"""The verbs that work on a table of estimates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Mapping

    import pandas as pd

    from pandas_survey.estimation.contrasts import Contrast
    from pandas_survey.frame.names import Name


class EstimateTableVerbs(Verbs):
    """Covariances, contrasts, differences and pooling."""

    def covariance(self) -> pd.DataFrame:
        """Give the covariance matrix of this table's estimates.

        The table must have been made with ``covariance=True``. Its rows may have been sorted or
        dropped since, but not edited.

        Returns
        -------
        DataFrame
            A square matrix. An estimate's label is its value in the label columns that vary in the
            table: a tuple if several do.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> means = schools.survey.mean(["api99", "api00"], covariance=True)
        >>> means.survey.covariance().round(1)
        variable  api99  api00
        variable
        api99      99.3   91.8
        api00      91.8   88.5
        """
        from pandas_survey.estimation.stored_covariance import covariance_frame

        return covariance_frame(self._columns.frame)

    def contrast(
        self,
        contrasts: Mapping[str, Contrast],
        *,
        null: float | Mapping[str, float] | None = None,
        conf_level: float = 0.95,
    ) -> pd.DataFrame:
        """Estimate differences, ratios or other functions of this table's estimates.

        Estimates from one sample are correlated, so their standard errors alone cannot give that of
        a difference. Make the table with ``covariance=True``. A contrast with the gradient g then
        has the variance g′Vg, on the smallest dof among the estimates that it uses.

        Parameters
        ----------
        contrasts : dict
            Maps each contrast's name to ``{label: coefficient}``, or to a function of the Series of
            estimates. The labels are those of `covariance()`.
        null : float or dict, optional
            The value that the p-value tests, for all contrasts or for some by name. By default it
            is the value that a contrast takes whenever its estimates are all equal, such as 1 for
            a ratio. If there is no such value, it is 0.
        conf_level : float, default 0.95
            The confidence level of the interval.

        Returns
        -------
        DataFrame
            A row for each contrast: `contrast`, `estimate`, `se`, `ci_low`, `ci_high`, `cv`, `dof`,
            and the two-sided `pvalue` of the hypothesis that the contrast equals `null`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> means = schools.survey.mean(["api99", "api00"], covariance=True)
        >>> changes = means.survey.contrast(
        ...     {"gain": {"api00": 1, "api99": -1}, "factor": lambda e: e["api00"] / e["api99"]}
        ... )
        >>> changes[["contrast", "estimate", "se"]].round(3)
          contrast  estimate     se
        0     gain    32.893  2.051
        1   factor     1.052  0.004
        """
        from pandas_survey.estimation.contrasts import contrast

        return contrast(self._columns.frame, contrasts, null=null, conf_level=conf_level)

    def difference(self, over: Name, *, base: Any = None, conf_level: float = 0.95) -> pd.DataFrame:
        """Estimate each level of one label less a base level, within all the other labels.

        This gives the change between waves, or a gap within each group. Make the table with
        ``covariance=True``. A difference a − b then has the variance V(a) + V(b) − 2 Cov(a, b), on
        the smaller dof of the two. The result keeps its own covariance, so a second `difference()`
        gives the change in a gap.

        Parameters
        ----------
        over : column name
            The label column whose levels are compared: one of `by`, or `variable`, `category`
            or `q`.
        base : label, optional
            The level to subtract. The default is the first in the table. A group that lacks it
            gets NaN, with a warning.
        conf_level : float, default 0.95
            The confidence level of the interval.

        Returns
        -------
        DataFrame
            A row for each of this table's rows but those of the base, in the same order: its
            labels, `estimate`, `se`, `ci_low`, `ci_high`, `cv`, `dof`, and the two-sided `pvalue`
            of the hypothesis that the difference is 0.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> means = schools.survey.mean(["api99", "api00"], by="stype", covariance=True)
        >>> gains = means.survey.difference("variable")
        >>> gains[["stype", "variable", "estimate", "se"]].round(2)
          stype variable  estimate    se
        0     E    api00     38.56  2.73
        1     H    api00      8.46  3.29
        2     M    api00     26.40  2.98
        >>> gains.survey.difference("stype", base="H")[["stype", "estimate", "se"]].round(2)
          stype  estimate    se
        0     E     30.10  4.28
        1     M     17.94  4.44
        """
        from pandas_survey.estimation.differences import difference

        return difference(self._columns.frame, over, base=base, conf_level=conf_level)

    def pool(self, over: Name, *, conf_level: float | None = None) -> pd.DataFrame:
        """Combine this table's estimates over imputations or plausible values, by Rubin's rules.

        The estimate is the mean of the m results, and its variance T = Ū + (1 + 1/m)B, where Ū is
        the mean of their variances and B the variance between them. The degrees of freedom are
        Barnard and Rubin's. Odds, rate and hazard ratios are pooled as logarithms, and chi-squared
        or F tests by Li, Meng, Raghunathan and Rubin's D₂.

        Parameters
        ----------
        over : column name
            The column that tells the imputations apart. Each estimate must appear once for each of
            its values.
        conf_level : float, optional
            The confidence level of the interval. By default, that of this table's own limits, or
            0.95 if neither its ``attrs`` nor its numbers show that.

        Returns
        -------
        DataFrame
            A row for each estimate: its labels, `estimate`, `se`, `ci_low`, `ci_high`, `cv`, `dof`
            and `missing_information`, (1 + 1/m)B/T; and `n`, `statistic`, `pvalue` and `deff` if
            this table has them. Tests give `statistic`, `df`, `df_denom` and `pvalue`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> scores = schools.assign(pv1=schools.api00 - 5, pv2=schools.api00, pv3=schools.api00 + 5)
        >>> pooled = scores.survey.mean(["pv1", "pv2", "pv3"]).survey.pool("variable")
        >>> pooled[["estimate", "se", "dof", "missing_information"]].round(2)
           estimate     se    dof  missing_information
        0    662.29  11.04  22.49                 0.27
        """
        from pandas_survey.estimation.pooling import pool

        return pool(self._columns, over, conf_level=conf_level)
