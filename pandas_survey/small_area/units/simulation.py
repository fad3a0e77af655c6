"""The empirical best predictor of any indicator, by drawing censuses one area at a time.

A bootstrap that predicted every replicate by simulation would draw replicates × simulations
censuses. Here each replicate lends its parameters to one census, drawn given the real sample. The
spread of these about the estimate is the indicator's variance given the sample, plus what the
errors in the parameters and the simulation add.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, is_real, shown
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.progress import progress
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.estimates import AreaEstimates
from pandas_survey.small_area.units.predictor import Predictor


class Simulation:
    def __init__(self, predictor: Predictor, func: Callable[[Floats], Any]) -> None:
        self.predictor, self.func, self.census = predictor, func, predictor.required_census()
        needed = math.ceil(2 / (1 - predictor.options.conf_level) - 1 - 1e-9)
        if predictor.options.n_replicates < needed:
            raise SurveyError(
                "The limits of indicator() are percentiles of the replicates. Fit the model again "
                f"with n_replicates={needed} or more."
            )
        require_memory(
            2.0 * predictor.options.n_replicates * len(predictor.sizes),
            "The replicates' area effects",
            "Lower n_replicates=.",
        )
        model, fitted = predictor.model, predictor.fitted
        self.generator = np.random.default_rng([predictor.seed, 1])
        self.unit_starts = np.append(0, np.cumsum(self.census.sizes))
        self.cell_starts = np.append(0, np.cumsum(np.bincount(self.census.cell_areas)))
        self.effect, self.effect_sd = fitted.effects, np.sqrt(fitted.effect_variance)
        changes, effects, unit_variances = [], [], []
        for replicate in predictor.replicates():
            refit = replicate.prediction
            changes.append(refit.beta - fitted.beta)
            effects.append(refit.gamma * (fitted.residuals - model.means @ changes[-1]))
            unit_variances.append(refit.variances.unit)
        self.changes = self.census.table @ np.array(changes).T  # (columns of Z, replicates)
        self.effects = np.array(effects).T  # (areas, replicates)
        self.unit_sds = np.sqrt(unit_variances)  # (replicates,)

    def table(self, n_draws: int) -> pd.DataFrame:
        predictor = self.predictor
        tail = (1 - predictor.options.conf_level) / 2
        estimate, mse, low, high = np.empty((4, len(predictor.sizes)))
        for area in progress(range(len(estimate)), "simulating the areas"):
            linear = self.census.linear[self.unit_starts[area] : self.unit_starts[area + 1]]
            estimate[area] = self._estimate(area, linear, n_draws)
            draws = self._with_replicate_parameters(area, linear)
            mse[area] = np.mean((draws - estimate[area]) ** 2)
            low[area], high[area] = np.quantile(draws, [tail, 1 - tail], method="weibull")
        direct = np.full(len(estimate), np.nan)  # func takes no weights, and may need many units
        return predictor.table(direct, AreaEstimates(estimate, mse, low, high))

    def _estimate(self, area: int, linear: Floats, n_draws: int) -> float:
        scores = self.generator.standard_normal((n_draws + 1) // 2)
        effects = self.effect[area] + self.effect_sd[area] * np.append(scores, -scores)[:n_draws]
        unit_sd = np.sqrt(self.predictor.fitted.variances.unit)
        return float(np.mean([self._drawn(area, linear + effect, unit_sd) for effect in effects]))

    def _with_replicate_parameters(self, area: int, linear: Floats) -> Floats:
        cells = slice(self.cell_starts[area], self.cell_starts[area + 1])
        sizes = self.census.cell_sizes[cells].astype(np.int64)
        effects = self.generator.normal(self.effects[area], self.effect_sd[area])
        shifts = self.census.cell_means[cells] @ self.changes + effects
        return np.array(
            [
                self._drawn(area, linear + np.repeat(shift, sizes), unit_sd)
                for shift, unit_sd in zip(shifts.T, self.unit_sds, strict=True)
            ]
        )

    def _drawn(self, area: int, centres: Floats, unit_sd: float) -> float:
        errors = unit_sd * self.generator.standard_normal(len(centres))
        value = self.func(self.predictor.scale.back(centres + errors))
        if not (is_real(value) or isinstance(value, bool | np.bool_)) or not np.isfinite(value):
            raise SurveyError(
                f"func gave {shown(value)} for {groups_named(self.predictor.labels, [area])}. It "
                "must give one finite number for the array of an area's values."
            )
        return float(value)
