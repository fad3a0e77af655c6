"""Finds what a sandwich or replicate covariance cannot see.

A category that lies in one PSU fits that PSU exactly, so its residuals add up to 0 there, and its
mean seems to have no error. The covariance under simple random sampling shows what is missing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.fitting.newton import is_positive_definite, solve
from pandas_survey.fitting.refit import FLAT, flat_terms, whitening_of
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.kernels.types import Floats, Mask

_WORST_CONDITION = 1e7  # past this, rounding alone makes directions look flat
_LEAST_KEPT = 1e-13  # a variance that cancels to less of its terms has under three digits
_FEWEST_SPARSE = 100  # coefficients


@dataclass(frozen=True)
class BlindSpots:
    """A covariance, and the directions in which it is blind. Each matrix is (p, p)."""

    covariance: Floats  # as the design gave it
    simple: Floats  # under simple random sampling
    unseen: Floats  # the part of `simple` in the directions in which `covariance` is 0

    @classmethod
    def of(
        cls, covariance: Floats, simple: Floats, names: Sequence[str], *, has_dof: bool
    ) -> "BlindSpots":
        """Find them, and warn.

        With more coefficients than dof the covariance is singular anyway, so without `has_dof`
        only the single coefficients and the mean prediction are looked at.
        """
        if has_dof and _is_well_conditioned(simple):
            if _has_no_flat_direction(covariance, simple):
                return cls(covariance, simple, np.zeros_like(simple))
            spots = cls(covariance, simple, _unseen_part(covariance, simple))
            terms = flat_terms(covariance, simple, names)
        else:
            spots = cls(covariance, simple, np.zeros_like(simple))
            is_zero = spots.has_false_zero | _has_blind_mean(spots, names)
            terms = [name for name, zero in zip(names, is_zero, strict=True) if zero]
        if terms:
            warn(
                f"Some combination of {listed(terms)} has no estimated variance, as when a "
                "category lies in one PSU. Unless calibration or a census fixes it, their standard "
                "errors are too small: merge that category with another."
            )
        return spots

    def transformed(self, matrix: Floats) -> "BlindSpots":
        """The same for the coefficients matrix · β."""
        parts = self.covariance, self.simple, self.unseen
        return BlindSpots(*(carried(matrix, part) for part in parts))

    def is_false_zero(self, gradients: Floats | ModelMatrix) -> Mask:
        """Which functions of the coefficients, given as (functions, p), seem to have no error."""
        return quadratic(gradients, self.covariance) < FLAT * quadratic(gradients, self.simple)

    @property
    def has_false_zero(self) -> Mask:
        """`is_false_zero` of each coefficient."""
        return np.diag(self.covariance) < FLAT * np.diag(self.simple)

    def refuse_to_test(self, matrix: Floats) -> None:
        """Refuse restrictions, (q, p), if the variance of some combination of them is false."""
        is_blind = self.is_false_zero(matrix).any()
        if self.unseen.any():
            margin = self.covariance - FLAT * self.simple
            is_blind |= not is_positive_definite(matrix @ margin @ matrix.T)
        if is_blind:
            raise SurveyError(
                "These restrictions cannot be tested: their covariance is singular, because a "
                "category lies in one PSU or calibration fixes them. Merge that category with "
                "another, or test the frame before calibration."
            )

    def hides(self, gradients: Floats | ModelMatrix) -> Mask:
        """Which functions of the coefficients have most of their error out of sight.

        It also warns of those whose variance is lost in rounding.
        """
        simple = quadratic(gradients, self.simple)
        size_of_terms = (abs(gradients) @ np.sqrt(np.diag(self.simple))) ** 2
        if (simple < _LEAST_KEPT * size_of_terms).any():
            warn(
                "A predictor lies so far from 0, against its spread, that these standard errors "
                "lose their digits and may be wrong. Subtract a typical value from it, and fit "
                "again."
            )
        return (quadratic(gradients, self.unseen) > simple / 2) | self.is_false_zero(gradients)


def _has_blind_mean(spots: BlindSpots, names: Sequence[str]) -> Mask:
    """Marks the intercept if the mean prediction has no variance, as with an effect for each PSU.

    Coded factors are not centred, so the intercept alone is not that mean. The columns' means are
    proportional to the intercept's row of the information.
    """
    is_intercept = np.array([name == "Intercept" for name in names])
    means = solve(spots.simple[None], 1.0 * is_intercept[None])
    return is_intercept & spots.is_false_zero(means)


def _is_well_conditioned(matrix: Floats) -> bool:
    size = np.sqrt(np.diag(matrix))
    scaled = matrix / np.outer(size, size)
    if not np.isfinite(scaled).all():
        return False
    if is_positive_definite(scaled - np.eye(len(size)) * len(size) / _WORST_CONDITION):
        return True  # since no eigenvalue is above the trace
    sizes = np.abs(np.linalg.eigvalsh(scaled))
    return bool(sizes.max() < _WORST_CONDITION * sizes.min())


def _has_no_flat_direction(covariance: Floats, simple: Floats) -> bool:
    """The usual case, which one Cholesky factor shows far sooner than the eigenvectors."""
    return bool(np.isfinite(covariance).all()) and is_positive_definite(covariance - FLAT * simple)


def _unseen_part(covariance: Floats, simple: Floats) -> Floats:
    whitening = whitening_of(simple)
    design_effects, directions = np.linalg.eigh(whitening.T @ covariance @ whitening)
    unseen_root = simple @ whitening @ directions[:, design_effects < FLAT]
    return unseen_root @ unseen_root.T


def quadratic(gradients: Floats | ModelMatrix, matrix: Floats) -> Floats:
    """g′Mg for each row g."""
    if isinstance(gradients, ModelMatrix):
        return gradients.quadratic(matrix)
    return ((gradients @ matrix) * gradients).sum(axis=1)


def carried(matrix: Floats, covariance: Floats) -> Floats:
    """The covariance of matrix · β, for a matrix that is mostly 0."""
    if len(matrix) < _FEWEST_SPARSE:
        return matrix @ covariance @ matrix.T
    few = sparse.csr_array(matrix)
    return (few @ (few @ covariance).T).T


def warn_of_hidden(what: str) -> None:
    warn(
        f"There is no standard error for {what}: it rests on a category that lies in one PSU, or "
        "that the model fits exactly. Merge that category with another."
    )
