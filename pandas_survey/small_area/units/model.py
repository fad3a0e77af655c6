"""The coefficients and area effects, with or without survey weights, and the analytic MSE.

With equal weights, You and Rao's equations for β are those of generalised least squares, and their
pseudo-EBLUP is the EBLUP. So one set of formulas serves both.
"""

from dataclasses import dataclass

import numpy as np

from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.small_area.units.reml import Reml, Variances


@dataclass(frozen=True)
class Prediction:
    """What a sample says of the areas. An area with no sample has gamma 0 and residual 0."""

    variances: Variances
    beta: Floats  # (p,)
    gamma: Floats  # (areas,)
    residuals: Floats  # (areas,): the sample's weighted mean of y − x′β

    @property
    def effects(self) -> Floats:
        return self.gamma * self.residuals

    @property
    def effect_variance(self) -> Floats:
        """Of each area's effect, given the sample."""
        return self.variances.area * (1 - self.gamma)

    @property
    def unit_sd(self) -> Floats:
        """Of a new unit's value in each area, given the sample."""
        return np.sqrt(self.variances.unit + self.effect_variance)


@dataclass(frozen=True)
class Replicate:
    """A sample drawn from the fitted model, and fitted again."""

    effects: Floats  # (areas,): the true ones
    mean_errors: Floats  # (areas,): the plain mean of the sampled units' errors
    prediction: Prediction


class UnitModel:
    """The sample's covariates, areas and weights, to which any response can be fitted."""

    def __init__(self, x: ModelMatrix, areas: Ints, n_areas: int, weights: Floats) -> None:
        self.x, self.areas, self.weights = x, areas, weights / weights.mean()
        self.reml = Reml(x, areas)
        self.counts = np.bincount(areas, minlength=n_areas)
        self.weight_totals = np.bincount(areas, self.weights, n_areas)
        self.shares = self.weights / self.weight_totals[areas]
        self.delta = self.mean_of(self.shares)  # 1/n under equal weights, and 0 with no sample
        self.means = x.totals_by(areas, n_areas, self.shares)
        self.gram = x.gram(self.weights)

    def mean_of(self, values: Floats) -> Floats:
        """Each area's weighted mean, and 0 for an area with no sample."""
        return np.bincount(self.areas, self.shares * values, len(self.counts))

    def fit(self, y: Floats) -> Prediction:
        return self.given(y, self.reml.maximum(y).variances)

    def given(self, y: Floats, variances: Variances) -> Prediction:
        """Solve Σ z(y − x′β) = 0, where z = w(x − γx̄)."""
        gamma, means = self._gamma(variances), self.mean_of(y)
        products = (self.weights * (y - (gamma * means)[self.areas])) @ self.x
        beta = self._bread(gamma) @ products
        return Prediction(variances, beta, gamma, means - self.means @ beta)

    def replicate(self, fitted: Prediction, generator: np.random.Generator) -> Replicate:
        effects = generator.normal(0, np.sqrt(fitted.variances.area), len(self.counts))
        errors = generator.normal(0, np.sqrt(fitted.variances.unit), len(self.x))
        mean_errors = np.bincount(self.areas, errors, len(effects)) / np.maximum(self.counts, 1)
        y = self.x @ fitted.beta + effects[self.areas] + errors
        return Replicate(effects, mean_errors, self.fit(y))

    def covariance(self, fitted: Prediction) -> Floats:
        """Of β under the model, with the two variances taken as known."""
        shrunk = fitted.gamma[:, None] * self.means
        squared_weights = self.weight_totals**2 * self.delta
        cross = self.x.totals_by(self.areas, len(shrunk), self.weights**2).T @ shrunk
        of_units = self.x.gram(self.weights**2) - cross - cross.T
        of_units += (shrunk.T * squared_weights) @ shrunk
        totals = self._instrument_totals(fitted.gamma)
        meat = fitted.variances.unit * of_units + fitted.variances.area * totals.T @ totals
        bread = self._bread(fitted.gamma)
        return bread @ meat @ bread

    def mse_at_known_variances(
        self, fitted: Prediction, means: Floats, sizes: Floats, fractions: Floats
    ) -> Floats:
        """The exact MSE of `finite_means`, against the mean of the area's own `sizes` units.

        It is g₁ + g₂ and the units' own variation, with a cross term that is 0 under equal weights.
        A fraction of 0 takes the sample to be separate from those units.
        """
        area, unit = fitted.variances.area, fitted.variances.unit
        reliance = _reliance(fitted, fractions)
        overlap = (fractions > 0) / sizes
        leading = (1 - reliance) ** 2 * area
        leading += unit * (reliance**2 * self.delta - 2 * reliance * overlap + 1 / sizes)
        gaps = means - reliance[:, None] * self.means
        from_beta = np.einsum("ij,ij->i", gaps @ self.covariance(fitted), gaps)
        mean_instruments = self.x.totals_by(self.areas, len(sizes), self.shares * self.weights)
        mean_instruments -= (fitted.gamma * self.weight_totals * self.delta)[:, None] * self.means
        on_totals = (reliance - 1) * area - unit * overlap
        shared = on_totals[:, None] * self._instrument_totals(fitted.gamma)
        shared += unit * reliance[:, None] * mean_instruments
        cross = np.einsum("ij,ij->i", gaps @ self._bread(fitted.gamma), shared)
        return np.maximum(leading + from_beta + 2 * cross, 0)  # a full count leaves only rounding

    def g3(self, fitted: Prediction) -> Floats:
        """Prasad and Rao's term for the error in the two variances."""
        ratio, counts = fitted.variances.area / fitted.variances.unit, self.reml.counts
        slopes = np.array([counts, np.ones(len(counts))]) / (1 + counts * ratio)
        information = (slopes @ slopes.T + np.diag([0, (counts - 1).sum()])) / 2
        contrast = np.array([1, -ratio])
        of_ratio = contrast @ np.linalg.solve(information, contrast)
        total = np.where(self.counts > 0, ratio + self.delta, 1)
        return fitted.variances.unit * of_ratio * self.delta**2 / total**3

    def _gamma(self, variances: Variances) -> Floats:
        total = np.where(self.counts > 0, variances.area + variances.unit * self.delta, np.inf)
        return variances.area / total

    def _instrument_totals(self, gamma: Floats) -> Floats:
        """Σz in each area, (areas, p)."""
        return (self.weight_totals * (1 - gamma))[:, None] * self.means

    def _bread(self, gamma: Floats) -> Floats:
        matrix = self.gram - (self.means.T * (gamma * self.weight_totals)) @ self.means
        basis = self.reml.whitening
        return basis.T @ np.linalg.solve(basis @ matrix @ basis.T, basis)


def finite_means(fitted: Prediction, means: Floats, fractions: Floats) -> Floats:
    """X̄′β + (f + (1 − f)γ)(ȳ − x̄′β), for the population's `means` X̄ and sampling fractions f."""
    return means @ fitted.beta + _reliance(fitted, fractions) * fitted.residuals


def _reliance(fitted: Prediction, fractions: Floats) -> Floats:
    return fractions + (1 - fractions) * fitted.gamma
