"""The coefficient table that every fitted model has, in statsmodels' words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_fraction
from pandas_survey.inference.blind_spots import BlindSpots
from pandas_survey.inference.equations import linear_equations
from pandas_survey.inference.summary import Summarised, with_tests_as_text
from pandas_survey.inference.tests import HypothesisTest, wald
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.variance.intervals import t_multiplier, two_sided_pvalue


@dataclass(frozen=True)
class Coefficients:
    names: Sequence[str]
    values: Floats  # (p,)
    covariance: Floats  # (p, p)
    dof: float = np.inf  # of Student's t; infinite for the normal distribution
    conf_level: float = 0.95
    blind_spots: BlindSpots | None = None

    def wald(self, matrix: Floats, values: Floats) -> HypothesisTest:
        """The Wald test of matrix · β = values."""
        spots = self.blind_spots
        if spots and spots.is_false_zero(matrix).any():
            raise SurveyError(
                "These restrictions cannot be tested: their covariance is singular, because a "
                "category lies in one PSU. Merge it with another."
            )
        covariance = spots.covariance if spots else self.covariance
        return wald(self.values, covariance, matrix, values, self.dof)

    @property
    def se(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    def table(self, conf_level: float | None = None) -> pd.DataFrame:
        """One row per term. A fixed value has no test."""
        level = self.conf_level if conf_level is None else conf_level
        table = coefficient_rows(self.values, self.se, self.dof, level)
        table.insert(0, "term", list(self.names))
        return table


def coefficient_rows(values: Floats, se: Floats, dof: float, conf_level: float) -> pd.DataFrame:
    statistic = values / np.where(se > 0, se, np.nan)
    margin = se * t_multiplier(conf_level, dof)
    return pd.DataFrame(
        {
            "estimate": values,
            "se": se,
            "statistic": statistic,
            "pvalue": two_sided_pvalue(statistic, dof),
            "ci_low": values - margin,
            "ci_high": values + margin,
            "dof": dof,
        }
    )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fit(Summarised):
    """A fitted model. It is immutable: every table it hands out is a copy."""

    _coefficients: Coefficients
    nobs: int
    llf: float
    _omitted: Sequence[str] = ()

    @property
    def omitted(self) -> list[str]:
        """The terms that were omitted as collinear."""
        return list(self._omitted)

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return self._series(self._coefficients.values)

    @property
    def bse(self) -> pd.Series:
        """The coefficients' standard errors."""
        return self._series(self._coefficients.se)

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error."""
        return self._series(self._coefficients.table()["statistic"].to_numpy())

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the coefficients."""
        return self._series(self._coefficients.table()["pvalue"].to_numpy())

    def cov_params(self) -> pd.DataFrame:
        """The coefficients' covariance matrix."""
        names = list(self._coefficients.names)
        return pd.DataFrame(self._coefficients.covariance, index=names, columns=names, copy=True)

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Lower (column 0) and upper (column 1) limits at level 1 − alpha, or at the fit's."""
        if alpha is not None:
            check_fraction("alpha", alpha)
        table = self._coefficients.table(None if alpha is None else 1 - alpha)
        return pd.DataFrame(table[["ci_low", "ci_high"]].to_numpy(), index=self.params.index)

    def tidy(self) -> pd.DataFrame:
        """One row per coefficient: term, estimate, se, statistic, pvalue, ci_low, ci_high, dof."""
        return self._coefficients.table()

    def wald_test(self, equations: str | Sequence[str] | None = None) -> HypothesisTest:
        """Test linear equations in the coefficients' names. Default: all but constants are 0."""
        found = self._coefficients
        if equations is None:
            matrix = np.eye(len(found.names))[self._slopes()]
            values = np.zeros(len(matrix))
        else:
            matrix, values = linear_equations(equations, found.names)
        return found.wald(matrix, values)

    def _slopes(self) -> Mask:
        """The coefficients of the model's overall test."""
        return np.array([name.split(":")[-1] != "Intercept" for name in self._coefficients.names])

    def _table(self, tidy: pd.DataFrame | None = None) -> pd.DataFrame:
        """The coefficient table that summaries print."""
        table = self.tidy() if tidy is None else tidy
        table = table.set_index("term").rename_axis(None).drop(columns="dof")
        return with_tests_as_text(table, "z" if np.isinf(self._coefficients.dof) else "t")

    def _notes(self) -> list[str]:
        return [f"Omitted as collinear: {', '.join(self._omitted)}."] if self._omitted else []

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=list(self._coefficients.names), copy=True)
