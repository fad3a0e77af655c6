"""The Wald statistic, and the adjusted F of every design-based test of several restrictions."""

import numpy as np

from pandas_survey.errors import SurveyError
from pandas_survey.fitting.newton import inverse
from pandas_survey.frame.rank import independent_columns
from pandas_survey.inference.tests import HypothesisTest, chi2_test, f_test
from pandas_survey.kernels.types import Floats


def wald_test(
    title: str, statistic: float, count: int, *, dof: float, design_dof: float, adjusted: bool
) -> HypothesisTest:
    """Refer the Wald statistic W of q = `count` restrictions to its distribution.

    A covariance on the design's d degrees of freedom is noisy, so its inverse is too large. Korn
    and Graubard's F = W(d − q + 1)/(dq), on q and min(d − q + 1, `dof`), allows for that.
    Unadjusted, W/q is F on q and `dof`. An infinite `dof` takes the covariance as known, and W as
    chi-squared.
    """
    if np.isinf(dof):
        return chi2_test(title, statistic, count)
    if adjusted and count > 1 and np.isfinite(design_dof):
        left = design_dof - count + 1
        statistic, dof = statistic * left / design_dof if left >= 1 else np.nan, min(left, dof)
    return f_test(title, statistic / count, count, dof)


def independent_equations(matrix: Floats, values: Floats) -> tuple[Floats, Floats]:
    """R and r of Rβ = r, without the equations that follow from the others."""
    if not len(matrix):
        raise SurveyError("The model has only constants, so name the equations to test.")
    is_new = independent_columns(matrix @ matrix.T)
    if np.linalg.matrix_rank(np.column_stack([matrix, values])) > is_new.sum():
        raise SurveyError("The equations to test contradict each other. Remove one of them.")
    return matrix[is_new], values[is_new]


def wald_statistic(gaps: Floats, covariance: Floats) -> float:
    """W = g′V⁻¹g, for gaps g that are 0 under the null hypothesis."""
    if not independent_columns(covariance).all():
        raise SurveyError(
            f"These {len(gaps)} restrictions cannot be tested together: their covariance is "
            "singular, because a coefficient is fixed or the design has too few degrees of "
            "freedom. Test fewer."
        )
    return float(gaps @ inverse(covariance) @ gaps)
