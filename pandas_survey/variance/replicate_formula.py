"""The replicate formula, scale · Σ rscales_r (θ_r − θ)²."""

from typing import Literal, get_args

import numpy as np

from pandas_survey.design.description import Center, Design
from pandas_survey.design.weights import NO_REPLICATES
from pandas_survey.errors import SurveyError, check_option
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.variance.result import Variance

VarianceMethod = Literal["taylor", "replicates", "bell_mccaffrey"]
NO_CORRECTION = (
    "variance='bell_mccaffrey' is for tables of estimates, ttest(), glm(), mlogit() and ologit(). "
    "Here, leave out variance=, or use 'taylor' or 'replicates'."
)


def uncorrected(variance: VarianceMethod | None) -> VarianceMethod | None:
    """The method that Bell and McCaffrey's starts from, for a caller that goes on to correct it."""
    check_option("variance", variance, (None, *get_args(VarianceMethod)))
    return "taylor" if variance == "bell_mccaffrey" else variance


def uses_replicates(design: Design, variance: VarianceMethod | None) -> bool:
    if uncorrected(variance) != variance:
        raise SurveyError(NO_CORRECTION)
    if variance == "replicates" and not design.replicates:
        raise SurveyError(NO_REPLICATES)
    return bool(design.replicates) and variance != "taylor"


def undefined_in_some(deviations: Floats) -> Mask:
    return np.isnan(deviations.sum(axis=1))


def replicated(design: Design, deviations: Floats, *, full: bool = False) -> Variance:
    """`replicate_variance` with the design's constants."""
    replicates = design.replicates
    assert replicates is not None
    factors = replicates.scale * np.array(replicates.rscales)
    dof = design.dof or replicates.dof
    return replicate_variance(deviations, factors, design.center, dof, full=full)


def replicate_variance(
    deviations: Floats, factors: Floats, center: Center, dof: float, *, full: bool
) -> Variance:
    """The variance from θ_r − θ, (estimates, replicates), which it overwrites.

    A NaN marks a replicate in which the estimate is undefined. It is left out and the others are
    scaled up to stand for it, so the variance does not shrink. The caller must warn of it.
    """
    undefined = np.isnan(deviations)
    deviations[undefined] = 0
    with np.errstate(all="ignore"):
        if center == "replicates":
            counted = ~undefined & (factors > 0)
            deviations -= (deviations.sum(axis=1, where=counted) / counted.sum(axis=1))[:, None]
            deviations[undefined] = 0
        deviations *= np.sqrt(factors)
        incomplete = np.flatnonzero(undefined.any(axis=1))
        deviations[incomplete] *= np.sqrt(factors.sum() / (~undefined[incomplete] @ factors))[
            :, None
        ]
    variance = np.einsum("er,er->e", deviations, deviations)
    covariance = None
    if full:
        covariance = deviations @ deviations.T
        if len(incomplete):
            covariance[incomplete] *= _overlap_factors(deviations, undefined, incomplete)
            covariance[:, incomplete] = covariance[incomplete].T
    return Variance(variance, np.full(len(variance), float(dof)), covariance)


def _overlap_factors(deviations: Floats, undefined: Mask, incomplete: Ints) -> Floats:
    """Turns sums of products over the replicates that two estimates share into covariances.

    Their correlation there is multiplied by each one's own standard error. The result is
    (estimates with undefined replicates, all estimates).
    """
    squares = deviations**2
    variance = squares.sum(axis=1)
    shared = (squares[incomplete] @ ~undefined.T) * (~undefined[incomplete] @ squares.T)
    return np.sqrt(np.outer(variance[incomplete], variance) / np.where(shared > 0, shared, np.inf))
