"""A fitted generalised linear model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import check_flag
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.inference.blind_spots import quadratic, warn_of_hidden
from pandas_survey.inference.conf_level import with_conf_level
from pandas_survey.kernels.types import Floats
from pandas_survey.regression.assessed_fit import AssessedFit
from pandas_survey.regression.effects import average_effects
from pandas_survey.regression.margins import PredictiveMargins
from pandas_survey.regression.ratios import name_under_log_link, ratio_table
from pandas_survey.regression.specification import eta_series
from pandas_survey.variance.intervals import t_multiplier


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class GlmFit(AssessedFit):
    """The result of ``glm()``.

    `params`, `bse`, `pvalues` and `conf_int()` describe the coefficients, as in statsmodels.
    `tidy()` has them in one table, and `summary()` prints them. `predict()` and `margins()` give
    predictions, and `test_terms()` and `wald_test()` give tests.

    Attributes
    ----------
    nobs : int
        The number of rows used.
    llf : float
        The weighted pseudo-log-likelihood. It is of no use for tests.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
    >>> fit = schools.survey.glm("api00 ~ ell + meals")
    >>> fit.params.round(2).to_dict()
    {'Intercept': 823.86, 'ell': -0.51, 'meals': -3.11}
    """

    def odds_ratios(self, *, conf_level: float | None = None) -> pd.DataFrame:
        """The coefficients b of a logistic regression as odds ratios, exp(b).

        Parameters
        ----------
        conf_level : float, optional
            The level of the intervals. By default, the fit's.

        Returns
        -------
        DataFrame
            As `tidy()`, with the standard error exp(b)·se, the exponentials of b's limits, and b's
            test. The intercept's row is the baseline odds.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("awards ~ stype", family="binomial")
        >>> fit.odds_ratios()["estimate"].round(3).tolist()
        [2.704, 0.174, 0.341]
        """
        family = self._specification.family
        return ratio_table(
            self._coefficients, family, link="logit", name="odds ratio", conf_level=conf_level
        )

    def rate_ratios(self, *, conf_level: float | None = None) -> pd.DataFrame:
        """The coefficients b under a log link as ratios of rates, prevalences or means, exp(b).

        Parameters
        ----------
        conf_level : float, optional
            The level of the intervals. By default, the fit's.

        Returns
        -------
        DataFrame
            As `odds_ratios()`. The intercept's row is the baseline rate.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("enroll ~ stype", family="poisson")
        >>> fit.rate_ratios()["estimate"].round(2).tolist()
        [416.78, 3.17, 2.0]
        """
        family = self._specification.family
        name = name_under_log_link(family, self._fitted_rows)
        return ratio_table(self._coefficients, family, link="log", name=name, conf_level=conf_level)

    def predict(self, data: pd.DataFrame | None = None, *, linear: bool = False) -> pd.Series:
        """The predicted mean of each row.

        Parameters
        ----------
        data : DataFrame, optional
            Rows with the model's predictors, and its offset. They need no design. By default, the
            rows that the model was fitted on.
        linear : bool, default False
            Give the linear predictor x′β + offset in place of the mean.

        Returns
        -------
        Series
            On the rows' index. It is NaN where a variable is missing and, with no `data`, in the
            rows that the fit did not use.

        Examples
        --------
        >>> import pandas as pd
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("awards ~ meals", family="binomial")
        >>> fit.predict(pd.DataFrame({"meals": [10, 90]})).round(3).tolist()
        [0.636, 0.642]
        """
        check_flag("linear", linear)
        specification = self._specification
        if data is None:
            eta = self._require_rows().eta
        else:
            columns = Columns(data)
            rows = specification.new_rows(columns)
            eta = eta_series(columns, rows, self._coefficients.values)
        return pd.Series(eta if linear else specification.mean(eta), name="prediction", copy=True)

    def predictions(self, data: pd.DataFrame) -> pd.DataFrame:
        """Each row's predicted mean, with its standard error and confidence interval.

        The interval is set on the scale of the link and transformed back, so that of a logit or
        probit model stays between 0 and 1. It is for the mean, and not for a new response.

        Parameters
        ----------
        data : DataFrame
            Rows with the model's predictors, and its offset. They need no design.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``ci_low`` and ``ci_high`` on the index of `data`. A row is NaN
            where a variable is missing.

        Examples
        --------
        >>> import pandas as pd
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("awards ~ meals", family="binomial")
        >>> fit.predictions(pd.DataFrame({"meals": [10, 90]})).round(3)
           estimate     se  ci_low  ci_high
        0     0.636  0.056   0.521    0.738
        1     0.642  0.064   0.508    0.757
        """
        rows = self._specification.new_rows(Columns(data))
        eta, eta_se = rows.eta(self._coefficients.values), self._se_of_eta(rows.x)
        low, high = self._interval(eta, eta_se, self._coefficients.dof_of(rows.x))
        mean = self._specification.mean(eta)
        se = eta_se * np.abs(self._specification.family.link.slope(eta))
        table = np.full((len(data), 4), np.nan)
        table[rows.used] = np.column_stack([mean, se, low, high])
        names = ["estimate", "se", "ci_low", "ci_high"]
        predicted = pd.DataFrame(table, index=data.index, columns=names)
        return with_conf_level(predicted, self._coefficients.conf_level)

    def margins(self, data: pd.DataFrame, column: Any, *, at: Any = None) -> pd.DataFrame:
        """Predictive margins: the mean prediction if everyone had the same value of a column.

        The margin is Σw μ(x*)/Σw, where x* is a row with `column` set to that value (Graubard and
        Korn). Its standard error includes the sampling error of the other covariates.

        Parameters
        ----------
        data : DataFrame
            The frame that the model was fitted on, with its design.
        column : str
            A column that the formula uses.
        at : value or list of values, optional
            The values to set. A numeric column needs them. By default, a categorical or boolean
            column's own.

        Returns
        -------
        DataFrame
            A table of estimates with a row for each value. It keeps its covariance, so
            ``survey.contrast()`` can compare the margins.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("awards ~ stype + meals", family="binomial")
        >>> fit.margins(schools, "stype")[["stype", "estimate", "se"]].round(3)
          stype  estimate     se
        0     E     0.734  0.044
        1     H     0.299  0.066
        2     M     0.477  0.069
        """
        return self._margins(data).table(column, at)

    def marginal_effects(self, data: pd.DataFrame, column: Any) -> pd.DataFrame:
        """The average marginal effect of a column on the predicted mean.

        For a numeric column it is the weighted mean of the derivative, through every term that uses
        the column. For a factor or a boolean column it is each level's margin less the first
        level's. The standard error includes the sampling error of the covariates.

        Parameters
        ----------
        data : DataFrame
            The frame that the model was fitted on, with its design.
        column : str
            A column that the formula uses.

        Returns
        -------
        DataFrame
            ``variable``, such as "age" or "race[2]", and then the numbers that `tidy()` has.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("awards ~ stype + meals", family="binomial")
        >>> fit.marginal_effects(schools, "stype")[["variable", "estimate"]].round(2)
           variable  estimate
        0  stype[H]     -0.43
        1  stype[M]     -0.26
        """
        return average_effects(self._margins(data), column)

    def _margins(self, data: pd.DataFrame) -> PredictiveMargins:
        return PredictiveMargins(
            Columns(data),
            specification=self._specification,
            coefficients=self._coefficients,
            refits=self._refits,
            fitted_rows=self._require_rows(),
        )

    def _model_facts(self) -> list[tuple[str, Any]]:
        family = self._specification.family
        return [("family", f"{family.name}, {family.link.name} link")]

    def _se_of_eta(self, x: ModelMatrix) -> Floats:
        variance = quadratic(x, self._coefficients.unblanked_covariance)
        spots = self._coefficients.blind_spots
        if spots and (is_hidden := spots.hides(x)).any():
            warn_of_hidden(f"the prediction of {int(is_hidden.sum()):,} rows")
            variance[is_hidden] = np.nan
        return np.sqrt(variance)

    def _interval(self, eta: Floats, eta_se: Floats, dof: Floats) -> Floats:
        """The mean's lower and upper limits, (2, rows)."""
        link = self._specification.family.link
        half_width = eta_se * t_multiplier(self._coefficients.conf_level, dof)
        ends = np.array([eta - half_width, eta + half_width])
        if link.name == "inverse":  # the mean passes infinity where η passes 0
            ends = np.maximum(ends, 1e-308)
        return np.sort(link.mean(ends), axis=0)
