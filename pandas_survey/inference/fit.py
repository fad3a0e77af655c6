"""What every fitted model offers, in statsmodels' words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pandas_survey.errors import check_alpha
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.inference.equations import linear_equations
from pandas_survey.inference.summary import Summarised, with_tests_as_text
from pandas_survey.inference.tests import HypothesisTest
from pandas_survey.kernels.types import Floats, Mask


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fit(Summarised):
    """What every fitted model offers: its coefficients, their errors, and Wald tests.

    The names are those of statsmodels. A fit is immutable and picklable, and every table that it
    hands out is a copy. It prints as its summary.

    Attributes
    ----------
    nobs : int
        The number of rows used.
    llf : float
        The log-likelihood. Under survey weights it is a pseudo-likelihood, of no use for tests.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
    >>> fit = schools.survey.glm("api00 ~ ell + meals")
    >>> fit.nobs
    200
    """

    _coefficients: Coefficients
    nobs: int
    llf: float
    _omitted: Sequence[str] = ()

    def __post_init__(self) -> None:
        if (to_written := self._to_written()) is not None:
            coefficients = replace(self._coefficients, to_written=to_written)
            object.__setattr__(self, "_coefficients", coefficients)

    def _to_written(self) -> Floats | None:
        """`Encoder.to_written`, laid out for all of this model's coefficients."""
        return None

    @property
    def omitted(self) -> list[str]:
        """The terms that were omitted as collinear.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("api00 ~ ell + meals")
        >>> fit.omitted
        []
        """
        return list(self._omitted)

    @property
    def params(self) -> pd.Series:
        """The coefficients, by term.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("api00 ~ ell + meals")
        >>> fit.params.round(2).to_dict()
        {'Intercept': 823.86, 'ell': -0.51, 'meals': -3.11}
        """
        return self._series(self._coefficients.as_written().values)

    @property
    def bse(self) -> pd.Series:
        """The coefficients' standard errors.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("api00 ~ ell + meals")
        >>> fit.bse.round(2).to_dict()
        {'Intercept': 8.76, 'ell': 0.39, 'meals': 0.28}
        """
        return self._series(self._coefficients.as_written().se)

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("api00 ~ ell + meals")
        >>> fit.tvalues.round(1).to_dict()
        {'Intercept': 94.1, 'ell': -1.3, 'meals': -11.3}
        """
        return self._series(self._coefficients.table()["statistic"].to_numpy())

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-value of each coefficient, against 0.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("api00 ~ ell + meals")
        >>> fit.pvalues.round(3).to_dict()
        {'Intercept': 0.0, 'ell': 0.194, 'meals': 0.0}
        """
        return self._series(self._coefficients.table()["pvalue"].to_numpy())

    def cov_params(self) -> pd.DataFrame:
        """The coefficients' covariance matrix.

        Returns
        -------
        DataFrame
            A row and a column for each term.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("api00 ~ ell + meals")
        >>> fit.cov_params().round(2)
                   Intercept   ell  meals
        Intercept      76.73  0.81  -1.69
        ell             0.81  0.15  -0.08
        meals          -1.69 -0.08   0.08
        """
        names = list(self._coefficients.names)
        return pd.DataFrame(
            self._coefficients.as_written().covariance, index=names, columns=names, copy=True
        )

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """The coefficients' confidence intervals.

        Parameters
        ----------
        alpha : float, optional
            The intervals have the level 1 − alpha. By default they have the fit's `conf_level`.

        Returns
        -------
        DataFrame
            A row for each term, with the lower limit in column 0 and the upper in column 1.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("api00 ~ ell + meals")
        >>> fit.conf_int(alpha=0.1).round(2)
                        0       1
        Intercept  809.38  838.33
        ell         -1.15    0.14
        meals       -3.57   -2.65
        """
        if alpha is not None:
            check_alpha(alpha)
        table = self._coefficients.table(None if alpha is None else 1 - alpha)
        return pd.DataFrame(table[["ci_low", "ci_high"]].to_numpy(), index=self.params.index)

    def tidy(self) -> pd.DataFrame:
        """The coefficients as a plain table.

        Returns
        -------
        DataFrame
            A row for each coefficient, with the columns ``term``, ``estimate``, ``se``,
            ``statistic``, ``pvalue``, ``ci_low``, ``ci_high`` and ``dof``.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("api00 ~ ell + meals")
        >>> fit.tidy()[["term", "estimate", "se", "pvalue"]].round(3)
                term  estimate     se  pvalue
        0  Intercept   823.858  8.759   0.000
        1        ell    -0.506  0.388   0.194
        2      meals    -3.111  0.276   0.000
        """
        return self._coefficients.table()

    def wald_test(
        self, equations: str | Sequence[str] | None = None, *, adjusted: bool = True
    ) -> HypothesisTest:
        """Test linear equations in the coefficients.

        For q equations Rβ = r, the statistic is W = (Rβ − r)′(RVR′)⁻¹(Rβ − r). Under a design
        with d degrees of freedom, F = W(d − q + 1)/(dq), on q and the smaller of d − q + 1 and the
        fit's degrees of freedom. There is no test if q > d. Without a design, W/q is taken as F.
        Where the fit's degrees of freedom are infinite, W is taken as chi-squared.

        Parameters
        ----------
        equations : str or list of str, optional
            Equations in the coefficients' names, such as ``"2 * a - b = 0.1"``, as a list or
            separated by commas. ``"a = b = c"`` makes two, and an expression with no ``=`` is set
            to 0. By default, every coefficient but the constants is tested against 0.
        adjusted : bool, default True
            False leaves out the adjustment for the design's degrees of freedom, as R does. With few
            PSUs, that test rejects true hypotheses far too often.

        Returns
        -------
        HypothesisTest
            The statistic, its degrees of freedom and the p-value.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("api00 ~ ell + meals")
        >>> fit.wald_test("ell = meals")
        Wald test
        F(1, 195)  17.1264
        p-value    <0.0001
        """
        names = self._coefficients.names
        if equations is None:
            matrix = np.eye(len(names))[self._slopes()]
            values = np.zeros(len(matrix))
        else:
            matrix, values = linear_equations(equations, names)
        return self._wald(matrix, values, adjusted=adjusted)

    def _wald(self, matrix: Floats, values: Floats, *, adjusted: bool) -> HypothesisTest:
        self._refuse_lone_terms(np.count_nonzero(matrix, axis=0) > 0)
        return self._coefficients.wald(
            matrix, values, adjusted=adjusted, has_lr_test=self._has_design_based_lr_test()
        )

    def _refuse_lone_terms(self, is_tested: Mask) -> None:
        """Only a formula's fit knows its terms."""

    def _has_design_based_lr_test(self) -> bool:
        return False

    def _slopes(self) -> Mask:
        """The coefficients of the model's overall test."""
        return np.array([name.split(":")[-1] != "Intercept" for name in self._coefficients.names])

    def _table(self, tidy: pd.DataFrame | None = None) -> pd.DataFrame:
        """The coefficient table that summaries print."""
        table = self.tidy() if tidy is None else tidy
        table = table.set_index("term").rename_axis(None)
        if self._coefficients.term_dof is None:
            table = table.drop(columns="dof")
        return with_tests_as_text(table, "z" if np.isinf(self._coefficients.dof) else "t")

    def _notes(self) -> list[str]:
        return [f"Omitted as collinear: {', '.join(self._omitted)}."] if self._omitted else []

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=list(self._coefficients.names), copy=True)
