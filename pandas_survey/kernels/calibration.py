"""The dual of the calibration problem, for Newton's method."""

import numpy as np

from pandas_survey.kernels.compile import kernel, subroutine
from pandas_survey.kernels.types import Floats, Ints, Numbers

LINEAR, RAKING, LOGIT = range(3)
_AT_A_BOUND = 1e-7  # stands for a slope of 0, so that Newton can step back from a bound


@subroutine
def _ratio(u: float, method: int, low: float, high: float) -> tuple[float, float, float]:
    """The ratio g(u) of new weight to old, its integral and its derivative. g(0) = g′(0) = 1."""
    if method == LOGIT:
        steepness = (high - low) / ((1 - low) * (high - 1))
        z = steepness * u + np.log((1 - low) / (high - 1))
        decay = np.exp(-abs(z))  # at most 1, so nothing below can overflow
        logistic = 1 / (1 + decay) if z > 0 else decay / (1 + decay)
        integral = low * u + (high - low) / steepness * (max(z, 0.0) + np.log1p(decay))
        return (
            low + (high - low) * logistic,
            integral,
            (high - low) * steepness * decay / (1 + decay) ** 2,
        )
    unbounded = 1 + u if method == LINEAR else np.exp(u)
    g = min(max(unbounded, low), high)
    if method == LINEAR:
        return g, g * (unbounded - g / 2), 1.0 if g == unbounded else _AT_A_BOUND
    if g == unbounded:
        return g, g, g
    return g, g * (1 + u - np.log(g)), _AT_A_BOUND


@kernel
def dual_terms(
    matrix: tuple[Ints, Ints, Floats],
    weights: Numbers,
    multipliers: Floats,
    distance: tuple[int, float, float],
    out_totals: Floats,
    out_slopes: Floats,
) -> float:
    """With u = x′λ: return Σ w ∫g(u), and add Σ w g(u) x and half of Σ w g′(u) xx′ to the outputs.

    `matrix` is x as `sparse.parts` gives it. `distance` is the method and g's two bounds.
    The full matrix of slopes is `out_slopes` plus its transpose.
    """
    starts, columns, values = matrix
    method, low, high = distance
    total = 0.0
    for i in range(len(weights)):
        if weights[i] == 0:
            continue
        u = 0.0
        for a in range(starts[i], starts[i + 1]):
            u += values[a] * multipliers[np.uint32(columns[a])]
        g, integral, slope = _ratio(u, method, low, high)
        total += weights[i] * integral
        for a in range(starts[i], starts[i + 1]):
            j, scaled = np.uint32(columns[a]), weights[i] * slope * values[a]
            out_totals[j] += weights[i] * g * values[a]
            out_slopes[j, j] += scaled * values[a] / 2
            for b in range(starts[i], a):
                out_slopes[j, np.uint32(columns[b])] += scaled * values[b]
    return total


@kernel
def ratios(linear: Floats, distance: tuple[int, float, float]) -> Floats:
    """g(u) for each u."""
    g = np.empty(len(linear))
    for i in range(len(linear)):
        g[i] = _ratio(linear[i], distance[0], distance[1], distance[2])[0]
    return g
