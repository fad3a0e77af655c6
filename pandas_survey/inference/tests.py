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
    """The result of a chi-squared, F or t test.

    ``chisq()`` returns one, and so do a fit's tests, such as ``wald_test()``.

    Attributes
    ----------
    title : str
        What was tested.
    statistic : float
        Chi-squared on `df`, or F on `df` and `df_denom`. For ``ranktest()`` of two groups it is t
        on `df`, and the p-value is two-sided.
    pvalue : float
        The probability of a larger statistic under the null hypothesis.
    df : float
        The degrees of freedom; those of the numerator, for F.
    df_denom : float or None
        The denominator's degrees of freedom. It is None for chi-squared and t.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
    >>> test = schools.survey.chisq("stype", "awards")
    >>> round(test.statistic, 2)
    14.17
    """

    title: str
    statistic: float
    pvalue: float
    df: float
    df_denom: float | None = None

    def summary(self) -> Summary:
        """The test as it prints.

        Returns
        -------
        Summary
            The title, the statistic with its degrees of freedom, and the p-value.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.chisq("stype", "awards").summary()
        Rao-Scott test of stype by awards
        F(1.885, 371.372)  14.1694
        p-value            <0.0001
        """
        name = self._distribution()
        statistic, pvalue = f"{self.statistic:.4f}", pvalue_text(self.pvalue)
        width = max(len(statistic), len(pvalue))
        facts = [(name, statistic.rjust(width)), ("p-value", pvalue.rjust(width))]
        return Summary(self.title, facts)

    def tidy(self) -> pd.DataFrame:
        """The test as a table of one row.

        Returns
        -------
        DataFrame
            The columns ``statistic``, ``df``, ``df_denom`` and ``pvalue``.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.chisq("stype", "awards").tidy().round(3)
           statistic     df  df_denom  pvalue
        0     14.169  1.885   371.372     0.0
        """
        names = ["statistic", "df", "df_denom", "pvalue"]
        return pd.DataFrame([[getattr(self, name) for name in names]], columns=names, dtype=float)

    def _distribution(self) -> str:
        if self.df_denom is None:
            return f"chi2({self.df:.4g})"
        return f"F({self.df:.4g}, {self.df_denom:.6g})"


class _StudentTest(HypothesisTest):
    def _distribution(self) -> str:
        return f"t({self.df:.6g})"


def t_test(title: str, statistic: float, df: float) -> HypothesisTest:
    return _StudentTest(title, float(statistic), float(2 * special.stdtr(df, -abs(statistic))), df)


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
    is_new = independent_columns(matrix @ matrix.T)
    if np.linalg.matrix_rank(np.column_stack([matrix, values])) > is_new.sum():
        raise SurveyError("The equations to test contradict each other. Remove one of them.")
    matrix, values = matrix[is_new], values[is_new]
    gap, gap_covariance = matrix @ params - values, matrix @ covariance @ matrix.T
    if not independent_columns(gap_covariance).all():
        raise SurveyError(
            f"These {len(gap)} restrictions cannot be tested together: their covariance is "
            "singular, because a coefficient is fixed or the design has too few degrees of "
            "freedom. Test fewer."
        )
    statistic = float(gap @ inverse(gap_covariance) @ gap)
    if np.isinf(dof):
        return chi2_test("Wald test", statistic, len(gap))
    return f_test("Wald test", statistic / len(gap), len(gap), dof)
