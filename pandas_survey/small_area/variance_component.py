"""Estimates σ² when the covariates are exact, in time and memory linear in the number of areas."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from pandas_survey.frame.progress import progress
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.small_area.least_squares import WeightedLeastSquares, mild_ratio
from pandas_survey.small_area.leave_one_out import LeaveOneOut, StandardAreas
from pandas_survey.small_area.matrices import gram, quadratic
from pandas_survey.small_area.model import AreaData, ParameterFit, Parameters
from pandas_survey.small_area.options import FayHerriotMethod

_GRID_RATIO = 1.4  # between neighbouring values of σ² in the scan of the likelihood
_FEWEST_FOR_SERIES = 15  # areas, below which a search for each refit is as fast
_HELD_AT_ONCE = 100_000  # cells of the weights and cross-products of several grid points


def regression_at(data: AreaData, sigma2: float) -> WeightedLeastSquares:
    """The regression of the direct estimates on the basis, weighted by 1/(σ² + ψ)."""
    return WeightedLeastSquares.fit(
        data.basis.columns, data.direct, sigma2 + data.sampling_variance
    )


@dataclass(frozen=True)
class ExactCovariateEstimator:
    """σ² by likelihood or by moments, and then β by weighted least squares."""

    data: AreaData  # of the sampled areas
    method: FayHerriotMethod

    def fit(self) -> Parameters:
        return self.fit_with_covariance().parameters

    def fit_with_covariance(self) -> ParameterFit:
        data = self.data
        sigma2 = self._unit * self._search.solve()
        regression = regression_at(data, sigma2)
        beta = np.linalg.solve(data.basis.triangle, regression.beta)
        root = np.linalg.solve(data.basis.triangle, regression.root)
        return ParameterFit(Parameters(beta[None], np.array([sigma2])), root @ root.T)

    def fit_without_each(self, dropped: Ints, full_fit: Parameters) -> Parameters:
        """A fit without each of the `dropped` areas. One far from the fit gets its own search."""
        data = self.data
        beta, sigma2 = (
            np.empty((len(dropped), data.covariates.shape[1])),
            np.full(len(dropped), np.nan),
        )
        if len(data) >= _FEWEST_FOR_SERIES:
            sigma2 = self._unit * self._leave_one_out.sigma2[dropped]
            on_basis = np.sqrt(self._unit) * self._leave_one_out.beta(dropped)
            on_basis += data.direct @ data.basis.columns
            beta = on_basis @ np.linalg.inv(data.basis.triangle).T
        for position in progress(np.flatnonzero(np.isnan(sigma2)), "jackknife"):
            subset = data.take(np.delete(np.arange(len(data)), dropped[position]))
            refit = ExactCovariateEstimator(subset, self.method).fit()
            beta[position], sigma2[position] = refit.beta[0], refit.sigma2[0]
        return Parameters(beta, sigma2)

    @cached_property
    def _unit(self) -> float:
        return float(np.median(self.data.sampling_variance))

    @cached_property
    def _standard(self) -> StandardAreas:
        basis, direct = self.data.basis.columns, self.data.direct
        return StandardAreas(
            basis=basis,
            residuals=(direct - basis @ (direct @ basis)) / np.sqrt(self._unit),
            sampling_variance=self.data.sampling_variance / self._unit,
        )

    @cached_property
    def _search(self) -> "_Sigma2Search":
        return _Sigma2Search(self._standard, self.method)

    @cached_property
    def _leave_one_out(self) -> LeaveOneOut:
        return LeaveOneOut(self._standard, self.method, self._search.solve(), self._search.grid())


@dataclass(frozen=True, kw_only=True)
class Sigma2Error:
    """The sampling error of an estimator of σ²."""

    variance: float
    bias: float = 0.0


def sigma2_error(
    method: FayHerriotMethod, sigma2: float, regression: WeightedLeastSquares
) -> Sigma2Error:
    """The variance and bias of the method's σ², to order 1/m in m areas of weights w."""
    w, m = regression.weights, len(regression.weights)
    sum_of_squares = float(w @ w)
    if method == "pr":
        return Sigma2Error(variance=2 * (w**-2).sum() / m**2)
    if method == "fh":
        bias = 2 * (m * sum_of_squares - w.sum() ** 2) / w.sum() ** 3
        return Sigma2Error(variance=2 * m / w.sum() ** 2, bias=bias)
    if method == "adjusted_reml":
        return Sigma2Error(variance=2 / sum_of_squares, bias=2 / sigma2 / sum_of_squares)
    if method == "ml":
        bias = -float(w @ regression.leverages) / sum_of_squares
        return Sigma2Error(variance=2 / sum_of_squares, bias=bias)
    return Sigma2Error(variance=2 / sum_of_squares)


