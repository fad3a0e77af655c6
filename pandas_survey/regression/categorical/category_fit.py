"""What the results of the multinomial and the ordered logit share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.fitting.glm_likelihood import Rows
from pandas_survey.frame.columns import Columns
from pandas_survey.inference.formula_fit import FormulaFit
from pandas_survey.kernels.types import Floats
from pandas_survey.regression.categorical.margins import CategoryMargins, Solved
from pandas_survey.regression.categorical.predictions import interval_table, probability_table
from pandas_survey.regression.categorical.response import CategorySpecification
from pandas_survey.regression.effects import average_effects
from pandas_survey.regression.fitted_rows import FittedRows
from pandas_survey.regression.ratios import ratio_table


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CategoryFit(FormulaFit):
    """A fit that gives each row a probability for every category."""

    _specification: CategorySpecification
    _solved: Solved
    _fitted_rows: FittedRows

    def odds_ratios(self, *, conf_level: float | None = None) -> pd.DataFrame:
        """The coefficients b as odds ratios, exp(b).

        In a multinomial logit the odds are those of a category against the base, and Stata calls
        these relative-risk ratios. In an ordered logit they are the odds of being above any cut
        point, and the cut points have no rows.

        Parameters
        ----------
        conf_level : float, optional
            The level of the intervals. By default, the fit's.

        Returns
        -------
        DataFrame
            As `tidy()`, with the standard error exp(b)·se, the exponentials of b's limits, and b's
            test.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.mlogit("stype ~ meals + awards")
        >>> fit.odds_ratios()["estimate"].round(2).tolist()
        [1.6, 0.97, 0.15, 0.67, 0.99, 0.33]
        """
        family = self._specification.family
        table = ratio_table(
            self._coefficients, family, link="logit", name=self._ratio_name(), conf_level=conf_level
        )
        return table.iloc[: self._ratio_count()]

    def predict(self, data: pd.DataFrame | None = None) -> pd.DataFrame:
        """Each row's probability of each category.

        Parameters
        ----------
        data : DataFrame, optional
            Rows with the model's predictors. They need no design. By default, the rows that the
            model was fitted on.

        Returns
        -------
        DataFrame
            A column for each category, on the rows' index. A row is NaN where a variable is missing
            and, with no `data`, if the fit did not use it.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.mlogit("stype ~ meals + awards")
        >>> fit.predict().head(2).round(3)
        stype      E      H      M
        0      0.478  0.275  0.246
        1      0.899  0.011  0.090
        """
        if data is None:
            kept = self._fitted_rows
            every_row = np.ones(len(kept.weights), bool)
            x = self._encoder.coded(Columns(kept.predictors), every_row, of_the_fit=True)
            rows, index = Rows(kept.eta.notna().to_numpy(), x, kept.y, kept.offset), kept.eta.index
        else:
            rows, index = self._specification.new_rows(Columns(data)), data.index
        model, categories = self._solved.model, self._specification.categories
        return probability_table(model, categories, self._coefficients.values, rows, index)

    def predictions(self, data: pd.DataFrame) -> pd.DataFrame:
        """Each row's probability of each category, with its standard error and interval.

        The interval is set on the logit of the probability, so it stays between 0 and 1.

        Parameters
        ----------
        data : DataFrame
            Rows with the model's predictors. They need no design.

        Returns
        -------
        DataFrame
            ``category``, ``estimate``, ``se``, ``ci_low`` and ``ci_high``. Each label of the index
            of `data` comes once for each category. The numbers are NaN where a variable is missing.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.mlogit("stype ~ meals + awards")
        >>> fit.predictions(schools.head(1)).round(3)
          category  estimate     se  ci_low  ci_high
        0        E     0.478  0.055   0.373    0.585
        0        H     0.275  0.037   0.209    0.353
        0        M     0.246  0.034   0.186    0.319
        """
        rows = self._specification.new_rows(Columns(data))
        model, categories = self._solved.model, self._specification.categories
        return interval_table(model, categories, self._coefficients, rows, data.index)

    def margins(self, data: pd.DataFrame, column: Any, *, at: Any = None) -> pd.DataFrame:
        """Predictive margins: each category's share if everyone had the same value of a column.

        The margin is Σw p(x*)/Σw, where x* is a row with `column` set to that value (Graubard and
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
            A table of estimates with a row for each value and category. It keeps its covariance, so
            ``survey.contrast()`` can compare the margins.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.mlogit("stype ~ meals + awards")
        >>> fit.margins(schools, "meals", at=50)[["category", "estimate", "se"]].round(3)
          category  estimate     se
        0        E     0.734  0.008
        1        H     0.096  0.010
        2        M     0.169  0.004
        """
        return self._margins(data).table(column, at)

    def marginal_effects(self, data: pd.DataFrame, column: Any) -> pd.DataFrame:
        """The average marginal effect of a column on each category's probability.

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
            ``variable``, such as "age" or "race[2]", ``category``, and the numbers of `tidy()`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.mlogit("stype ~ meals + awards")
        >>> fit.marginal_effects(schools, "awards")[["variable", "category", "estimate"]].round(2)
              variable category  estimate
        0  awards[Yes]        E      0.28
        1  awards[Yes]        H     -0.17
        2  awards[Yes]        M     -0.11
        """
        return average_effects(self._margins(data), column)

    def _ratio_name(self) -> str:
        return "relative-risk ratio"

    def _ratio_count(self) -> int:
        """How many of the leading coefficients are logarithms of odds or of their ratios."""
        return len(self._coefficients.names)

    def _margins(self, data: pd.DataFrame) -> CategoryMargins:
        return CategoryMargins(
            Columns(data),
            specification=self._specification,
            coefficients=self._coefficients,
            refits=self._refits,
            fitted_rows=self._fitted_rows,
            solved=self._solved,
        )

    def _to_written(self) -> Floats | None:
        of_terms = self._encoder.to_written
        return None if of_terms is None else self._solved.model.for_parameters(of_terms)
