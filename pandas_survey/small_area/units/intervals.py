"""The areas' estimates with the MSE and intervals that the fit's options ask for."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.bootstrap import Draw, bootstrap_estimates
from pandas_survey.small_area.estimates import AreaEstimates
from pandas_survey.small_area.units.model import Prediction
from pandas_survey.small_area.units.predictor import Predictor
from pandas_survey.small_area.units.transforms import UnitValue


def estimates_of(predictor: Predictor, value: UnitValue | None) -> AreaEstimates:
    """Of each area's mean of `value`, or with None of a response that is not transformed."""
    options = predictor.options
    estimate = predictor.linear_means() if value is None else predictor.census_means(value)
    if value is None and options.mse_or_default == "analytic":
        mse = predictor.prasad_rao_mse()
    else:
        mse = predictor.bootstrap_mse(value)
    limits = AreaEstimates.with_normal_interval(estimate, mse, options.conf_level)
    if options.ci == "bootstrap":
        pivot = _Pivot(predictor, value)
        limits = bootstrap_estimates(
            pivot,
            estimate,
            pivot.variance(predictor.fitted),
            n_replicates=options.n_replicates,
            seed=predictor.seed,
            conf_level=options.conf_level,
        )
    low, high = limits.ci_low, limits.ci_high
    if value is not None:
        low, high = np.clip([low, high], value.least, value.greatest)
    return AreaEstimates(estimate, mse, low, high)


@dataclass(frozen=True)
class _Pivot:
    """The mean of the units' own variation is drawn as normal, with its exact variance."""

    predictor: Predictor
    value: UnitValue | None

    def draw(self, rng: np.random.Generator) -> Draw:
        replicate = self.predictor.model.replicate(self.predictor.fitted, rng)
        errors = self.predictor.errors(replicate, self.value)
        drawn = rng.normal(errors.mean, np.sqrt(errors.variance))
        return Draw(errors=drawn, variance=self.variance(replicate.prediction))

    def variance(self, fitted: Prediction) -> Floats:
        """g₁ + g₂ and the units' own variation. A secant takes the first two to `value`'s scale."""
        predictor, value = self.predictor, self.value
        linear = predictor.mse_at_known_variances(fitted)
        if value is None:
            return linear
        census = predictor.required_census()
        areas, unit_sd = census.cell_areas, np.sqrt(fitted.variances.unit)
        step = np.sqrt(np.maximum(linear - fitted.variances.unit / predictor.sizes, 0))[areas]
        centres = census.in_cells(fitted.beta) + fitted.effects[areas]
        rise = value.moment(centres + step, unit_sd) - value.moment(centres - step, unit_sd)
        own = value.variance(centres, fitted.unit_sd[areas])
        return census.mean_of_cells(rise / 2) ** 2 + census.mean_of_cells(own) / predictor.sizes
