"""The likelihoods of the multinomial and the ordered logit, in the columns of Z.

Z is a model matrix's `numeric`, `codes` and `values`. Each kernel adds a span of rows to a gradient
and an information, and gives their log-likelihood. Of each block Σ c z z′ it writes one triangle,
with the diagonal halved, so the caller adds the transpose.
"""

from typing import Any

import numpy as np

from pandas_survey.kernels.compile import kernel, summing_subroutine
from pandas_survey.kernels.types import Floats, Ints

Z = tuple[Floats, Ints, Floats]
_BLOCK = 512  # rows whose columns stay in the cache


@summing_subroutine
def _predict(z: Z, first: int, count: int, effects: Floats, out: Floats) -> None:
    numeric, codes, values = z
    for i in range(count):
        out[i] = 0.0
    for a in range(len(numeric)):
        column, effect = numeric[a, first:], effects[a]
        for i in range(count):
            out[i] += column[i] * effect
    for a in range(len(codes)):
        for i in range(count):
            out[i] += values[a, first + i] * effects[codes[a, first + i]]


@summing_subroutine
def _add_totals(z: Z, first: int, count: int, factors: Floats, out: Floats, skip: Any) -> None:
    """Add Σ factor · z, without the first `skip` numeric columns.

    `skip` is an int64, since numba would compile this again for a literal 0.
    """
    numeric, codes, values = z
    for a in range(skip, len(numeric)):
        column, total = numeric[a, first:], 0.0
        for i in range(count):
            total += column[i] * factors[i]
        out[a] += total
    for a in range(len(codes)):
        for i in range(count):
            out[codes[a, first + i]] += values[a, first + i] * factors[i]


@summing_subroutine
def _add_squares(z: Z, first: int, count: int, factors: Floats, room: Floats, out: Floats) -> None:
    """Add a triangle of Σ factor · z z′."""
    numeric, codes, values = z
    for a in range(len(numeric)):
        column, total = numeric[a, first:], 0.0
        for i in range(count):
            room[i] = column[i] * factors[i]
            total += room[i] * column[i]
        out[a, a] += total / 2
        _add_totals(z, first, count, room, out[a], a + 1)
    for a in range(len(codes)):
        for i in range(count):
            code, value = codes[a, first + i], values[a, first + i]
            out[code, code] += factors[i] * value * value / 2
            for b in range(a):
                out[code, codes[b, first + i]] += factors[i] * value * values[b, first + i]


@kernel
def add_multinomial(
    z: Z,
    span: tuple[int, int],
    equation_of_row: Ints,
    weights: Floats,
    effects: Floats,
    out_gradient: Floats,
    out_information: Floats,
) -> float:
    """`effects` and the gradient are (equations, Z). A row of the base has the equation −1.

    The information is (equations, equations, Z, Z), and only its blocks [j, k ≤ j] are written.
    """
    equations, value = len(effects), 0.0
    shares, factors, room = np.empty((equations, _BLOCK)), np.empty(_BLOCK), np.empty(_BLOCK)
    for first in range(span[0], span[1], _BLOCK):
        count = min(_BLOCK, span[1] - first)
        own, w = equation_of_row[first:], weights[first:]
        for j in range(equations):
            _predict(z, first, count, effects[j], shares[j])
        for i in range(count):
            largest, chosen = 0.0, shares[own[i], i] if own[i] >= 0 else 0.0
            for j in range(equations):
                largest = max(largest, shares[j, i])
            total = np.exp(-largest)
            for j in range(equations):
                shares[j, i] = np.exp(shares[j, i] - largest)
                total += shares[j, i]
            for j in range(equations):
                shares[j, i] /= total
            value += w[i] * (chosen - largest - np.log(total))
        for j in range(equations):
            for i in range(count):
                factors[i] = w[i] * ((own[i] == j) - shares[j, i])
            _add_totals(z, first, count, factors, out_gradient[j], np.int64(0))
            for k in range(j + 1):
                for i in range(count):
                    factors[i] = w[i] * shares[j, i] * ((j == k) - shares[k, i])
                _add_squares(z, first, count, factors, room, out_information[j, k])
    return value


@kernel
def add_ordered(
    z: Z,
    span: tuple[int, int],
    y: Ints,
    weights: Floats,
    effects: Floats,
    cuts: Floats,
    out_gradient: Floats,
    out_information: Floats,
    out_by_cut: Floats,
) -> float:
    """The terms log F(cuts[y + 1] − η) + log(1 − F(cuts[y] − η)), where cuts run from −∞ to ∞.

    `out_by_cut` is (cuts, Z + 2): each cut's information with Z, its own, and its gradient.
    """
    numeric, codes, values = z
    width, value = len(effects), 0.0
    eta, slopes, curvatures = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    for first in range(span[0], span[1], _BLOCK):
        count = min(_BLOCK, span[1] - first)
        _predict(z, first, count, effects, eta)
        for i in range(count):
            row = first + i
            w, low = weights[row], y[row]
            upper, lower = cuts[low + 1] - eta[i], eta[i] - cuts[low]
            tail_up, tail_low = np.exp(-abs(upper)), np.exp(-abs(lower))
            most_up, most_low = 1 / (1 + tail_up), 1 / (1 + tail_low)
            value += w * (min(upper, 0.0) + min(lower, 0.0) + np.log(most_up * most_low))
            above = w * most_up * (tail_up if upper > 0 else 1.0)
            below = w * most_low * (tail_low if lower > 0 else 1.0)
            density_up, density_low = w * tail_up * most_up**2, w * tail_low * most_low**2
            slopes[i], curvatures[i] = below - above, density_up + density_low
            out_by_cut[low + 1, width] += density_up
            out_by_cut[low, width] += density_low
            out_by_cut[low + 1, width + 1] += above
            out_by_cut[low, width + 1] -= below
            for a in range(len(numeric)):
                out_by_cut[low + 1, a] -= density_up * numeric[a, row]
                out_by_cut[low, a] -= density_low * numeric[a, row]
            for a in range(len(codes)):
                out_by_cut[low + 1, codes[a, row]] -= density_up * values[a, row]
                out_by_cut[low, codes[a, row]] -= density_low * values[a, row]
        _add_totals(z, first, count, slopes, out_gradient, np.int64(0))
        _add_squares(z, first, count, curvatures, eta, out_information)
    return value
