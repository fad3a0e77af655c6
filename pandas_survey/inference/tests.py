"""The result of a test, and the Wald test."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from pandas_survey.errors import SurveyError
from pandas_survey.fitting.newton import inverse
from pandas_survey.frame.rank import independent_columns
from pandas_survey.inference.summary import Summarised, Summary, pvalue_text
from pandas_survey.kernels.types import Floats


@dataclass(frozen=True, repr=False)
class HypothesisTest(Summarised):
    """A chi-squared statistic on `df`, or, when `df_denom` is set, an F on `df` and `df_denom`."""

    title: str
    statistic: float
    pvalue: float
    df: float
    df_denom: float | None = None

    def summary(self) -> Summary:
        if self.df_denom is None:
            name = f"chi2({self.df:.4g})"
        else:
            name = f"F({self.df:.4g}, {self.df_denom:.6g})"
        statistic, pvalue = f"{self.statistic:.4f}", pvalue_text(self.pvalue)
        width = max(len(statistic), len(pvalue))
        facts = [(name, statistic.rjust(width)), ("p-value", pvalue.rjust(width))]
        return Summary(self.title, facts)

    def tidy(self) -> pd.DataFrame:
        """The test as one row."""
        names = ["statistic", "df", "df_denom", "pvalue"]
        return pd.DataFrame([[getattr(self, name) for name in names]], columns=names, dtype=float)


def chi2_test(title: str, statistic: float, df: float) -> HypothesisTest:
    return HypothesisTest(title, float(statistic), float(special.chdtrc(df, statistic)), df)


def f_test(title: str, statistic: float, df: float, df_denom: float) -> HypothesisTest:
    pvalue = float(special.fdtrc(df, df_denom, statistic))
    return HypothesisTest(title, float(statistic), pvalue, df, df_denom)


def wald(
    params: Floats, covariance: Floats, matrix: Floats, values: Floats, dof: float
) -> HypothesisTest:
    """Test Rβ = r by W = (Rβ − r)′(RVR′)⁻¹(Rβ − r): chi-squared, or W/q as F when dof is finite.

    Equations that follow from the others count once.
    """
    if not len(matrix):
        raise SurveyError("The model has only constants, so name the equations to test.")
    keep = independent_columns(matrix @ matrix.T)
    both = np.column_stack([matrix, values])
    if np.linalg.matrix_rank(both) > keep.sum():
        raise SurveyError("The equations to test contradict each other. Remove one of them.")
    matrix, values = matrix[keep], values[keep]
    gap, spread = matrix @ params - values, matrix @ covariance @ matrix.T
    if not independent_columns(spread).all():
        raise SurveyError(
            f"These {len(gap)} restrictions cannot be tested together: their covariance is "
            "singular, because a coefficient is fixed or the design has too few degrees of "
            "freedom. Test fewer."
        )
    statistic = float(gap @ inverse(spread) @ gap)
    if np.isinf(dof):
        return chi2_test("Wald test", statistic, len(gap))
    return f_test("Wald test", statistic / len(gap), len(gap), dof)
