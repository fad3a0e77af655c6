"""Simultaneously autoregressive effects: G = σ²C⁻¹, with C = (I − ρW)′(I − ρW).

With D = diag(1/ψ), which is 0 where there is no sample, and N = (C + σ²D)⁻¹, V⁻¹ is CND and GV⁻¹ is
σ²ND. The areas come in an order that makes C banded, so the likelihood needs no dense matrix.
Factors are expanded: V⁻¹X is dense whatever X is, and smaller than the MSE's areas × areas.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve

from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.correlated.model import (
    RHO_LIMIT,
    MseTerms,
    Shrinkage,
    Smoothed,
    Solved,
)
from pandas_survey.small_area.matrices import Matrix, dense_rows


class SpatialEffects:
    """θ is (σ², ρ)."""

    def __init__(self, adjacency: sparse.csr_array, psi: Floats) -> None:
        self.is_sampled = ~np.isnan(psi)
        self.lowest_rho = -RHO_LIMIT
        self.starts = [np.array([s, rho]) for rho in (-0.6, 0, 0.5, 0.9) for s in (0.05, 0.4)]
        self._psi, self._precision = psi, np.nan_to_num(1 / psi)
        self._w = sparse.csr_array(adjacency / np.maximum(adjacency.sum(axis=1), 1)[:, None])
        self._sum, self._square = self._w + self._w.T, sparse.csr_array(self._w.T @ self._w)
        rows, columns = (self._sum + self._square).nonzero()
        width = int((rows - columns).max())
        self._sum_band, self._square_band = _band(self._sum, width), _band(self._square, width)

    def solve(self, theta: Floats, x: Matrix, y: Floats) -> Solved:
        (sigma2, rho), x = theta, dense_rows(x, slice(None))
        prior, posterior = self._factor(0, rho), self._factor(sigma2, rho)
        z = self._solved(posterior, np.column_stack([x, y]))
        weighted = z - rho * (self._sum @ z) + rho**2 * (self._square @ z)
        weighted *= self.is_sampled[:, None]
        return Solved(
            2 * np.log(posterior[0] / prior[0]).sum() + np.nansum(np.log(self._psi)),
            x.T @ weighted[:, :-1],
            weighted[:, -1],
        )

    def smooth(self, theta: Floats, x: Matrix, residuals: Floats, covariance: Floats) -> Smoothed:
        (sigma2, rho), x = theta, dense_rows(x, slice(None))
        z = sigma2 * self._solved(self._factor(sigma2, rho), np.column_stack([x, residuals]))
        left = x - z[:, :-1]
        return Smoothed(z[:, -1], np.einsum("ij,ij->i", left @ covariance, left))

    def shrinkage(self, theta: Floats) -> Shrinkage:
        g1 = theta[0] * self._inverse_diagonal(theta[0], theta[1])
        return Shrinkage(g1, g1 * self._precision)

    def variances(self, theta: Floats) -> Floats:
        return theta[0] * self._inverse_diagonal(0, theta[1])

    def mse_terms(self, theta: Floats, x: Matrix, covariance: Floats) -> MseTerms:
        """Each Gₖ is C⁻¹EₖC⁻¹ for a sparse Eₖ, and B is NC."""
        (sigma2, rho), x = theta, dense_rows(x, slice(None))
        n, c_inverse = self._inverse(sigma2, rho), self._inverse(0, rho)
        c = sparse.csr_array(sparse.identity(len(x))) - rho * self._sum + rho**2 * self._square
        slope = self._sum - 2 * rho * self._square  # −∂C/∂ρ
        units = np.array([1, sigma2])  # E is these times c and slope
        r = (n * self._precision) @ c_inverse  # C⁻¹V⁻¹C⁻¹
        z = n @ (self._precision[:, None] * x)
        f = [c @ n, slope @ n]
        gradient = np.array([_column_products(n, each) for each in f])
        bend = _column_products(f[1], c_inverse @ f[1]) - _column_products(n, self._square @ n)
        del n, c_inverse
        g3 = np.array([[_column_products(a, b) for a in f] for b in (r @ each for each in f)])
        r -= z @ covariance @ z.T
        f = [c @ r, slope @ r]
        traces = np.array([[np.einsum("ij,ji->", a, b) for a in f] for b in f])
        scores = np.array([np.sum(covariance * (z.T @ (each @ z))) for each in (c, slope)])
        return MseTerms(
            information=traces * np.outer(units, units) / 2,
            ml_score_bias=-units * scores / 2,
            g1_gradient=units[:, None] * gradient,
            g3=g3 * np.outer(units, units)[:, :, None],
            curvature=np.array([[0 * bend, gradient[1]], [gradient[1], 2 * sigma2 * bend]]),
        )

    def draw_effects(self, theta: Floats, rng: np.random.Generator) -> Floats:
        spread = sparse.csc_matrix(sparse.identity(len(self._psi)) - theta[1] * self._w)
        return spsolve(spread, np.sqrt(theta[0]) * rng.standard_normal(len(self._psi)))

    def draw_errors(self, rng: np.random.Generator) -> Floats:
        return np.sqrt(self._psi) * rng.standard_normal(len(self._psi))

    def _solved(self, factor: Floats, columns: Floats) -> Floats:
        """NDZ, from the `factor` of N⁻¹."""
        scaled = self._precision[:, None] * columns
        return linalg.cho_solve_banded((factor, True), scaled, check_finite=False)

    def _factor(self, sigma2: float, rho: float) -> Floats:
        """The banded Cholesky factor of C + σ²D."""
        band = rho**2 * self._square_band - rho * self._sum_band
        band[0] += 1 + sigma2 * self._precision
        return linalg.cholesky_banded(band, lower=True, overwrite_ab=True, check_finite=False)

    def _dense_factor(self, sigma2: float, rho: float) -> Floats:
        band, count = self._factor(sigma2, rho), len(self._psi)
        factor = sparse.dia_array((band, -np.arange(len(band))), shape=(count, count))
        return factor.toarray(order="F")

    def _inverse(self, sigma2: float, rho: float) -> Floats:
        lower = linalg.lapack.dpotri(self._dense_factor(sigma2, rho), lower=1, overwrite_c=1)[0]
        return np.ascontiguousarray(lower + np.tril(lower, -1).T)

    def _inverse_diagonal(self, sigma2: float, rho: float) -> Floats:
        root = linalg.lapack.dtrtri(self._dense_factor(sigma2, rho), lower=1, overwrite_c=1)[0]
        return _column_products(root, root)


def _band(matrix: sparse.csr_array, width: int) -> Floats:
    """The lower triangle in LAPACK's banded storage."""
    lower, band = sparse.tril(matrix).tocoo(), np.zeros((width + 1, matrix.shape[0]), order="F")
    band[lower.row - lower.col, lower.col] = lower.data
    return band


def _column_products(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->j", left, right)
