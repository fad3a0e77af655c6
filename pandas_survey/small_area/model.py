"""The Fay–Herriot predictor, with or without measurement error, given its parameters.

An area's direct estimate is y = x′β + v + e. The area effect v has the variance σ², and the
sampling error e the known variance ψ. Covariates may be seen with errors of known covariance C.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.small_area.basis import Basis
from pandas_survey.small_area.matrices import Matrix, take


@dataclass(frozen=True)
class CovariateErrors:
    """The measurement errors of the covariates that come from another survey."""

    positions: Ints  # (noisy,) their columns in the model matrix
    covariances: Floats  # (areas, noisy, noisy) each area's C

    @classmethod
    def none(cls, n_areas: int) -> "CovariateErrors":
        return cls(np.zeros(0, int), np.zeros((n_areas, 0, 0)))

    def variance_added(self, beta: Floats) -> Floats:
        """β′Cβ, the variance that the errors add to x′β: (fits, areas) for β of (fits, p)."""
        slopes = beta[:, self.positions]
        products = (slopes[:, :, None] * slopes[:, None, :]).reshape(len(beta), -1)
        return products @ self.covariances.reshape(len(self.covariances), -1).T


@dataclass(frozen=True, kw_only=True)
class AreaData:
    """What the model sees of each area, on the scale on which it is fitted."""

    direct: Floats  # (areas,) y; NaN where there is none to use
    sampling_variance: Floats  # (areas,) ψ; NaN likewise
    covariates: Matrix  # (areas, p) x
    errors: CovariateErrors

    def __len__(self) -> int:
        return len(self.direct)

    @cached_property
    def basis(self) -> Basis:
        return Basis.of(self.covariates)

    def take(self, rows: Ints) -> "AreaData":
        return AreaData(
            direct=self.direct[rows],
            sampling_variance=self.sampling_variance[rows],
            covariates=take(self.covariates, rows),
            errors=CovariateErrors(self.errors.positions, self.errors.covariances[rows]),
        )


@dataclass(frozen=True)
class Parameters:
    """β and σ² of one fit, or of several side by side."""

    beta: Floats  # (fits, p)
    sigma2: Floats  # (fits,)

    @classmethod
    def stacked(cls, fits: "list[Parameters]") -> "Parameters":
        return cls(np.vstack([fit.beta for fit in fits]), np.hstack([fit.sigma2 for fit in fits]))

    def take(self, fits: Mask | slice) -> "Parameters":
        return Parameters(self.beta[fits], self.sigma2[fits])


@dataclass(frozen=True)
class ParameterFit:
    """The parameters of a single fit, with the covariance of β."""

    parameters: Parameters
    covariance: Floats  # (p, p)


@dataclass(frozen=True)
class BestPrediction:
    """The best linear predictor of each area's true value."""

    estimate: Floats  # (fits, areas) γy + (1 − γ)x′β
    gamma: Floats  # (fits, areas) (σ² + β′Cβ)/(σ² + β′Cβ + ψ); 0 with no direct estimate
    g1: Floats  # (fits, areas) its MSE if the parameters were known


def best_prediction(data: AreaData, parameters: Parameters) -> BestPrediction:
    """Shrink each direct estimate towards its synthetic estimate x′β."""
    synthetic = (data.covariates @ parameters.beta.T).T
    model_variance = parameters.sigma2[:, None] + data.errors.variance_added(parameters.beta)
    # Having no direct estimate is the same as having one of infinite variance.
    sampling_variance = np.nan_to_num(data.sampling_variance, nan=np.inf, posinf=np.inf)
    gamma = model_variance / (model_variance + sampling_variance)
    unsampled = np.isnan(data.sampling_variance)
    return BestPrediction(
        estimate=synthetic + gamma * (np.nan_to_num(data.direct) - synthetic),
        gamma=gamma,
        g1=np.where(unsampled, model_variance, gamma * data.sampling_variance),
    )
