"""The Fay–Herriot predictor, with or without measurement error, given its parameters.

An area's direct estimate is y = x′β + v + e. The area effect v has the variance σ², and the
sampling error e the known variance ψ. Covariates may be seen with errors of known covariance C,
whose covariance with e is c.
"""

from dataclasses import dataclass, replace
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
    with_response: Floats | None = None  # (areas, noisy) each area's c; 0 with no direct estimate

    @classmethod
    def none(cls, n_areas: int) -> "CovariateErrors":
        return cls(np.zeros(0, int), np.zeros((n_areas, 0, 0)))

    def variance_added(self, beta: Floats) -> Floats:
        """β′Cβ, the variance that the errors add to x′β: (fits, areas) for β of (fits, p)."""
        slopes = beta[:, self.positions]
        products = (slopes[:, :, None] * slopes[:, None, :]).reshape(len(beta), -1)
        return products @ self.covariances.reshape(len(self.covariances), -1).T

    def shared_with_response(self, beta: Floats) -> Floats | float:
        """β′c, the covariance of x′β with the sampling error: (fits, areas)."""
        if self.with_response is None:
            return 0.0
        return beta[:, self.positions] @ self.with_response.T

    def residual_covariances(self, beta: Floats) -> Floats:
        """k = Cβ − c, the errors' covariance with x′β − y: (areas, noisy) for β of (p,)."""
        products = self.covariances @ beta[self.positions]
        return products if self.with_response is None else products - self.with_response

    def take(self, rows: Ints) -> "CovariateErrors":
        shared = None if self.with_response is None else self.with_response[rows]
        return CovariateErrors(self.positions, self.covariances[rows], shared)


@dataclass(frozen=True, kw_only=True)
class AreaData:
    """What the model sees of each area, on the scale on which it is fitted."""

    direct: Floats  # (areas,) y; NaN where there is none to use
    sampling_variance: Floats  # (areas,) ψ; NaN likewise
    covariates: Matrix  # (areas, p) x
    errors: CovariateErrors
    in_fit: Mask | None = None  # (areas,) if only some direct estimates inform β and σ²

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
            errors=self.errors.take(rows),
            in_fit=None if self.in_fit is None else self.in_fit[rows],
        )

    @property
    def fitted(self) -> "AreaData":
        """Of areas that all have a direct estimate, those from which β and σ² are estimated."""
        return self if self.in_fit is None else self._marked

    @cached_property
    def _marked(self) -> "AreaData":
        assert self.in_fit is not None
        return replace(self.take(np.flatnonzero(self.in_fit)), in_fit=None)

    def total_variances(self, parameters: "Parameters") -> Floats:
        """V = σ² + ψ + β′Cβ − 2β′c, the variance of y − x′β: (fits, areas), summed in place."""
        variances = self.errors.variance_added(parameters.beta)
        variances += self.sampling_variance
        variances += parameters.sigma2[:, None]
        if self.errors.with_response is not None:
            variances -= 2 * self.errors.shared_with_response(parameters.beta)
        return variances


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
    gamma: Floats  # (fits, areas) (σ² + β′Cβ − β′c)/V; 0 with no direct estimate
    g1: Floats  # (fits, areas) its MSE if the parameters were known


def best_prediction(data: AreaData, parameters: Parameters) -> BestPrediction:
    """Shrink each direct estimate towards its synthetic estimate x′β."""
    synthetic = (data.covariates @ parameters.beta.T).T
    model_variance = parameters.sigma2[:, None] + data.errors.variance_added(parameters.beta)
    # Having no direct estimate is the same as having one of infinite variance.
    sampling_variance = np.nan_to_num(data.sampling_variance, nan=np.inf, posinf=np.inf)
    shared = data.errors.shared_with_response(parameters.beta)
    gamma = (model_variance - shared) / (model_variance + sampling_variance - 2 * shared)
    g1 = gamma * data.sampling_variance
    if data.errors.with_response is not None:
        g1 += (1 - gamma) * shared
    unsampled = np.isnan(data.sampling_variance)
    return BestPrediction(
        estimate=synthetic + gamma * (np.nan_to_num(data.direct) - synthetic),
        gamma=gamma,
        g1=np.where(unsampled, model_variance, g1),
    )
