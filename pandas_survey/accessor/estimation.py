"""The verbs that give tidy tables of estimates, and those that work on such tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping, Sequence

    import pandas as pd

    from pandas_survey.estimation.contrasts import Contrast
    from pandas_survey.estimation.estimates import DesignEffect, Request, Share
    from pandas_survey.estimation.quantiles import QuantileInterval
    from pandas_survey.frame.names import Name, Names
    from pandas_survey.frame.where import Where
    from pandas_survey.variance.intervals import ProportionInterval
    from pandas_survey.variance.replicate_formula import VarianceMethod


def _request(*options: Any) -> Request:
    from pandas_survey.estimation.estimates import Request

    return Request(*options)


class EstimationVerbs(Verbs):
    def mean(
        self,
        columns: Names,
        *,
        by: Names | None = None,
        where: Where = None,
        conf_level: float = 0.95,
        deff: DesignEffect = False,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
        standardize: Mapping[Any, Any] | None = None,
    ) -> pd.DataFrame:
        """The weighted mean Σwy/Σw of each column in each domain.

        The table has the `by` keys, then variable, estimate, se, ci_low, ci_high, cv, dof and n.
        A missing value takes its row out of that one variable's domain.

        by: the columns whose values form the domains.
        where: a query string, a boolean mask or a callable that narrows them.
        deff: add the design effect against simple random sampling ("replace": with replacement).
        variance: "taylor" or "replicates". Default: replicates if the design has them.
        covariance: keep the covariance of all rows, for `contrast()` and `covariance()`.
        standardize: {column: {class: population}}, to average over classes with those shares.
        """
        from pandas_survey.estimation.estimates import mean

        request = _request(by, where, conf_level, deff, variance, covariance, standardize)
        return mean(self._source, columns, request)

    def total(
        self,
        columns: Names,
        *,
        by: Names | None = None,
        where: Where = None,
        conf_level: float = 0.95,
        deff: DesignEffect = False,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """The weighted total Σwy of each column in each domain. Options are as in `mean`."""
        from pandas_survey.estimation.estimates import mean

        request = _request(by, where, conf_level, deff, variance, covariance)
        return mean(self._source, columns, request, is_total=True)

    def ratio(
        self,
        numerator: Names,
        denominator: Names,
        *,
        by: Names | None = None,
        where: Where = None,
        conf_level: float = 0.95,
        deff: DesignEffect = False,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
        standardize: Mapping[Any, Any] | None = None,
    ) -> pd.DataFrame:
        """The ratio Σwy/Σwx over the rows that have both. Options are as in `mean`."""
        from pandas_survey.estimation.estimates import ratio

        request = _request(by, where, conf_level, deff, variance, covariance, standardize)
        return ratio(self._source, numerator, denominator, request)

    def proportion(
        self,
        column: Names,
        *,
        ci: ProportionInterval = "logit",
        by: Names | None = None,
        where: Where = None,
        conf_level: float = 0.95,
        deff: DesignEffect = False,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
        standardize: Mapping[Any, Any] | None = None,
    ) -> pd.DataFrame:
        """The share of each `category` of a column in each domain.

        ci: "logit", "korn_graubard", "wilson" or "wald". Other options are as in `mean`.
        """
        from pandas_survey.estimation.estimates import proportion

        request = _request(by, where, conf_level, deff, variance, covariance, standardize)
        return proportion(self._source, column, ci, request)

    def crosstab(
        self,
        row: Name,
        column: Name,
        *,
        share: Share = "cell",
        ci: ProportionInterval = "logit",
        by: Names | None = None,
        where: Where = None,
        conf_level: float = 0.95,
        deff: DesignEffect = False,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """A two-way table of shares, one row per cell.

        share: "cell", "row" or "column": what adds up to 1. Other options are as in `proportion`.
        """
        from pandas_survey.estimation.estimates import crosstab

        request = _request(by, where, conf_level, deff, variance, covariance)
        return crosstab(self._source, row, column, share, ci, request)

    def quantile(
        self,
        column: Names,
        q: float | Sequence[float],
        *,
        ci: QuantileInterval = "woodruff",
        by: Names | None = None,
        where: Where = None,
        conf_level: float = 0.95,
        variance: VarianceMethod | None = None,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """The smallest value whose weighted CDF reaches each `q`, in each domain.

        ci: "woodruff" inverts the interval of the share at or below the quantile; "replicates"
            recomputes the quantile on each replicate. Other options are as in `mean`.
        """
        from pandas_survey.estimation.quantiles import quantile

        request = _request(by, where, conf_level, False, variance, covariance)
        return quantile(self._columns, column, q, ci, request)

    def apply(
        self,
        func: Callable[[pd.DataFrame, pd.Series], Any],
        *,
        by: Names | None = None,
        where: Where = None,
        conf_level: float = 0.95,
        covariance: bool = False,
    ) -> pd.DataFrame:
        """Any statistic, with its variance from the design's replicates.

        func: takes a domain's rows and their weights, and returns a number or a Series.
        """
        from pandas_survey.estimation.custom import apply

        request = _request(by, where, conf_level, False, None, covariance)
        return apply(self._columns, func, request)

    def covariance(self) -> pd.DataFrame:
        """The covariance of this table's estimates, which were made with `covariance=True`."""
        from pandas_survey.estimation.stored_covariance import covariance_frame

        return covariance_frame(self._columns.frame)

    def contrast(
        self, contrasts: Mapping[str, Contrast], *, conf_level: float = 0.95
    ) -> pd.DataFrame:
        """Functions of this table's estimates, which were made with `covariance=True`.

        contrasts: maps a name to {label: coefficient}, or to a function of the Series of estimates.
            Labels are those of `covariance()`. Errors are by the delta method, on the smallest dof
            among the estimates used.
        """
        from pandas_survey.estimation.contrasts import contrast

        return contrast(self._columns.frame, contrasts, conf_level)

    def pool(self, over: Name, *, conf_level: float = 0.95) -> pd.DataFrame:
        """Combine this table's estimates over imputations or plausible values by Rubin's rules.

        over: the column that tells the imputations apart.
        """
        from pandas_survey.estimation.pooling import pool

        return pool(self._columns, over, conf_level)
