"""A variance whose terms have either sign, so that it can come out negative."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.kernels.types import Floats, Mask

_ROUNDING = 1e-12  # of the size of the terms


@dataclass(frozen=True)
class SignedSum:
    total: Floats  # (estimates,), or (estimates, estimates)
    size_of_terms: Floats  # (estimates,)

    @classmethod
    def of_squares(cls, squares: Floats) -> "SignedSum":
        return cls(squares, np.abs(diagonal(squares)))

    def __add__(self, other: "SignedSum") -> "SignedSum":
        return SignedSum(self.total + other.total, self.size_of_terms + other.size_of_terms)

    def __sub__(self, other: "SignedSum") -> "SignedSum":
        return SignedSum(self.total - other.total, self.size_of_terms + other.size_of_terms)

    @property
    def is_negative(self) -> Mask:
        return diagonal(self.total) < -_ROUNDING * self.size_of_terms

    def without_rounding(self) -> Floats:
        """The total, with 0 for a variance whose terms cancel."""
        cancels = np.abs(diagonal(self.total)) < _ROUNDING * self.size_of_terms
        return np.where(
            cancels if self.total.ndim == 1 else cancels[:, None] | cancels, 0, self.total
        )


def diagonal(squares: Floats) -> Floats:
    """The variances, of variances or of a covariance matrix."""
    return squares if squares.ndim == 1 else np.diag(squares).copy()
