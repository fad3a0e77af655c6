"""Lohr's second-order mean squared error, for covariates that are measured with error."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.estimates import BiasCorrectedMse
from pandas_survey.small_area.matrices import gram, quadratic
from pandas_survey.small_area.measurement_error import ModifiedLeastSquares
from pandas_survey.small_area.model import AreaData, ParameterFit, best_prediction
from pandas_survey.small_area.options import FayHerriotMethod


@dataclass(frozen=True, kw_only=True)
class Sigma2Moments:
    """The sampling error of σ², to order 1/m."""

    variance: float
    bias: float
    with_slopes: Floats  # (noisy,) its covariance with the noisy covariates' coefficients


def lohr_mse(data: AreaData, fit: ParameterFit, method: FayHerriotMethod) -> BiasCorrectedMse:
    """Lohr's four terms, less the bias that the estimated parameters give the first.

    With B = 1 − γ, the derivative of γ is B/V in σ², and t/V in β, where t = c + 2B(Cβ − c). Her
    last term holds the bias of β, which cancels against its part in the bias of g₁. What is left
    is g₁ + B²x′Cov(β)x + 2B[B·var(σ²) + t′cov(β, σ²)]/V − B²[bias(σ²) + tr(C·Cov(β))].
    """
    errors, parameters = data.errors, fit.parameters
    moments = sigma2_moments(data.fitted, fit, method)
    prediction, variances = best_prediction(data, parameters), data.total_variances(parameters)[0]
    shrinkage = 1 - prediction.gamma[0]
    slopes = 2 * shrinkage[:, None] * errors.residual_covariances(parameters.beta[0])
    if errors.with_response is not None:
        slopes += errors.with_response
    noisy_covariance = fit.covariance[np.ix_(errors.positions, errors.positions)]

    g2 = shrinkage**2 * quadratic(data.covariates, fit.covariance)
    from_sigma2 = shrinkage * (shrinkage * moments.variance + slopes @ moments.with_slopes)
    from_beta = shrinkage * (slopes @ moments.with_slopes) + quadratic(slopes, noisy_covariance)
    g3 = np.maximum(from_sigma2 + from_beta, 0) / variances
    bias = moments.bias + np.tensordot(errors.covariances, noisy_covariance)
    return BiasCorrectedMse(
        corrected=prediction.g1[0] + g2 + 2 * from_sigma2 / variances - shrinkage**2 * bias,
        uncorrected=prediction.g1[0] + g2 + 2 * g3,
    )


def sigma2_moments(data: AreaData, fit: ParameterFit, method: FayHerriotMethod) -> Sigma2Moments:
    """Expand the equation Σa(r² − V) + constant = 0, where a is 1, or w² for the likelihood.

    An area's part in the equation for β is xr + k, with k = Cβ − c. It has the variance V·xx′ + kk′
    and the covariance −2Vk with r². The term 2/σ² of the adjusted likelihood is left out of the
    bias, since to take it off again would undo the adjustment.
    """
    estimator = ModifiedLeastSquares(data, iterated=method != "unweighted")
    basis, noisy_rows = estimator.basis, estimator.from_basis[data.errors.positions]
    variances = data.total_variances(fit.parameters)[0]
    weights = 1 / variances if estimator.iterated else np.ones(len(data))
    k = data.errors.residual_covariances(fit.parameters.beta[0])
    bread = estimator.bread(weights)
    noisy_bread = noisy_rows @ bread @ noisy_rows.T
    is_likelihood = method == "adjusted_reml"
    a = weights**2 if is_likelihood else np.ones(len(data))
    divisor = a.sum() if is_likelihood else len(data) - basis.shape[1]
    with_slopes = -2 * noisy_bread @ ((a * weights * variances) @ k) / divisor

    meat = gram(basis, weights**2 * variances) + noisy_rows.T @ gram(k, weights**2) @ noisy_rows
    noise = noisy_rows.T @ np.tensordot(a, data.errors.covariances, 1) @ noisy_rows
    own = variances * quadratic(basis, bread) + quadratic(k, noisy_bread)
    excess = np.vdot(gram(basis, a) - noise, bread @ meat @ bread) - 2 * (a * weights) @ own
    if is_likelihood:  # the leverages' term, and the weights' own dependence on β
        excess += np.trace(np.linalg.solve(gram(basis, weights), gram(basis, a)))
        excess += 4 * weights**3 @ (2 * quadratic(k, noisy_bread) + k @ with_slopes)
    else:
        excess += basis.shape[1] * fit.parameters.sigma2[0]
    return Sigma2Moments(
        variance=float(2 * ((a * variances) ** 2).sum() / divisor**2),
        bias=float(excess / divisor),
        with_slopes=with_slopes,
    )
