"""The result of a test."""

from dataclasses import dataclass

import pandas as pd
from scipy import special

from pandas_survey.inference.summary import Summarised, Summary, pvalue_text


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