class _Sigma2Search:
    """Finds σ² from an orthonormal basis of the covariates and the least-squares residuals."""

    def __init__(self, areas: StandardAreas, method: FayHerriotMethod) -> None:
        basis, residuals, sampling_variance = areas.basis, areas.residuals, areas.sampling_variance
        self.basis = basis
        self.residuals = residuals
        self.sampling_variance = sampling_variance
        self.method = method
        self.dof = len(residuals) - basis.shape[1]
        # An array takes the residuals as one more column, so that one product gives all sums.
        self.stacked = np.vstack([basis.T, residuals]) if isinstance(basis, np.ndarray) else None
        self.least, self.greatest = sampling_variance.min(), sampling_variance.max()
        # Past this, every method's estimating function is negative.
        mean_square = residuals @ residuals / max(self.dof - 2, 1)
        self.upper_bound = 4 * (mean_square + 4 * sampling_variance.max())
        self.scores: dict[float, float] = {}  # by σ²; the root finder revisits its bracket

    def solve(self) -> float:
        if self.method == "pr":
            return self._prasad_rao()
        if self.method == "fh":
            return self._root(0, self.upper_bound) if self._score(0) > 0 else 0.0
        return self._highest_peak()

    def _prasad_rao(self) -> float:
        """max(0, [Σr² − Σψ(1 − h)]/(m − p)), for least-squares residuals r and leverages h."""
        leverages = quadratic(self.basis, np.eye(self.basis.shape[1]))
        from_sampling = self.sampling_variance @ (1 - leverages)
        return max(0.0, (self.residuals @ self.residuals - from_sampling) / self.dof)

    def _highest_peak(self) -> float:
        """Scan the likelihood and refine every peak, since unequal variances can give several."""
        grid = self.grid()
        heights = np.array([-np.inf, *self._likelihoods(grid), -np.inf])
        is_peak = (heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])
        maxima = [self._climb(grid, int(peak)) for peak in np.flatnonzero(is_peak)]
        return maxima[0] if len(maxima) == 1 else max(maxima, key=self._likelihood)

    def grid(self) -> Floats:
        """0, and then a geometric series from well below the least ψ to the upper bound."""
        divisor = 10 * len(self.residuals) if self.method == "adjusted_reml" else 30
        lowest = self.sampling_variance.min() / divisor
        steps = int(np.log(self.upper_bound / lowest) / np.log(_GRID_RATIO)) + 2
        return np.append(0, np.geomspace(lowest, self.upper_bound, steps))

    def _climb(self, grid: Floats, position: int) -> float:
        """The local maximum that lies uphill from a grid point."""
        while self._score(grid[position]) > 0:
            position += 1
        while position > 0 and self._score(grid[position - 1]) <= 0:
            position -= 1
        return self._root(grid[position - 1], grid[position]) if position else 0.0

    def _root(self, low: float, high: float) -> float:
        tolerance = 1e-14 * self.sampling_variance.min()
        return float(brentq(self._score, low, high, xtol=tolerance, rtol=1e-12))

    def _is_mild(self, sigma2: float) -> bool:
        """Whether X′WX is well conditioned. On this basis the weights' range bounds that."""
        return bool(sigma2 + self.greatest <= mild_ratio(self.basis) * (sigma2 + self.least))

    def _products(self, weights: Floats) -> Floats:
        """The weighted cross-products of the basis and, last, the residuals."""
        if self.stacked is not None:
            return (self.stacked * weights) @ self.stacked.T
        weighted = weights * self.residuals
        cross = (weighted @ self.basis)[None]
        return np.block([[gram(self.basis, weights), cross.T], [cross, weighted @ self.residuals]])

    def _likelihoods(self, grid: Floats) -> Floats:
        """`_likelihood` along a rising grid, solving all well-conditioned points together."""
        harsh = [self._likelihood(sigma2) for sigma2 in grid if not self._is_mild(sigma2)]
        mild, width = grid[len(harsh) :], self.basis.shape[1] + 1
        explained, log_determinants = np.empty(len(mild)), np.zeros(len(mild))
        values = np.empty(len(mild))
        for span in spans(len(mild), max(_HELD_AT_ONCE // (width**2 + len(self.residuals)), 1)):
            weights = 1 / (mild[span, None] + self.sampling_variance)
            products = np.array([self._products(each) for each in weights])
            values[span] = np.log(weights).sum(axis=1) - products[:, -1, -1]
            grams, cross = products[:, :-1, :-1], products[:, :-1, -1:]
            explained[span] = (cross * np.linalg.solve(grams, cross)).sum(axis=(1, 2))
            if self.method != "ml":
                log_determinants[span] = np.linalg.slogdet(grams)[1]
        values += explained - log_determinants
        if self.method == "adjusted_reml":
            with np.errstate(divide="ignore"):
                values += 2 * np.log(mild)
        return np.append(harsh, values)

    def _likelihood(self, sigma2: float) -> float:
        """Twice the log-likelihood, up to a constant. Its rounding only affects where to look."""
        variances = sigma2 + self.sampling_variance
        products = self._products(1 / variances)
        square = products[:-1, :-1]
        explained = products[-1, :-1] @ np.linalg.lstsq(square, products[:-1, -1], rcond=None)[0]
        value = explained - products[-1, -1] - np.log(variances).sum()
        if self.method != "ml":
            value -= np.linalg.slogdet(square)[1]
        if self.method == "adjusted_reml":
            value += 2 * np.log(sigma2) if sigma2 else -np.inf
        # A numerically singular Gram matrix gives +∞ or NaN, which must not pass for a peak.
        return float(value) if value < np.inf else -np.inf

    def _score(self, sigma2: float) -> float:
        """The method's estimating function, which is positive where σ² should be larger."""
        if sigma2 not in self.scores:
            self.scores[sigma2] = self._compute_score(sigma2)
        return self.scores[sigma2]

    def _compute_score(self, sigma2: float) -> float:
        variances = sigma2 + self.sampling_variance
        weights = 1 / variances
        if self._is_mild(sigma2):
            products = self._products(weights)
            inverse = np.linalg.inv(products[:-1, :-1])
            residuals = self.residuals - self.basis @ (inverse @ products[-1, :-1])
            spent = float(np.vdot(inverse, gram(self.basis, weights**2)))  # Σw·h, for leverages h
        else:
            regression = WeightedLeastSquares.fit(self.basis, self.residuals, variances)
            residuals, spent = regression.residuals, float(weights @ regression.leverages)
        weighted = weights * residuals
        if self.method == "fh":
            return weighted @ residuals - self.dof
        if self.method == "ml":
            return weighted @ weighted - weights.sum()
        reml_score = float(weighted @ weighted - weights.sum() + spent)
        if self.method == "adjusted_reml":
            return sigma2 * reml_score + 2  # the score plus 2/σ², times σ² to be finite at 0
        return reml_score
