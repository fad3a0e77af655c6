"""The distance between old and new weights that calibration keeps small."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.kernels.calibration import LINEAR, LOGIT, RAKING, Shape, distance_terms, shape_of
from pandas_survey.kernels.types import Floats


@dataclass(frozen=True)
class Distance:
    """The function g that gives the ratio of new weight to old, and the bounds on it."""

    method: int  # the kernel's code
    low: float
    high: float

    @classmethod
    def of(cls, method: str, bounds: list[float | None] | None) -> "Distance":
        low, high = bounds or (None, None)
        return cls(
            method={"linear": LINEAR, "raking": RAKING, "logit": LOGIT}[method],
            low=-np.inf if low is None else float(low),
            high=np.inf if high is None else float(high),
        )

    @property
    def shape(self) -> Shape:
        return shape_of(self.method, self.low, self.high)

    @property
    def is_smooth(self) -> bool:
        """Whether g has no corner at a bound."""
        return self.method == LOGIT or (self.low, self.high) == (-np.inf, np.inf)

    @property
    def is_straight(self) -> bool:
        return self.method == LINEAR and self.is_smooth

    @property
    def is_positive(self) -> bool:
        return self.method == RAKING or self.low > 0

    @property
    def has_asymptote(self) -> bool:
        """Whether g comes ever nearer to a limit that it does not reach."""
        return self.method == LOGIT or (self.method == RAKING and self.low <= 0)

    def slopes(self, linear: Floats) -> Floats:
        return distance_terms(linear, self.shape)[2]

    def ratios(self, linear: Floats) -> Floats:
        return distance_terms(linear, self.shape)[0]

    def inverse(self, ratio: Floats) -> Floats:
        """The u at which g(u) is this ratio, which lies inside the bounds."""
        if self.method != LOGIT:
            return ratio - 1 if self.method == LINEAR else np.log(ratio)
        low, high = self.low, self.high
        odds = (ratio - low) / (high - ratio) * (high - 1) / (1 - low)
        return np.log(odds) * (1 - low) * (high - 1) / (high - low)
