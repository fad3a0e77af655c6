"""The dual of the calibration problem, for Newton's method.

Each distance gives the ratio g(u) of new weight to old, its integral and its derivative, with
g(0) = g′(0) = 1. They call no library function, so that a loop over them runs in vector registers.
"""

import math

import numpy as np

from pandas_survey.kernels.compile import inlined, kernel, subroutine
from pandas_survey.kernels.exponential import exp
from pandas_survey.kernels.llvm import WIDTH as LANES
from pandas_survey.kernels.llvm import add_multiple
from pandas_survey.kernels.types import Floats, Ints

LINEAR, RAKING, LOGIT = range(3)
NEW_WEIGHTS, TOTALS, SLOPES = range(3)  # how far `terms_in_lanes` goes
_TILE = 32  # rows whose terms are held at once, in the fastest cache
SCRATCH_ROWS = 5 * _TILE
_AT_A_BOUND = 1e-7  # stands for a slope of 0, so that Newton can step back from a bound


@inlined
def _log1p(x: float) -> float:
    """log(1 + x) = 2 atanh(x / (2 + x)), for x from 0 to 1."""
    z = x / (2 + x)
    square, low, high = z * z, 0.0, 0.0
    for power in range(15, 0, -2):  # in two halves, which are short enough to be unrolled
        low, high = low * square + 1 / power, high * square + 1 / (power + 16)
    return 2 * z * (low + high * square**8)


@inlined
def _linear(u: float, low: float, high: float) -> tuple[float, float, float]:
    g = min(max(1 + u, low), high)
    return g, g * (1 + u - g / 2), 1.0 if g == 1 + u else _AT_A_BOUND


@inlined
def _raking(
    u: float, low: float, high: float, log_low: float, log_high: float
) -> tuple[float, float, float]:
    log_g, g = min(max(u, log_low), log_high), min(max(exp(u), low), high)
    return g, g * (1 + (u - log_g)), g if log_g == u else _AT_A_BOUND


@inlined
def _logit(
    u: float, low: float, high: float, steepness: float, shift: float
) -> tuple[float, float, float]:
    z = steepness * u + shift
    decay = exp(-abs(z))  # at most 1, so nothing below can overflow
    upper = 1 / (1 + decay)
    return (
        low + (high - low) * (upper if z > 0 else decay * upper),
        low * u + (high - low) / steepness * (max(z, 0.0) + _log1p(decay)),
        (high - low) * steepness * decay * upper * upper,
    )


# The method, g's two bounds, and the two constants that `_raking` or `_logit` takes after them.
Shape = tuple[int, float, float, float, float]


def shape_of(method: int, low: float, high: float) -> Shape:
    if method == LOGIT:
        steepness = (high - low) / ((1 - low) * (high - 1))
        return method, low, high, steepness, math.log((1 - low) / (high - 1))
    return method, low, high, math.log(low) if low > 0 else -math.inf, math.log(high)


@subroutine
def _fill_terms(linear: Floats, shape: Shape, terms: Floats) -> None:
    method, low, high, first, second = shape
    g, integral, slope = terms[0], terms[1], terms[2]
    if method == LINEAR:
        for i in range(len(linear)):
            g[i], integral[i], slope[i] = _linear(linear[i], low, high)
    elif method == RAKING:
        for i in range(len(linear)):
            g[i], integral[i], slope[i] = _raking(linear[i], low, high, first, second)
    else:
        for i in range(len(linear)):
            g[i], integral[i], slope[i] = _logit(linear[i], low, high, first, second)


@kernel
def distance_terms(linear: Floats, shape: Shape) -> Floats:
    """g(u), ∫g(u) and g′(u) for each u, as three rows."""
    terms = np.empty((3, len(linear)))
    _fill_terms(linear, shape, terms)
    return terms


