"""The multivariate Fay–Herriot model: y_i = T_i·β + u_i + e_i, u_i ~ (0, Σ), e_i ~ (0, Ψ_i).

Each area i has K responses, and T_i holds each response's covariates in a block of its own. V_i⁻¹
is the inverse of Σ + Ψ_i on the responses that the area has, and 0 elsewhere, which takes care of
any pattern of missing ones.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.small_area.matrices import Matrix, bilinear, cross


@dataclass(frozen=True, kw_only=True)
class Responses:
    direct: Floats  # (areas, K) y, 0 where missing
    sampling_covariance: Floats  # (areas, K, K) Ψ, 0 where missing
    observed: Mask  # (areas, K)
    covariates: list[Matrix]  # K of (areas, p_k), each orthonormal on the areas with its response

    @property
    def observed_pairs(self) -> Mask:
        """(areas, K, K): whether the area has both responses."""
        return self.observed[:, :, None] & self.observed[:, None, :]

    @property
    def median_sampling_variances(self) -> Floats:
        """(K,): a scale for each response's part of Σ."""
        return np.array(
            [
                np.median(self.sampling_covariance[observed, response, response])
                for response, observed in enumerate(self.observed.T)
            ]
        )


class ModelAtSigma:
    """The generalised least-squares fit at one Σ, with its likelihood and its predictions."""

    def __init__(self, data: Responses, sigma: Floats) -> None:
        self.data = data
        self.sigma = sigma  # (K, K)
        observed_pairs = data.observed_pairs
        # An identity block for the missing responses changes neither inverse nor determinant.
        variances = np.where(observed_pairs, sigma + data.sampling_covariance, np.eye(len(sigma)))
        self.precision = np.linalg.inv(variances) * observed_pairs  # (areas, K, K) V⁻¹
        self.log_determinant = np.linalg.slogdet(variances)[1].sum()
        self.blocks = _coefficient_blocks(data.covariates)
        self.beta_covariance = np.linalg.inv(self._gram())  # (p, p)
        self.beta = self.beta_covariance @ self._cross_products()  # (p,)
        self.synthetic = np.column_stack(  # (areas, K) Tβ
            [x @ self.beta[block] for x, block in zip(data.covariates, self.blocks, strict=True)]
        )
        self.residuals = data.direct - self.synthetic  # (areas, K)
        self.weighted_residuals = self._times_precision(self.residuals)  # (areas, K) V⁻¹(y − Tβ)

    def area_effects(self) -> Floats:
        """ΣV⁻¹(y − Tβ), (areas, K): the best predictor of u."""
        return self.weighted_residuals @ self.sigma

    def gamma(self) -> Floats:
        """The diagonal of ΣV⁻¹, (areas, K): the weight on each response's own direct estimate."""
        return np.einsum("jk,ikj->ij", self.sigma, self.precision)

    def standardised_residuals(self) -> Floats:
        """Each y − Tβ over its standard deviation, (areas, K). It is NaN where y is missing."""
        variances = np.diagonal(self.sigma + self.data.sampling_covariance, axis1=1, axis2=2)
        return self.residuals / np.sqrt(np.where(self.data.observed, variances, np.nan))

    def log_likelihood(self, *, restricted: bool) -> float:
        """The log-likelihood or the restricted one, less its constant."""
        deviance = self.log_determinant + (self.weighted_residuals * self.residuals).sum()
        if restricted:
            deviance -= np.linalg.slogdet(self.beta_covariance)[1]
        return float(-deviance / 2)

    def gradient(self, *, restricted: bool) -> Floats:
        """The log-likelihood's derivative in Σ, (K, K)."""
        excess = self.weighted_residuals.T @ self.weighted_residuals - self.precision.sum(axis=0)
        if restricted:
            excess += self.precision_spent_on_beta()
        return excess / 2

    def synthetic_covariance(self) -> Floats:
        """T_i Cov(β) T_i′, (areas, K, K)."""
        covariances, x = np.empty_like(self.precision), self.data.covariates
        for (j, rows), (k, columns) in itertools.product(enumerate(self.blocks), repeat=2):
            block = self.beta_covariance[rows, columns]
            covariances[:, j, k] = bilinear(x[j], block, x[k]) if j <= k else covariances[:, k, j]
        return covariances

    def precision_spent_on_beta(self) -> Floats:
        """V⁻¹T Cov(β) T′V⁻¹ summed over areas, (K, K). REML allows for it, and ML does not."""
        return (self.precision @ self.synthetic_covariance() @ self.precision).sum(axis=0)

    def _gram(self) -> Floats:
        """T′V⁻¹T."""
        x = self.data.covariates
        gram = np.empty((self.blocks[-1].stop,) * 2)
        for j, k in itertools.combinations_with_replacement(range(len(x)), 2):
            block = cross(x[j], self.precision[:, j, k], x[k])
            gram[self.blocks[j], self.blocks[k]] = block
            gram[self.blocks[k], self.blocks[j]] = block.T
        return gram

    def _cross_products(self) -> Floats:
        """T′V⁻¹y."""
        weighted = self._times_precision(self.data.direct)
        return np.concatenate([weighted[:, j] @ x for j, x in enumerate(self.data.covariates)])

    def _times_precision(self, values: Floats) -> Floats:
        return np.einsum("ijk,ik->ij", self.precision, values)


def _coefficient_blocks(covariates: list[Matrix]) -> list[slice]:
    """Where each response's coefficients lie in β."""
    edges = itertools.accumulate((x.shape[1] for x in covariates), initial=0)
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]
