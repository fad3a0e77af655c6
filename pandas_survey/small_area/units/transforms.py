"""The scale on which the response is normal, and expectations on the way back from it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from pandas_survey.errors import warn
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.units.reml import Reml

HIGHEST_POWER = 2.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
_REACH = 7.0  # standard deviations
_CHI2_AT_1_PERCENT = 6.635


@dataclass(frozen=True)
class Scale:
    """t = ((y + shift)^power − 1)/power, which is the log at power 0. With no power, t = y.

    A positive power gives no t below −1/power. The normal mass down there is put at y = −shift.
    """

    power: float | None = None
    shift: float = 0.0

    @property
    def least_value(self) -> float:
        return -np.inf if self.power is None else 0.0 - self.shift

    @property
    def least_transformed(self) -> float:
        return -1 / self.power if self.power else -np.inf

    def forward(self, y: Floats) -> Floats:
        return y if self.power is None else special.boxcox(y + self.shift, self.power)

    def back(self, t: Floats) -> Floats:
        if self.power is None:
            return t
        if self.power == 0:
            return np.exp(t) - self.shift
        with np.errstate(divide="ignore"):
            return np.exp(np.log1p(np.maximum(self.power * t, -1)) / self.power) - self.shift

    def log_jacobian(self, y: Floats) -> float:
        return 0.0 if self.power is None else (self.power - 1) * float(np.log(y + self.shift).sum())


@dataclass(frozen=True)
class UnitValue:
    """A function h(y) whose mean over an area is wanted. This one is y itself."""

    scale: Scale

    @property
    def least(self) -> float:
        return self.scale.least_value

    @property
    def greatest(self) -> float:
        return np.inf

    def observed(self, y: Floats) -> Floats:
        return y

    def variance(self, mean: Floats, sd: Floats, expected: Floats | None = None) -> Floats:
        """Var h(y). `expected` is the first moment, if that is at hand."""
        expected = self.moment(mean, sd) if expected is None else expected
        return np.maximum(self.moment(mean, sd, 2) - expected**2, 0)

    def moment(self, mean: Floats, sd: Floats, order: int = 1) -> Floats:
        """E h(y)^order, for the order 1 or 2, where y's transform is normal."""
        power, shift = self.scale.power, self.scale.shift
        if power is None:
            return mean if order == 1 else mean**2 + sd**2
        if power > 0:
            return self._by_quadrature(mean, sd, order, _REACH + 2 * np.minimum(sd, 3))
        shifted = np.exp(mean + sd**2 / 2)
        return (
            shifted - shift if order == 1 else shifted**2 * np.expm1(sd**2) + (shifted - shift) ** 2
        )

    def _by_quadrature(self, mean: Floats, sd: Floats, order: int, highest: Floats) -> Floats:
        """Integrate up to the standard score `highest`, so that no kink is inside the range."""
        lowest = (self.scale.least_transformed - mean) / sd
        start = np.maximum(lowest, -_REACH)
        half = np.maximum(highest - start, 0) / 2
        total = np.zeros(len(mean))
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            score = start + half * (1 + node)
            values = self.observed(self.scale.back(mean + sd * score))
            total += weight * values**order * np.exp(-(score**2) / 2)
        total *= half / math.sqrt(2 * math.pi)
        if self.scale.power:
            total += special.ndtr(lowest) * self.observed(np.array([-self.scale.shift])) ** order
        return total


@dataclass(frozen=True)
class Shortfall(UnitValue):
    """Foster, Greer and Thorbecke's h(y) = (1 − y/line)^alpha below the line, and 0 above it."""

    line: float
    alpha: float

    @property
    def least(self) -> float:
        return 0.0

    @property
    def greatest(self) -> float:
        return (1 - self.scale.least_value / self.line) ** self.alpha

    def observed(self, y: Floats) -> Floats:
        if self.alpha == 0:
            return 1.0 * (y < self.line)
        return np.maximum(1 - y / self.line, 0) ** self.alpha

    def moment(self, mean: Floats, sd: Floats, order: int = 1) -> Floats:
        score = (self.scale.forward(np.array([self.line])) - mean) / sd
        if self.alpha == 0:
            return special.ndtr(score)
        if self.scale.power or self.alpha not in (1, 2):
            return self._by_quadrature(mean, sd, order, np.minimum(score, _REACH))
        degree = int(self.alpha) * order
        if self.scale.power is None:
            return _normal_shortfall(score, degree) * (sd / self.line) ** degree
        return (
            _lognormal_shortfall(score, sd, degree) * (1 + self.scale.shift / self.line) ** degree
        )


def _normal_shortfall(score: Floats, degree: int) -> Floats:
    """E (score − Z)₊^degree."""
    before = special.ndtr(score)
    current = score * before + np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
    for k in range(1, degree):
        before, current = current, score * current + k * before
    return np.maximum(current, 0)


def _lognormal_shortfall(score: Floats, sd: Floats, degree: int) -> Floats:
    """E (1 − exp(sd·(Z − score)))₊^degree, by the binomial theorem."""
    total = special.ndtr(score)
    for k in range(1, degree + 1):
        logs = k * sd * (k * sd / 2 - score) + special.log_ndtr(score - k * sd)
        total += (-1) ** k * math.comb(degree, k) * np.exp(logs)
    return np.maximum(total, 0)


class PowerProfile:
    """The restricted deviance in Box and Cox's power, of positive values."""

    def __init__(self, reml: Reml, values: Floats, *, has_intercept: bool) -> None:
        self.reml, geometric_mean = reml, np.exp(np.log(values).mean())
        unit = geometric_mean if has_intercept else 1.0  # an intercept makes the unit immaterial
        self.values, self.geometric_mean = values / unit, geometric_mean / unit

    def deviance(self, power: float) -> float:
        scaled = special.boxcox(self.values, power) * self.geometric_mean ** (1 - power)
        return self.reml.maximum(scaled).deviance

    def best(self) -> float:
        """The best power from 0 to 2. Below 0, the model's mean would be infinite."""
        inner = optimize.minimize_scalar(
            self.deviance, bounds=(0, HIGHEST_POWER), method="bounded", options={"xatol": 1e-7}
        ).x
        power = min((0.0, HIGHEST_POWER, float(inner)), key=self.deviance)
        if power in (0, HIGHEST_POWER):
            beyond = power + np.array([0.03, 0.1, 0.3, 1]) * (1 if power else -1)
            if self.deviance(power) - min(map(self.deviance, beyond)) > _CHI2_AT_1_PERCENT:
                warn(
                    f"The Box-Cox power is held at {power:g}, the end of its range of 0 to 2, and "
                    "the data ask for one beyond it. So the errors are still skewed, and estimates "
                    "may be biased. Try another shift=."
                )
        return power