@kernel
def add_terms(
    matrix: tuple[Ints, Ints, Floats],
    weights: Floats,
    terms: Floats,
    places: Ints,
    out_totals: Floats,
    out_slopes: Floats,
) -> float:
    """Return Σ w ∫g(u), and add Σ w g(u) x and Σ w g′(u) xx′ to the outputs.

    `matrix` is x as `csr_parts` gives it, and `terms` comes from `distance_terms`. The slopes are
    laid out as `SlopeLayout` says, which gives the `places`. With none they are left out.
    """
    starts, columns, values = matrix
    total, last = 0.0, out_slopes.shape[1] - 1
    for i in range(len(weights)):
        if weights[i] == 0:
            continue
        total += weights[i] * terms[1, i]
        new_weight, slope = weights[i] * terms[0, i], weights[i] * terms[2, i]
        first = np.uint64(starts[i])
        for a in range(first, np.uint64(starts[i + 1])):
            j, scaled = np.uint32(columns[a]), slope * values[a]
            out_totals[j] += new_weight * values[a]
            if len(places):
                out_slopes[j, np.uint32(places[j])] += scaled * values[a] / 2
                for b in range(first, a):
                    k = np.uint32(columns[b])
                    row, other = (k, j) if places[k] == last else (j, k)
                    out_slopes[row, np.uint32(places[other])] += scaled * values[b]
    return total


@kernel
def terms_in_lanes(
    matrix: tuple[Ints, Ints, Floats],
    multipliers: Floats,
    shape: Shape,
    wanted: int,
    places: Ints,
    out_weights: Floats,
    out_integral: Floats,
    out_totals: Floats,
    out_slopes: Floats,
    out_scratch: Floats,
) -> None:
    """`add_terms` for LANES weights, which read each row of x once and share vector registers.

    The weights are (LANES, at least rows), and are overwritten with w·g(u) if NEW_WEIGHTS are
    wanted. All other arrays have LANES columns, and the slopes a row for each of their entries.
    The scratch space has SCRATCH_ROWS.
    """
    starts, columns, values = matrix
    rows, width = len(starts) - 1, len(out_slopes) // len(multipliers)
    tiles, linear = out_scratch[: 3 * _TILE], out_scratch[3 * _TILE : 4 * _TILE]
    terms, flat = tiles.reshape(3, _TILE * LANES), linear.reshape(_TILE * LANES)
    weights = out_scratch[4 * _TILE :].reshape(_TILE * LANES)
    for top in range(0, rows, _TILE):
        count = min(_TILE, rows - top)
        for at in range(len(flat)):
            flat[at] = 0.0
        for i in range(count):
            for a in range(np.uint64(starts[top + i]), np.uint64(starts[top + i + 1])):
                add_multiple(linear, i, values[a], multipliers, columns[a])
        _fill_terms(flat, shape, terms)
        if wanted == NEW_WEIGHTS:
            for i in range(count):
                for lane in range(LANES):
                    ratio = terms[0, np.uint64(i * LANES + lane)]
                    row = np.uint64(top + i)
                    out_weights[lane, row] = out_weights[lane, row] * ratio + 0.0  # never −0
            continue
        for i in range(count):
            for lane in range(LANES):
                weights[np.uint64(i * LANES + lane)] = out_weights[lane, np.uint64(top + i)]
        for term in range(3):
            for at in range(len(weights)):
                terms[term, at] *= weights[at]
        for i in range(count):
            add_multiple(out_integral, 0, 1.0, tiles, _TILE + i)
            start = np.uint64(starts[top + i])
            for a in range(start, np.uint64(starts[top + i + 1])):
                j, value = np.int64(columns[a]), values[a]
                add_multiple(out_totals, j, value, tiles, i)
                if wanted == SLOPES:
                    slope, place = 2 * _TILE + i, np.int64(places[np.uint64(j)])
                    add_multiple(out_slopes, j * width + place, value * value / 2, tiles, slope)
                    for b in range(start, a):
                        k = np.uint32(columns[b])
                        is_last = places[k] == width - 1
                        pair = np.int64(k) * width + place if is_last else j * width + places[k]
                        add_multiple(out_slopes, pair, value * values[b], tiles, slope)
