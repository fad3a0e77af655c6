"""What the variance layer gives."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.variance.small_strata import SmallStrata


@dataclass(frozen=True)
class Unknown:
    """Estimates for which the sample gives no variance, and why."""

    estimates: Mask  # (estimates,)
    reason: str  # with the fix; it follows "There is no standard error for ...: "


@dataclass(frozen=True)
class Variance:
    variance: Floats  # (estimates,)
    dof: Floats  # (estimates,)
    covariance: Floats | None = None  # (estimates, estimates), on request
    units: Ints | None = None  # (estimates,) the PSUs that hold a used row, where known
    unknown: tuple[Unknown, ...] = ()  # the caller must blank these, and say so
    is_exact: Mask | None = None  # (estimates,) whether all its rows were taken with certainty
    small_strata: SmallStrata | None = None  # of a Taylor variance


def blanked(covariance: Floats, blank: Mask) -> Floats:
    """The covariance with NaN in the rows and columns of the marked estimates."""
    return np.where(blank[:, None] | blank, np.nan, covariance)
