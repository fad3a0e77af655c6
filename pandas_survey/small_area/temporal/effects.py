"""A lasting area effect plus a stationary AR(1) one: an area's G is σ² + τ²ρ^lag."""

from typing import Any

import numpy as np

from pandas_survey.errors import SurveyError
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.correlated.model import (
    RHO_LIMIT,
    MseTerms,
    Shrinkage,
    Smoothed,
    Solved,
)
from pandas_survey.small_area.matrices import Matrix
from pandas_survey.small_area.temporal.panel import Panel, both
from pandas_survey.small_area.temporal.products import block_gram, diagonal_blocks


class TemporalEffects:
    """θ is (σ², τ², ρ). Every matrix is a stack of one block for each area."""

    def __init__(self, panel: Panel, psi: Floats, sampling_correlation: Any) -> None:
        self.is_sampled = ~np.isnan(psi)
        self._panel, self._identity = panel, np.eye(panel.is_row.shape[1])
        has_direct = panel.spread(self.is_sampled)
        self._is_observed = both(has_direct)
        seen = np.unique(panel.lags[self._is_observed])
        if len(seen) < 3 or (has_direct.sum(axis=1) > 1).sum() < 3:
            raise SurveyError(
                "time= cannot tell a lasting area effect from a passing one in these data. It "
                "needs three or more areas with several direct estimates, at two or more "
                "distances in time, as three years give. Add data, or fit each time by itself."
            )
        self.lowest_rho = -RHO_LIMIT if (seen % 2).any() else 0.0  # even lags hide the sign
        self.starts = [
            np.array([sigma2, tau2, rho])
            for rho in (-0.5, 0.2, 0.7)
            for sigma2, tau2 in ((0.4, 0.1), (0.1, 0.4))
            if rho > self.lowest_rho
        ]
        correlations = np.where(
            self._is_observed, panel.error_correlations(sampling_correlation), self._identity
        )
        if np.linalg.eigvalsh(correlations).min() < 1e-9:
            raise SurveyError(
                f"No sampling errors can have sampling_correlation={sampling_correlation!r}. "
                "List the correlations at longer lags too, since the rest are taken as 0."
            )
        sd = panel.spread(np.sqrt(np.nan_to_num(psi)))
        self._error_root = sd[:, :, None] * np.linalg.cholesky(correlations)
        self._errors = sd[:, :, None] * correlations * sd[:, None, :]

    def require_lasting_effect(self, x: Matrix) -> None:
        """Refuse orthonormal covariates that fit any area effects, and so fit arbitrary ones."""
        lasting = self.draw_effects(np.array([1.0, 0, 0]), np.random.default_rng(0))
        lasting *= self.is_sampled
        if np.allclose(x @ (lasting @ x) * self.is_sampled, lasting, atol=1e-6):
            raise SurveyError(
                "The formula fits each area's own level, so time= cannot estimate the variance "
                "of the area effects. Take the area out of the formula."
            )

    def solve(self, theta: Floats, x: Matrix, y: Floats) -> Solved:
        v = self._v(self._g(theta))
        inverse = np.linalg.inv(v) * self._is_observed
        gram = block_gram(self._panel, x, inverse)
        return Solved(np.linalg.slogdet(v)[1].sum(), gram, self._times(inverse, y))

    def smooth(self, theta: Floats, x: Matrix, residuals: Floats, covariance: Floats) -> Smoothed:
        g = self._g(theta)
        weights = g @ self._v_inverse(g)
        b, synthetic = self._identity - weights, diagonal_blocks(self._panel, x, covariance)
        return Smoothed(self._times(weights, residuals), self._diagonal(b @ synthetic, b))

    def shrinkage(self, theta: Floats) -> Shrinkage:
        g = self._g(theta)
        weights = g @ self._v_inverse(g)
        return Shrinkage(
            self._diagonal(self._identity - weights, g),
            np.diagonal(weights, axis1=1, axis2=2)[self._panel.is_row],
        )

    def variances(self, theta: Floats) -> Floats:
        return np.full(len(self.is_sampled), theta[0] + theta[1])

    def mse_terms(self, theta: Floats, x: Matrix, covariance: Floats) -> MseTerms:
        _, tau2, rho = theta
        g, lags = self._g(theta), self._panel.lags
        slopes = [np.ones_like(g), rho**lags, tau2 * lags * rho ** np.maximum(lags - 1, 0)]
        inverse = self._v_inverse(g)
        b, count = self._identity - g @ inverse, range(len(slopes))
        moved, ratios = [b @ slope for slope in slopes], [inverse @ slope for slope in slopes]
        forms = [covariance @ block_gram(self._panel, x, each @ inverse) for each in ratios]
        through_x = inverse @ diagonal_blocks(self._panel, x, covariance)
        traces = [
            [
                np.einsum("aij,aji->", ratios[j], ratios[k])
                - 2 * np.einsum("aij,aji->", ratios[j] @ ratios[k], through_x)
                + np.sum(forms[j] * forms[k].T)
                for j in count
            ]
            for k in count
        ]
        return MseTerms(
            information=np.array(traces) / 2,
            ml_score_bias=-np.trace(forms, axis1=1, axis2=2) / 2,
            g1_gradient=np.array([self._diagonal(each, b) for each in moved]),
            g3=np.array([[self._diagonal(j @ inverse, k) for j in moved] for k in moved]),
        )

    def draw_effects(self, theta: Floats, rng: np.random.Generator) -> Floats:
        sigma2, tau2, rho = theta
        passing = rng.standard_normal(self._panel.is_row.shape)
        for slot in range(1, passing.shape[1]):
            kept = rho ** self._panel.lags[:, slot, slot - 1]
            passing[:, slot] = kept * passing[:, slot - 1] + np.sqrt(1 - kept**2) * passing[:, slot]
        lasting = rng.standard_normal((len(passing), 1))
        return (np.sqrt(sigma2) * lasting + np.sqrt(tau2) * passing)[self._panel.is_row]

    def draw_errors(self, rng: np.random.Generator) -> Floats:
        normals = rng.standard_normal(self._panel.is_row.shape)
        return np.einsum("aij,aj->ai", self._error_root, normals)[self._panel.is_row]

    def _g(self, theta: Floats) -> Floats:
        lags = self._panel.lags
        if lags.max() < lags.size:  # a table of the powers is the faster
            return (theta[0] + theta[1] * theta[2] ** np.arange(lags.max() + 1))[lags]
        return theta[0] + theta[1] * theta[2] ** lags

    def _v(self, g: Floats) -> Floats:
        return np.where(self._is_observed, g + self._errors, self._identity)

    def _v_inverse(self, g: Floats) -> Floats:
        return np.linalg.inv(self._v(g)) * self._is_observed

    def _times(self, blocks: Floats, values: Floats) -> Floats:
        return np.einsum("aij,aj->ai", blocks, self._panel.spread(values))[self._panel.is_row]

    def _diagonal(self, left: Floats, right: Floats) -> Floats:
        """The diagonal of LR′, for each row."""
        return np.einsum("aij,aij->ai", left, right)[self._panel.is_row]
