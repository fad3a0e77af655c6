"""Finds what a sandwich or replicate covariance cannot see.

A category that lies in one PSU fits that PSU exactly, so its residuals add up to 0 there, and its
mean seems to have no error. The covariance under simple random sampling shows what is missing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pandas_survey.errors import listed, warn
from pandas_survey.fitting.refit import FLAT, flat_terms, whitening_of
from pandas_survey.kernels.types import Floats, Mask


@dataclass(frozen=True)
class BlindSpots:
    """Each matrix is (p, p)."""

    covariance: Floats  # as the design gave it
    simple: Floats  # under simple random sampling
    unseen: Floats  # the part of `simple` in the directions in which `covariance` is 0

    @classmethod
    def of(
        cls, covariance: Floats, simple: Floats, names: Sequence[str], *, has_dof: bool
    ) -> "BlindSpots":
        """Find them, and warn. With more coefficients than dof, flat directions mean nothing."""
        spots = cls(covariance, simple, np.zeros_like(simple))
        size = np.sqrt(np.diag(simple))
        if has_dof and np.linalg.cond(simple / np.outer(size, size)) < 1e7:
            terms, whitening = flat_terms(covariance, simple, names), whitening_of(simple)
            values, vectors = np.linalg.eigh(whitening.T @ covariance @ whitening)
            flat = simple @ whitening @ vectors[:, values < FLAT]
            spots = cls(covariance, simple, flat @ flat.T)
        else:
            terms = list(np.array(names, dtype=object)[spots.is_false_zero(np.eye(len(names)))])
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
        return BlindSpots(*(matrix @ part @ matrix.T for part in parts))

    def is_false_zero(self, gradients: Floats) -> Mask:
        """Which functions of the coefficients, given as (functions, p), seem to have no error."""
        return quadratic(gradients, self.covariance) < FLAT * quadratic(gradients, self.simple)

    def hide(self, gradients: Floats) -> Mask:
        """Which functions of the coefficients have most of their error out of sight."""
        is_unseen = quadratic(gradients, self.unseen) > quadratic(gradients, self.simple) / 2
        return is_unseen | self.is_false_zero(gradients)


def quadratic(gradients: Floats, matrix: Floats) -> Floats:
    """g′Mg for each row g."""
    return ((gradients @ matrix) * gradients).sum(axis=1)


def warn_of_hidden(what: str) -> None:
    warn(
        f"There is no standard error for {what}: it rests on a category that lies in one PSU, or "
        "that the model fits exactly. Merge that category with another."
    )
