"""A fitted model with its population: the areas' estimates and their mean squared errors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError
from pandas_survey.frame.progress import progress
from pandas_survey.inference.conf_level import with_conf_level
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.estimates import AreaEstimates
from pandas_survey.small_area.units.census import PIECE, Census
from pandas_survey.small_area.units.model import Prediction, Replicate, UnitModel, finite_means
from pandas_survey.small_area.units.options import NestedErrorOptions
from pandas_survey.small_area.units.transforms import Scale, UnitValue


@dataclass(frozen=True, kw_only=True)
class Errors:
    """The moments of θ − θ̂ given a replicate's sample and area effects.

    They average over the errors of the population's units, so no census is ever drawn.
    """

    mean: Floats  # (areas,)
    variance: Floats  # (areas,)


@dataclass(frozen=True, kw_only=True)
class Predictor:
    model: UnitModel
    fitted: Prediction
    scale: Scale
    y: Floats  # (sampled units,), on the data's scale
    labels: pd.DataFrame  # (areas, key columns)
    means: Floats  # (areas, p): of the population's covariates
    sizes: Floats  # (areas,)
    fractions: Floats  # (areas,): n/N, or 0 for a census, which is not linked to the sample
    census: Census | None
    options: NestedErrorOptions
    seed: int  # set at the fit, so that a result always gives the same answers

    def required_census(self) -> Census:
        if self.census is None:
            raise SurveyError(
                "Only means follow from the covariates' means. Fit the model again with a census "
                "of units as population=, and leave size= out."
            )
        return self.census

    def replicates(self) -> Iterator[Replicate]:
        """The same bootstrap samples at every call."""
        generator = np.random.default_rng(self.seed)
        for _ in progress(range(self.options.n_replicates), "bootstrap"):
            yield self.model.replicate(self.fitted, generator)

    def direct(self, values: Floats) -> Floats:
        return np.where(self.model.counts > 0, self.model.mean_of(values), np.nan)

    def table(self, direct: Floats, estimates: AreaEstimates) -> pd.DataFrame:
        table = self.labels.assign(direct=direct, **estimates.columns(), gamma=self.fitted.gamma)
        return with_conf_level(table, self.options.conf_level)

    def linear_means(self) -> Floats:
        """The areas' means on the model's scale."""
        return finite_means(self.fitted, self.means, self.fractions)

    def census_means(self, value: UnitValue) -> Floats:
        """The empirical best predictor of each area's mean of `value`, unit by unit."""
        census, effects, sd = self.required_census(), self.fitted.effects, self.fitted.unit_sd
        ends, totals = np.cumsum(census.sizes), np.zeros(len(effects))
        for rows in progress(spans(len(census.linear), PIECE), "predicting the census"):
            areas = np.searchsorted(ends, np.arange(rows.start, rows.stop), side="right")
            expected = value.moment(census.linear[rows] + effects[areas], sd[areas])
            totals += np.bincount(areas, expected, len(totals))
        return totals / census.sizes

    def mse_at_known_variances(self, fitted: Prediction) -> Floats:
        return self.model.mse_at_known_variances(fitted, self.means, self.sizes, self.fractions)

    def prasad_rao_mse(self) -> Floats:
        from_variances = (1 - self.fractions) ** 2 * self.model.g3(self.fitted)
        return self.mse_at_known_variances(self.fitted) + 2 * from_variances

    def bootstrap_mse(self, value: UnitValue | None) -> Floats:
        squares = np.zeros(len(self.sizes))
        for replicate in self.replicates():
            errors = self.errors(replicate, value)
            squares += errors.mean**2 + errors.variance
        return squares / self.options.n_replicates

    def errors(self, replicate: Replicate, value: UnitValue | None) -> Errors:
        """For the mean of `value`, summed cell by cell, or with None for `linear_means`."""
        fitted, refit = self.fitted, replicate.prediction
        if value is None:
            truth = self.means @ fitted.beta + replicate.effects
            truth += self.fractions * replicate.mean_errors
            return Errors(
                mean=truth - finite_means(refit, self.means, self.fractions),
                variance=(1 - self.fractions) * fitted.variances.unit / self.sizes,
            )
        census = self.required_census()
        areas, unit_sd = census.cell_areas, np.sqrt(fitted.variances.unit)
        centres = census.in_cells(fitted.beta) + replicate.effects[areas]
        truth = value.moment(centres, unit_sd)
        predicted = value.moment(
            census.in_cells(refit.beta) + refit.effects[areas], refit.unit_sd[areas]
        )
        return Errors(
            mean=census.mean_of_cells(truth - predicted),
            variance=census.mean_of_cells(value.variance(centres, unit_sd, truth)) / self.sizes,
        )
