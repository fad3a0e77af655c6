"""Restricted maximum likelihood for y = x′β + u + e, from the areas' means and the rest."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from pandas_survey.errors import SurveyError
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.kernels.types import Floats, Ints

_RATIOS = np.array([0, 1e-3, 1e-2, 0.1, 0.3, 1, 3, 10, 100, 1e4, 1e7])  # that bracket the maxima


@dataclass(frozen=True)
class Variances:
    area: float  # of u
    unit: float  # of e


@dataclass(frozen=True)
class Maximum:
    variances: Variances
    deviance: float  # −2 × the restricted log-likelihood, less a constant
    llf: float  # the full log-likelihood at the same estimates


class Reml:
    """What all responses on the same covariates share. `areas` may skip unsampled areas."""

    def __init__(self, x: ModelMatrix, areas: Ints) -> None:
        _, self.areas, self.counts = np.unique(areas, return_inverse=True, return_counts=True)
        self.x = x
        # In the basis where X′X = I, the covariates' units do not matter.
        root = np.linalg.cholesky(x.gram(np.ones(len(x))))
        self.whitening = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
        means = x.totals_by(self.areas, len(self.counts), 1 / self.counts[self.areas])
        self.means = means @ self.whitening.T
        self.within = np.eye(len(root)) - (self.means.T * self.counts) @ self.means
        self._require_both_variances()

    def maximum(self, y: Floats) -> Maximum:
        profile = _Profile(self, y)
        slopes = np.array([profile.slope(ratio) for ratio in _RATIOS])
        if not slopes[-1] > 0:
            raise _no_unit_variance()
        ratios = [0.0] if slopes[0] >= 0 else []
        for k in np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0)):
            ratios.append(optimize.brentq(profile.slope, _RATIOS[k], _RATIOS[k + 1], rtol=1e-10))
        maxima = [profile.at(ratio) for ratio in ratios]
        return maxima[int(np.argmin([maximum.deviance for maximum in maxima]))]

    def _require_both_variances(self) -> None:
        varying = int((np.linalg.eigvalsh(self.within) > 1e-10).sum())
        n_areas, area_level = len(self.counts), len(self.within) - varying
        if n_areas <= max(area_level, 1):
            raise SurveyError(
                f"The area variance cannot be estimated from {n_areas} sampled areas, with "
                f"{area_level} coefficients that are constant within areas. Use more areas or "
                "fewer such terms, and leave the area itself out of the formula."
            )
        if len(self.x) <= n_areas + varying:
            raise SurveyError(
                f"The unit variance cannot be estimated from {len(self.x):,} rows in {n_areas:,} "
                "areas. Give a row for each sampled unit, or use fay_herriot() on area estimates."
            )


@dataclass(frozen=True)
class _Solution:
    precision: Floats  # (areas,): of each area's mean, in units of the unit variance
    information: Floats  # (p, p)
    inverse: Floats  # (p, p)
    residuals: Floats  # (areas,)
    squares: float


class _Profile:
    """The likelihood of one response as a function of the ratio of the two variances."""

    def __init__(self, model: Reml, y: Floats) -> None:
        self.model, x, whitening = model, model.x, model.whitening
        residuals = y - x @ (whitening.T @ (whitening @ (y @ x)))  # keeps the digits of large y
        self.means = np.bincount(model.areas, residuals) / model.counts
        deviations = residuals - self.means[model.areas]
        self.within_squares = float(deviations @ deviations)
        self.within_products = whitening @ (deviations @ x)
        self.dof = len(x) - x.shape[1]
        if self.within_squares <= 1e-26 * (y @ y):
            raise _no_unit_variance()

    def slope(self, ratio: float) -> float:
        """The derivative of the deviance."""
        solution, means = self._solve(ratio), self.model.means
        leverages = np.einsum("ij,ij->i", means @ solution.inverse, means)
        explained = leverages + self.dof * solution.residuals**2 / solution.squares
        return float(solution.precision.sum() - solution.precision**2 @ explained)

    def at(self, ratio: float) -> Maximum:
        solution = self._solve(ratio)
        unit = solution.squares / self.dof
        log_determinant = np.log1p(self.model.counts * ratio).sum()
        restriction = np.linalg.slogdet(solution.information)[1]
        return Maximum(
            variances=Variances(area=ratio * unit, unit=unit),
            deviance=float(self.dof * np.log(unit) + log_determinant + restriction),
            llf=-float(len(self.model.x) * np.log(2 * np.pi * unit) + log_determinant + self.dof)
            / 2,
        )

    def _solve(self, ratio: float) -> _Solution:
        model = self.model
        precision = model.counts / (1 + model.counts * ratio)
        weighted = model.means.T * precision
        information = model.within + weighted @ model.means
        inverse = np.linalg.inv(information)
        beta = inverse @ (self.within_products + weighted @ self.means)
        residuals = self.means - model.means @ beta
        within = self.within_squares + beta @ (model.within @ beta - 2 * self.within_products)
        squares = float(within + precision @ residuals**2)
        return _Solution(precision, information, inverse, residuals, squares)


def _no_unit_variance() -> SurveyError:
    return SurveyError(
        "The response does not vary within areas, beyond what the formula explains. Give each "
        "unit its own value, or use fay_herriot() on a frame with a row for each area."
    )
