"""Area estimates with their mean squared errors, as they go into a table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.errors import warn
from pandas_survey.frame.keys import groups_named
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.intervals import t_multiplier


@dataclass(frozen=True)
class AreaEstimates:
    estimate: Floats  # (rows,)
    mse: Floats  # (rows,)
    ci_low: Floats  # (rows,)
    ci_high: Floats  # (rows,)

    @classmethod
    def with_normal_interval(
        cls, estimate: Floats, mse: Floats, conf_level: float
    ) -> "AreaEstimates":
        margin = np.sqrt(mse) * t_multiplier(conf_level, np.inf)
        return cls(estimate, mse, ci_low=estimate - margin, ci_high=estimate + margin)

    def columns(self) -> dict[str, Floats]:
        se = np.sqrt(self.mse)
        return {
            "estimate": self.estimate,
            "mse": self.mse,
            "se": se,
            "ci_low": self.ci_low,
            "ci_high": self.ci_high,
            "cv": se / np.where(self.estimate != 0, np.abs(self.estimate), np.nan),
        }


@dataclass(frozen=True, kw_only=True)
class BiasCorrectedMse:
    """An estimate of the MSE, with and without the correction for the bias in its leading term."""

    corrected: Floats  # (areas,) or (areas, responses)
    uncorrected: Floats  # the same shape
    floor: Floats | float = 0.0  # below this, the correction has made a variance negative

    def positive(self, labels: pd.DataFrame) -> Floats:
        """The corrected MSE, except where the correction overshoots. `labels` names the areas."""
        overshot = self.corrected < self.floor
        if overshot.any():
            areas = groups_named(labels, overshot.reshape(len(labels), -1).any(axis=1))
            warn(
                f"The MSE's bias correction would make a variance negative for {areas}, so the "
                "MSE of these areas leaves the correction out."
            )
        return np.where(overshot, self.uncorrected, self.corrected)
