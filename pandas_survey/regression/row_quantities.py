"""What margins and marginal effects average: a number for each row that the coefficients set."""

from dataclasses import dataclass
from typing import Protocol

from pandas_survey.fitting.families import Link
from pandas_survey.fitting.glm_likelihood import Rows
from pandas_survey.kernels.types import Floats


class RowQuantity(Protocol):
    @property
    def needs_omitted(self) -> bool:
        """Whether some row's value rests on a coefficient that was omitted."""

    def values(self, params: Floats) -> Floats:
        """(used rows,)."""

    def gradient(self, params: Floats, weights: Floats) -> Floats:
        """The derivative of Σw · values in the coefficients, (terms,)."""


@dataclass(frozen=True)
class Prediction:
    """The mean μ of each of these rows."""

    link: Link
    rows: Rows

    @property
    def needs_omitted(self) -> bool:
        return self.rows.x.has_nan

    def values(self, params: Floats) -> Floats:
        return self.link.mean(self.rows.eta(params))

    def gradient(self, params: Floats, weights: Floats) -> Floats:
        return (weights * self.link.slope(self.rows.eta(params))) @ self.rows.x


@dataclass(frozen=True)
class Derivative:
    """∂μ/∂v = μ′(η) · ∂η/∂v, for a numeric column v."""

    link: Link
    rows: Rows
    slopes: Rows  # the derivatives in v of the rows' x and offset

    @property
    def needs_omitted(self) -> bool:
        return self.slopes.x.has_nan

    def values(self, params: Floats) -> Floats:
        return self.link.slope(self.rows.eta(params)) * self.slopes.eta(params)

    def gradient(self, params: Floats, weights: Floats) -> Floats:
        eta = self.rows.eta(params)
        through_eta = (weights * self.link.curvature(eta) * self.slopes.eta(params)) @ self.rows.x
        return through_eta + (weights * self.link.slope(eta)) @ self.slopes.x
