"""The fits without each area in turn, when the covariates are exact, in time linear in areas.

At a given σ², one regression gives the likelihood, the estimating function and β without every
area, by the deletion formulas for P = W − WQ(Q′WQ)⁻¹Q′W. All are smooth in σ², so a few values of
it near the fit determine them to rounding error, as Chebyshev series.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.small_area.least_squares import WeightedLeastSquares
from pandas_survey.small_area.matrices import Matrix, dense_rows, gram, quadratic
from pandas_survey.small_area.options import FayHerriotMethod

_NODES = 22
_REACH = 1.5  # the factor by which σ² + min ψ may move; each further node gains a factor of 5
_BISECTIONS = 54
_HIGHEST_LEVERAGE = 0.99  # beyond which the deletion formulas lose digits


@dataclass(frozen=True, kw_only=True)
class StandardAreas:
    """The areas in coordinates that do not depend on the units of y and x."""

    basis: Matrix  # (areas, p) Q, orthonormal
    residuals: Floats  # (areas,) of least squares
    sampling_variance: Floats  # (areas,) ψ, whose median is 1


class _Deletions:
    """The regression at one σ², and what becomes of it without each area."""

    def __init__(self, areas: StandardAreas, sigma2: float) -> None:
        self.basis, self.sigma2 = areas.basis, sigma2
        self.fit = WeightedLeastSquares.fit(
            areas.basis, areas.residuals, sigma2 + areas.sampling_variance
        )
        self.covariance = self.fit.root @ self.fit.root.T
        self.weighted = self.fit.weights * self.fit.residuals  # Py
        self.remaining = np.maximum(1 - self.fit.leverages, 1e-12)
        self.pulls = self.weighted / self.remaining  # β moves by −(Q′WQ)⁻¹q times this
        self.squares = self.weighted @ self.fit.residuals - self.pulls * self.fit.residuals  # y′Py

    def likelihoods(self, method: FayHerriotMethod) -> Floats:
        """Twice the log-likelihood without each area, up to a constant."""
        logs = np.log(self.fit.weights)
        values = logs.sum() - logs - self.squares
        if method != "ml":
            values += 2 * np.linalg.slogdet(self.fit.root)[1] - np.log(self.remaining)
        if method == "adjusted_reml":
            values += 2 * np.log(self.sigma2) if self.sigma2 else -np.inf
        return values

    def scores(self, method: FayHerriotMethod) -> Floats:
        """The estimating function without each area, positive where σ² should be larger."""
        w, basis, covariance = self.fit.weights, self.basis, self.covariance
        if method == "fh":
            return self.squares - (len(w) - 1 - basis.shape[1])
        spread = quadratic(basis, covariance @ gram(basis, w**2) @ covariance)
        diagonal = 1 - 2 * self.fit.leverages + spread  # of P², over w²
        twice = self.weighted - basis @ (covariance @ ((w * self.weighted) @ basis))  # P²y over w
        squares = self.weighted @ self.weighted + self.pulls * (self.pulls * diagonal - 2 * twice)
        if method == "ml":
            return squares - (w.sum() - w)
        scores = squares - w @ self.remaining + w * diagonal / self.remaining
        return self.sigma2 * scores + 2 if method == "adjusted_reml" else scores


class LeaveOneOut:
    """σ² without each area. It is NaN where that refit needs a search of its own."""

    def __init__(
        self, areas: StandardAreas, method: FayHerriotMethod, sigma2: float, grid: Floats
    ) -> None:
        self._basis, least = areas.basis, areas.sampling_variance.min()
        self._low = max((sigma2 + least) / _REACH - least, 0.0)
        self._high = (sigma2 + least) * _REACH - least
        nodes = chebyshev.chebpts1(_NODES)
        self._to_series = np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1))
        self._fits = [_Deletions(areas, value) for value in self._sigma2_at(nodes)]
        self.sigma2 = _prasad_rao(areas) if method == "pr" else self._roots(method)
        is_sound = (self._low <= self.sigma2) & (self.sigma2 <= self._high)
        for each in self._fits:
            is_sound &= each.fit.leverages < _HIGHEST_LEVERAGE
        if method not in ("pr", "fh"):
            is_sound &= _has_one_peak(areas, method, grid, self.sigma2)
        self.sigma2[~is_sound] = np.nan

    def beta(self, dropped: Ints) -> Floats:
        """(fits, p), on the basis."""
        points = 2 * (self.sigma2[dropped] - self._low) / (self._high - self._low) - 1
        shares = chebyshev.chebvander(points, _NODES - 1) @ self._to_series
        rows = dense_rows(self._basis, dropped)
        beta = shares @ np.array([each.fit.beta for each in self._fits])
        for share, each in zip(shares.T, self._fits, strict=True):
            beta -= rows @ each.covariance * (share * each.pulls[dropped])[:, None]
        return beta

    def _sigma2_at(self, points: Floats) -> Floats:
        return self._low + (points + 1) / 2 * (self._high - self._low)

    def _roots(self, method: FayHerriotMethod) -> Floats:
        series = self._to_series @ np.array([each.scores(method) for each in self._fits])
        points = np.zeros(series.shape[1])
        for step in 0.5 ** np.arange(1, _BISECTIONS):
            points += np.copysign(step, chebyshev.chebval(points, series, tensor=False))
        roots = self._sigma2_at(points)
        roots[chebyshev.chebval(-1, series) <= 0] = np.nan if self._low else 0.0
        roots[chebyshev.chebval(1, series) > 0] = np.nan
        return roots


def _prasad_rao(areas: StandardAreas) -> Floats:
    """max(0, [Σr² − Σψ(1 − h)]/(m − 1 − p)) without each area."""
    basis, psi, squares = areas.basis, areas.sampling_variance, areas.residuals**2
    leverages = quadratic(basis, np.eye(basis.shape[1]))
    own = squares - psi * (1 - 2 * leverages) - quadratic(basis, gram(basis, psi))
    excess = squares.sum() - psi @ (1 - leverages) - own / (1 - leverages)
    return np.maximum(0, excess / (len(psi) - 1 - basis.shape[1]))


def _has_one_peak(
    areas: StandardAreas, method: FayHerriotMethod, grid: Floats, roots: Floats
) -> Mask:
    """Where the likelihood on the grid rises as far as the root, and falls after it."""
    before = _Deletions(areas, grid[0]).likelihoods(method)
    has_one = np.ones(len(roots), dtype=bool)
    for low, high in itertools.pairwise(grid):
        after = _Deletions(areas, high).likelihoods(method)
        has_one &= np.where(after > before, low <= roots, high >= roots)
        before = after
    return has_one
