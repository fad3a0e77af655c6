"""The second-order mean squared error of the multivariate Fay–Herriot predictor."""

import itertools

import numpy as np

from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.estimates import BiasCorrectedMse
from pandas_survey.small_area.multivariate_model import ModelAtSigma
from pandas_survey.small_area.options import MultivariateMethod


def multivariate_mse(model: ModelAtSigma, method: MultivariateMethod) -> BiasCorrectedMse:
    """g₁ + g₂ + 2g₃, (areas, K). Only under ML is there a bias in g₁ to correct.

    Let δ list the distinct cells of Σ, E_a = ∂Σ/∂δ_a, and A = I − ΣV⁻¹ be the shrinkage. Then
    g₁ = AΣ, g₂ = A·T Cov(β) T′·A′, and g₃ = A·[sum of cov(δ_a, δ_b) E_a V⁻¹ E_b]·A′.
    """
    n_responses = len(model.sigma)
    cells = list(itertools.combinations_with_replacement(range(n_responses), 2))
    derivatives = np.zeros((len(cells), n_responses, n_responses))
    for position, (j, k) in enumerate(cells):
        derivatives[position, j, k] = derivatives[position, k, j] = 1
    if method == "pr":
        cell_covariance = _moment_covariance(model, cells)
    else:
        cell_covariance = _inverse_information(model, derivatives)

    shrinkage = np.eye(n_responses) - model.sigma @ model.precision
    g1 = np.einsum("ijk,kj->ij", shrinkage, model.sigma)
    derivative_pairs = np.einsum("ab,ajk,blm->kljm", cell_covariance, derivatives, derivatives)
    from_sigma = np.tensordot(model.precision, derivative_pairs)
    uncorrected = g1 + _sandwich_diagonal(shrinkage, model.synthetic_covariance() + 2 * from_sigma)
    if method != "ml":
        return BiasCorrectedMse(corrected=uncorrected, uncorrected=uncorrected)
    cell_bias = -cell_covariance @ np.tensordot(derivatives, model.precision_spent_on_beta()) / 2
    g1_bias = _sandwich_diagonal(shrinkage, np.tensordot(cell_bias, derivatives, 1))
    return BiasCorrectedMse(corrected=uncorrected - g1_bias, uncorrected=uncorrected)


def _sandwich_diagonal(bread: Floats, meat: Floats) -> Floats:
    """The diagonal of bread · meat · bread′ in each area."""
    return ((bread @ meat) * bread).sum(axis=2)


def _inverse_information(model: ModelAtSigma, derivatives: Floats) -> Floats:
    """The covariance of δ by likelihood: the inverse of ½ tr(V⁻¹E_a V⁻¹E_b) summed over areas."""
    products = np.tensordot(model.precision, model.precision, (0, 0))
    return np.linalg.inv(np.einsum("jklm,akl,bmj->ab", products, derivatives, derivatives) / 2)


def _moment_covariance(model: ModelAtSigma, cells: list[tuple[int, int]]) -> Floats:
    """The covariance of δ by moments, which are mean cross-products of normal residuals r.

    In one area, cov(r_j r_k, r_s r_t) = V_js V_kt + V_jt V_ks.
    """
    v, observed_pairs = model.sigma + model.data.sampling_covariance, model.data.observed_pairs
    covariance = np.empty((len(cells), len(cells)))
    for (a, (j, k)), (b, (s, t)) in itertools.product(enumerate(cells), repeat=2):
        by_area = v[:, j, s] * v[:, k, t] + v[:, j, t] * v[:, k, s]
        in_first, in_second = observed_pairs[:, j, k], observed_pairs[:, s, t]
        covariance[a, b] = by_area[in_first & in_second].sum() / in_first.sum() / in_second.sum()
    return covariance
