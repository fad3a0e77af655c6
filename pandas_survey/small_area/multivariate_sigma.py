"""Estimates Σ, the covariance of the area effects in the multivariate model."""

import itertools
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
from scipy.optimize import minimize

from pandas_survey.errors import SurveyError, warn
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.matrices import Matrix, bilinear, cross, quadratic, take
from pandas_survey.small_area.multivariate_model import ModelAtSigma, Responses
from pandas_survey.small_area.options import MultivariateMethod


def estimate_sigma(data: Responses, method: MultivariateMethod, names: list[str]) -> Floats:
    """A positive semi-definite Σ, (K, K), for the responses that `names` lists."""
    rare_pairs = np.argwhere(data.observed_pairs.sum(axis=0) < 2)
    if len(rare_pairs):
        first, second = rare_pairs[0]
        raise SurveyError(
            f"Fewer than two areas have both {names[first]!r} and {names[second]!r}, so their "
            "covariance cannot be estimated. Fit them apart with fay_herriot()."
        )
    if method == "pr":
        sigma = _nearest_semidefinite(_moment_estimate(data))
    else:
        sigma = _likelihood_estimate(data, restricted=method == "reml")
    scale = data.median_sampling_variances
    if np.linalg.eigvalsh(sigma / np.sqrt(np.outer(scale, scale)))[0] < 1e-8:
        warn(
            "The estimate of sigma is held at the edge of the positive semi-definite matrices: a "
            "variance is 0 or a correlation ±1. MSEs may be too small."
        )
    return sigma


def _moment_estimate(data: Responses) -> Floats:
    """Lohr's unbiased estimator of Σ from least-squares residuals r. It may be indefinite.

    Over the areas with both responses, Σ_jk = (sum of r_j r_k − f·Ψ_jk)/(sum of f), where f is
    the fraction of an area's covariance that remains in its residuals. Her matrix F is diagonal,
    because each response has coefficients of its own.
    """
    n_responses = data.direct.shape[1]
    bases = data.covariates
    residuals = [y - x @ (y @ x) for x, y in zip(bases, data.direct.T, strict=True)]
    sigma = np.empty((n_responses, n_responses))
    for j, k in itertools.combinations_with_replacement(range(n_responses), 2):
        both = data.observed[:, j] & data.observed[:, k]
        remaining = _remaining_fraction(take(bases[j], both), take(bases[k], both))
        from_sampling = remaining @ data.sampling_covariance[both, j, k]
        excess = residuals[j][both] @ residuals[k][both] - from_sampling
        sigma[j, k] = sigma[k, j] = excess / remaining.sum()
    return sigma


def _remaining_fraction(a: Matrix, b: Matrix) -> Floats:
    """The diagonal of (I − aa′)(I − bb′), for rows a and b of two responses' bases."""
    leverages = quadratic(a, np.eye(a.shape[1])) + quadratic(b, np.eye(b.shape[1]))
    return 1 - leverages + bilinear(a, cross(a, np.ones(len(a)), b), b)


def _nearest_semidefinite(sigma: Floats) -> Floats:
    """The matrix with its negative eigenvalues set to 0."""
    eigenvalues, eigenvectors = np.linalg.eigh(sigma)
    if eigenvalues[0] >= 0:
        return sigma
    return (eigenvectors * np.maximum(eigenvalues, 0.0)) @ eigenvectors.T


def _likelihood_estimate(data: Responses, *, restricted: bool) -> Floats:
    """The best of the maxima from three starts, since the likelihood can have several peaks."""
    sampling = np.diag(data.median_sampling_variances)
    moments = _nearest_semidefinite(np.nan_to_num(_moment_estimate(data), posinf=0, neginf=0))
    starts = [
        moments + sampling / 10,  # near the moment estimate
        np.diag(np.diag(moments)) + sampling,  # larger, and uncorrelated
        moments / 100 + sampling / 100,  # near 0
    ]
    peaks = [_LikelihoodSearch(data, start, restricted=restricted).run() for start in starts]
    best = min(peaks, key=attrgetter("loss"))
    if best.steepness > 1e-6:
        best = _LikelihoodSearch(data, best.sigma + sampling / 100, restricted=restricted).run()
    if not best.steepness <= 1e-5:  # also if it is NaN
        raise SurveyError(
            "The search for sigma did not converge. Use fewer responses, or method='pr'."
        )
    return best.sigma


@dataclass(frozen=True, kw_only=True)
class _Peak:
    sigma: Floats  # (K, K)
    loss: float  # minus the log-likelihood per area
    steepness: float  # the largest derivative of the loss; 0 at a true maximum


class _LikelihoodSearch:
    """Maximises over Σ = (BL)(BL)′ for a lower triangle L, so Σ stays positive semi-definite.

    B is the Cholesky factor of the start, so L begins as the identity whatever the units.
    """

    def __init__(self, data: Responses, start: Floats, *, restricted: bool) -> None:
        self.data = data
        self.restricted = restricted
        self.start_factor = np.linalg.cholesky(start)
        self.lower_cells = np.tril_indices(len(start))

    def run(self) -> _Peak:
        identity = np.eye(len(self.start_factor))[self.lower_cells]
        result = minimize(
            self._loss_and_gradient, identity, jac=True, method="BFGS", options={"gtol": 1e-9}
        )
        factor = self._factor(result.x)
        return _Peak(sigma=factor @ factor.T, loss=result.fun, steepness=np.abs(result.jac).max())

    def _factor(self, entries: Floats) -> Floats:
        """BL, from the entries of L."""
        triangle = np.zeros(self.start_factor.shape)
        triangle[self.lower_cells] = entries
        return self.start_factor @ triangle

    def _loss_and_gradient(self, entries: Floats) -> tuple[float, Floats]:
        factor, n_areas = self._factor(entries), len(self.data.direct)
        model = ModelAtSigma(self.data, factor @ factor.T)
        gradient = 2 * self.start_factor.T @ model.gradient(restricted=self.restricted) @ factor
        loss = -model.log_likelihood(restricted=self.restricted) / n_areas
        return loss, -gradient[self.lower_cells] / n_areas
