"""Ybarra and Lohr's estimator, for covariates that come from another survey."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.errors import SurveyError, warn
from pandas_survey.frame.progress import progress
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.small_area.matrices import dense_rows, gram
from pandas_survey.small_area.model import AreaData, ParameterFit, Parameters
from pandas_survey.small_area.summands import Summands
from pandas_survey.small_area.weight_series import PowerSeries, VarianceShifts, largest_change

_MAX_ITERATIONS = 500
_UNDAMPED_ITERATIONS = 30
_TOLERANCE = 1e-10  # on the relative change in each weight
_REFIT_TOLERANCE = 1e-12  # tighter, as the jackknife adds up the errors of all its refits
_HELD_AT_ONCE = 100_000  # fits × areas, or fits × sums, which keeps the tables in the cache
_SHIFT_MARGIN = 1.2  # how much further than its first step a refit is expected to move


@dataclass(frozen=True, kw_only=True)
class _WeightedSums:
    """The sums over areas in the equation for β, with x on its orthonormal basis."""

    gram: Floats  # (fits, p, p) Σw·xx′
    cross_products: Floats  # (fits, p, 1) Σw(xy − c)
    error_covariance: Floats  # (fits, noisy, noisy) Σw·C
    n_areas: int  # in each fit


@dataclass(frozen=True)
class _CorrectedInverse:
    matrices: Floats  # (fits, p, p) the inverse of Σw(xx′ − C), in the directions that are kept
    drops_a_direction: bool


class ModifiedLeastSquares:
    """β solves Σ w(xx′ − C)β = Σ w·xy, and σ² = max(0, Σ[(y − x′β)² − ψ − β′Cβ]/(m − p)).

    The weights w are 1, or if `iterated` they are 1/(σ² + ψ + β′Cβ) at a fixed point. The work is
    done on an orthonormal basis of x, and the jackknife's fits run side by side. Errors that are
    correlated with y's take c from each xy, and 2β′c from each β′Cβ.
    """

    def __init__(self, data: AreaData, *, iterated: bool) -> None:
        self.data = data
        self.iterated = iterated
        self.basis = data.basis.columns
        self.from_basis = np.linalg.inv(data.basis.triangle)  # β = from_basis · (β on the basis)
        self.summands = Summands(self.basis, data)
        self.least_squares = data.direct @ self.basis
        self.least_sum_of_squares = ((data.direct - self.basis @ self.least_squares) ** 2).sum()
        self.total_sampling_variance = data.sampling_variance.sum()
        self.total_error_covariance = data.errors.covariances.sum(axis=0)

    def fit(self) -> Parameters:
        return self._iterate(np.ones((1, len(self.data))), dropped=None)

    def fit_without_each(self, dropped: Ints, full_fit: Parameters) -> Parameters:
        """A fit without each of the `dropped` areas, starting from the fit on all."""
        if not self.iterated:
            return self._at_fixed_weights(np.ones(len(self.data)), dropped)
        variances = VarianceShifts(self.data, full_fit)
        first_steps = variances.of(self._at_fixed_weights(variances.weights, dropped))
        series = PowerSeries.cheapest_for(_SHIFT_MARGIN * first_steps)
        refits = self._by_series(variances, series, dropped, first_steps)
        # The few areas that move the fit far are refitted on the weights themselves.
        remaining = np.flatnonzero(np.isnan(refits.sigma2))
        step = max(_HELD_AT_ONCE // max(len(self.data), self.summands.width), 1)
        for span in progress(spans(len(remaining), step), "jackknife"):
            fits = remaining[span]
            exact = self._iterate(np.tile(variances.weights, (len(fits), 1)), dropped[fits])
            refits.beta[fits], refits.sigma2[fits] = exact.beta, exact.sigma2
        return refits

    def _at_fixed_weights(self, weights: Floats, dropped: Ints) -> Parameters:
        """β and σ² without each of the `dropped` areas, while the others keep their weights."""
        totals, fits = self.summands.totals(weights[None])[0], []
        step = max(_HELD_AT_ONCE // len(totals), 1)
        for span in progress(spans(len(dropped), step), "jackknife"):
            areas = dropped[span]
            sums = totals - weights[areas, None] * self.summands.of(areas)
            fits.append(self._solve(self._unpacked(sums, dropped=areas), areas))
        return Parameters.stacked(fits)

    def _by_series(
        self, variances: VarianceShifts, series: PowerSeries, dropped: Ints, first_steps: Floats
    ) -> Parameters:
        """Iterate the refits with no pass over the areas. σ² is NaN where that does not serve."""
        step = series.rows_at_once(self.summands.width)
        self.summands.require_memory_for(3 * len(series.terms))
        moments = np.zeros((len(series.terms), self.summands.width))
        for span in spans(len(self.data), series.rows_at_once(0)):
            weighted = series.monomials(variances.loadings[span]) * variances.weights[span]
            moments += self.summands.totals(weighted, span)
        moments *= series.coefficients[:, None]

        beta, sigma2 = np.zeros((len(dropped), self.basis.shape[1])), np.full(len(dropped), np.nan)
        for span in progress(spans(len(dropped), step), "jackknife"):
            fits = span.start + np.flatnonzero(series.reaches(first_steps[span]))
            shifts = first_steps[fits]
            for _ in range(_UNDAMPED_ITERATIONS):
                if not len(fits):
                    break
                areas = dropped[fits]
                growth = 1 + (variances.loadings[areas] * shifts).sum(axis=1)
                sums = series.monomials(shifts).T @ moments
                sums -= (variances.weights[areas] / growth)[:, None] * self.summands.of(areas)
                refits = self._solve(self._unpacked(sums, dropped=areas), areas)
                moved = variances.of(refits)
                settled = largest_change(moved - shifts) < _REFIT_TOLERANCE
                done = fits[settled]
                beta[done], sigma2[done] = refits.beta[settled], refits.sigma2[settled]
                goes_on = ~settled & series.reaches(moved)
                fits, shifts = fits[goes_on], moved[goes_on]
        return Parameters(beta, sigma2)

    def fit_with_covariance(self) -> ParameterFit:
        """Cov(β) = A⁻¹ Σ w²(V·xx′ + kk′) A⁻¹, with A = Σ w(xx′ − C) and k = Cβ − c."""
        parameters, errors = self.fit(), self.data.errors
        variances = self.data.total_variances(parameters)[0]
        weights = 1 / variances if self.iterated else np.ones(len(variances))
        inverse = self._corrected_inverse(self._sums(weights[None], dropped=None))
        if inverse.drops_a_direction:
            warn(
                "The covariates' error variances are as large as their spread over the areas, so "
                "Σw(xx′ − C) is not positive definite. That direction is left out of β, and its "
                "standard errors mean little. Check x_variance=, or drop the covariate."
            )
        bread = self.from_basis @ inverse.matrices[0]
        from_errors = weights[:, None] * errors.residual_covariances(parameters.beta[0])
        noisy_rows = self.from_basis[errors.positions]
        meat = gram(self.basis, weights**2 * variances)
        meat += noisy_rows.T @ (from_errors.T @ from_errors) @ noisy_rows
        return ParameterFit(parameters, bread @ meat @ bread.T)

    def bread(self, weights: Floats) -> Floats:
        """The inverse of Σw(xx′ − C) on the basis, (p, p)."""
        return self._corrected_inverse(self._sums(weights[None], dropped=None)).matrices[0]

    def _iterate(self, weights: Floats, dropped: Ints | None) -> Parameters:
        """Alternate between the parameters and the (fits, areas) `weights`, which it overwrites."""
        for iteration in range(_MAX_ITERATIONS):
            parameters = self._solve(self._sums(weights, dropped), dropped)
            if not self.iterated:
                return parameters
            ratios = self.data.total_variances(parameters)
            ratios *= weights  # each old weight over its new one
            if dropped is not None:
                ratios[np.arange(len(dropped)), dropped] = 1
            if max(ratios.max() - 1, 1 - ratios.min()) < _TOLERANCE:
                return parameters
            # Full steps can cycle between two points, and half steps end the cycle.
            weights /= ratios if iteration < _UNDAMPED_ITERATIONS else np.sqrt(ratios)
        raise SurveyError(
            f"The measurement-error fit did not settle in {_MAX_ITERATIONS} iterations, as when a "
            "covariate is mostly noise. Drop that covariate, or use method='unweighted'."
        )

    def _solve(self, sums: _WeightedSums, dropped: Ints | None) -> Parameters:
        """β and σ² at fixed weights."""
        on_basis = (self._corrected_inverse(sums).matrices @ sums.cross_products)[:, :, 0]
        beta = on_basis @ self.from_basis.T
        excess = self._excess_squares(beta, on_basis, dropped)
        return Parameters(beta, np.maximum(0, excess / (sums.n_areas - beta.shape[1])))

    def _sums(self, weights: Floats, dropped: Ints | None) -> _WeightedSums:
        sums = self.summands.totals(weights)
        if dropped is not None:
            sums -= weights[np.arange(len(weights)), dropped][:, None] * self.summands.of(dropped)
        return self._unpacked(sums, dropped)

    def _unpacked(self, sums: Floats, dropped: Ints | None) -> _WeightedSums:
        n_areas, width = self.basis.shape
        n_fits, n_noisy = len(sums), len(self.data.errors.positions)
        return _WeightedSums(
            gram=sums[:, : width**2].reshape(n_fits, width, width),
            cross_products=sums[:, width**2 : width**2 + width, None],
            error_covariance=sums[:, width**2 + width :].reshape(n_fits, n_noisy, n_noisy),
            n_areas=n_areas if dropped is None else n_areas - 1,
        )

    def _excess_squares(self, beta: Floats, on_basis: Floats, dropped: Ints | None) -> Floats:
        """Σ[(y − x′β)² − ψ − β′Cβ] over the areas of each fit."""
        data = self.data
        # By Pythagoras, each fit's squared residuals follow from least squares' with no new pass.
        squares = self.least_sum_of_squares + ((on_basis - self.least_squares) ** 2).sum(axis=1)
        from_sampling = self.total_sampling_variance
        error_covariance = self.total_error_covariance[None]
        if dropped is not None:
            fitted = (dense_rows(self.basis, dropped) * on_basis).sum(axis=1)
            squares -= (data.direct[dropped] - fitted) ** 2
            from_sampling = from_sampling - data.sampling_variance[dropped]
            error_covariance = error_covariance - data.errors.covariances[dropped]
        slopes = beta[:, data.errors.positions]
        from_errors = (slopes[:, None, :] @ error_covariance @ slopes[:, :, None])[:, 0, 0]
        if (shared := data.errors.with_response) is not None:
            total = shared.sum(axis=0) - (0 if dropped is None else shared[dropped])
            from_errors -= 2 * (slopes * total).sum(axis=1)
        return squares - from_sampling - from_errors

    def _corrected_inverse(self, sums: _WeightedSums) -> _CorrectedInverse:
        """Invert Σw(xx′ − C), giving 0 to directions in which it keeps under 1/m of Σw·xx′."""
        noisy_rows = self.from_basis[self.data.errors.positions]
        whiten = np.linalg.inv(np.linalg.cholesky(sums.gram))
        whiten_transposed = whiten.transpose(0, 2, 1)
        noise_fraction, directions = np.linalg.eigh(
            whiten @ noisy_rows.T @ sums.error_covariance @ noisy_rows @ whiten_transposed
        )
        signal_fraction = 1 - noise_fraction
        kept = signal_fraction > 1 / sums.n_areas
        directions = whiten_transposed @ directions
        scaled = directions / np.where(kept, signal_fraction, np.inf)[:, None, :]
        return _CorrectedInverse(
            scaled @ directions.transpose(0, 2, 1), drops_a_direction=not kept.all()
        )
