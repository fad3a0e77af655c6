"""The quasi-likelihood of a generalised linear model, with its score and Fisher information."""

import math

import numpy as np

from pandas_survey.kernels.compile import (
    inlined,
    kernel,
    subroutine,
    summing_kernel,
    summing_subroutine,
)
from pandas_survey.kernels.exponential import small_exp, split_exponent
from pandas_survey.kernels.types import Floats, Ints, Numbers

GAUSSIAN, BINOMIAL, POISSON, GAMMA = range(4)
IDENTITY, LOG, INVERSE, LOGIT, PROBIT = range(5)
_BLOCK = 512  # rows whose working arrays stay in the first-level cache
_ATANH = np.array([1 / (2 * k + 1) for k in reversed(range(16))])


@subroutine
def _row(eta: float, y: float, family: int, link: int) -> tuple[float, float, float]:
    """One row's log-likelihood (less what y alone sets), its slope in η, and its information."""
    if link == LOGIT:
        decay = np.exp(-abs(eta))
        larger_share = 1 / (1 + decay)
        slope = y - 1 + decay * larger_share if eta > 0 else y - decay * larger_share
        return (
            (y - (eta > 0)) * eta + np.log(larger_share),
            slope,
            decay * larger_share * larger_share,
        )
    if link == PROBIT:
        yes = max(math.erfc(-eta / math.sqrt(2)) / 2, 1e-300)
        no = max(math.erfc(eta / math.sqrt(2)) / 2, 1e-300)
        density = np.exp(-eta * eta / 2) / math.sqrt(2 * math.pi)
        value = y * np.log(yes) + (1 - y) * np.log(no)
        return value, density * (y / yes - (1 - y) / no), density / yes * (density / no)
    if family == BINOMIAL:  # the log link; fitting/boundary.py says why y = 1 may pass η = 0
        odds = 1 / math.expm1(-eta) if eta < 0 else np.nan
        if y == 1:
            return eta, 1.0, odds
        return y * eta - (1 - y) * math.log1p(odds), y - (1 - y) * odds, odds
    mu = eta if link == IDENTITY else np.exp(eta) if link == LOG else 1 / eta
    mu_slope = 1.0 if link == IDENTITY else mu if link == LOG else -mu * mu
    if family == GAUSSIAN:
        return -((y - mu) ** 2) / 2, (y - mu) * mu_slope, mu_slope * mu_slope
    if family == POISSON:
        return y * eta - mu, y - mu, mu
    if not mu > 0:
        return np.nan, np.nan, np.nan
    return -y / mu - np.log(mu), (y - mu) / mu * (mu_slope / mu), (mu_slope / mu) ** 2


@subroutine
def _observed(eta: float, y: float, slope: float, expected: float, family: int, link: int) -> float:
    """Minus the second derivative in η. Under a canonical link it is the expected information."""
    if link == PROBIT:
        yes = max(math.erfc(-eta / math.sqrt(2)) / 2, 1e-300)
        no = max(math.erfc(eta / math.sqrt(2)) / 2, 1e-300)
        density = np.exp(-eta * eta / 2) / math.sqrt(2 * math.pi)
        return eta * slope + y * (density / yes) ** 2 + (1 - y) * (density / no) ** 2
    if link == LOG and family == BINOMIAL:
        return 0.0 if y == 1 else (1 - y) * expected * (1 + expected)
    if link == LOG and family != POISSON:
        return expected - slope if family == GAUSSIAN else expected + slope
    if link == IDENTITY and family == GAMMA:
        return expected + 2 * slope / eta
    return expected


@kernel
def row_terms(eta: Floats, y: Floats, family: int, link: int) -> Floats:
    """Each row's log-likelihood, slope and information: (3, rows)."""
    terms = np.empty((3, len(y)))
    for i in range(len(y)):
        terms[0, i], terms[1, i], terms[2, i] = _row(eta[i], y[i], family, link)
    return terms


@inlined
def _split_decay(size: int, eta: Floats, remainders: Floats, powers: Floats) -> None:
    """Write exp(−|η|) as exp(remainder) · power, with the power 2⁻ᵏ and a small remainder."""
    bits = powers.view(np.int64)
    for i in range(size):
        remainders[i], bits[i] = split_exponent(-min(abs(eta[i]), 700.0))


@summing_kernel
def logit_score(x: Floats, y: Floats, offset: Floats, weights: Numbers, params: Floats) -> Floats:
    """The logistic score alone, for `x` of (terms, rows). An empty `offset` means none."""
    eta, slopes, powers = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    score = np.zeros(len(x))
    for start in range(0, len(y), _BLOCK):
        size = min(_BLOCK, len(y) - start)
        rows = slice(start, start + size)
        eta[:] = 0.0
        for i in range(size if len(offset) else 0):
            eta[i] = offset[start + i]
        for j in range(len(x)):
            column, param = x[j, rows], params[j]
            for i in range(size):
                eta[i] += param * column[i]
        _split_decay(size, eta, slopes, powers)
        block_y, block_w = y[rows], weights[rows]
        for i in range(size):
            decay = small_exp(slopes[i]) * powers[i]
            gap, sign = (block_y[i] - 1, 1.0) if eta[i] > 0 else (block_y[i], -1.0)
            slopes[i] = block_w[i] * (gap + sign * decay / (1 + decay))
        for j in range(len(x)):
            column, total = x[j, rows], 0.0
            for i in range(size):
                total += slopes[i] * column[i]
            score[j] += total
    return score


@summing_subroutine
def _logit_block(
    size: int, eta: Floats, y: Floats, weights: Floats, slopes: Floats, curvature: Floats
) -> float:
    """`_row` times the weights for a block, with no calls or branches, so that it is vectorised.

    exp(−|η|) is 2⁻ᵏ times a Taylor polynomial, and log(1 + t) is 2·atanh(t/(2 + t)) as a series.
    Both are good to rounding.
    """
    _split_decay(size, eta, slopes, curvature)  # it borrows the outputs
    total = 0.0
    for i in range(size):
        decay = small_exp(slopes[i]) * curvature[i]
        inverse = 1 / ((1 + decay) * (2 + decay))
        larger_share, ratio, series = inverse * (2 + decay), inverse * (1 + decay) * decay, 0.0
        for term in range(16):
            series = series * (ratio * ratio) + _ATANH[term]
        gap, sign = (y[i] - 1, 1.0) if eta[i] > 0 else (y[i], -1.0)
        total += weights[i] * (gap * eta[i] - 2 * ratio * series)
        slopes[i] = weights[i] * (gap + sign * decay * larger_share)
        curvature[i] = weights[i] * decay * larger_share * larger_share
    return total


@summing_kernel
def glm_terms(
    x: Floats,
    codes: Ints,
    values: Floats,
    first: int,
    y: Floats,
    offset: Floats,
    weights: Floats,
    params: Floats,
    model: tuple[int, int],
    observed: bool,
    out_score: Floats,
    out_information: Floats,
) -> float:
    """Return Σw·loglik, and add the score and the expected or `observed` information.

    `x`, `codes` and `values` are the parts of a `ModelMatrix`, and the other arrays hold its rows
    from `first` on. The parameters and sums belong to the columns of its Z, and only the lower
    triangle of the information is filled. `model` is the family and the link. An empty `offset`
    means none.
    """
    eta, scaled = np.empty(_BLOCK), np.empty(_BLOCK)
    slopes, curvature = np.empty(_BLOCK), np.empty(_BLOCK)
    total = 0.0
    for start in range(0, len(y), _BLOCK):
        size = min(_BLOCK, len(y) - start)
        for i in range(size):
            eta[i] = offset[start + i] if len(offset) else 0.0
        for j in range(len(x)):
            column = x[j, first + start : first + start + size]
            for i in range(size):
                eta[i] += params[j] * column[i]
        rows = slice(first + start, first + start + size)
        for term in range(len(codes)):
            cells, entries = codes[term, rows], values[term, rows]
            for i in range(size):
                eta[i] += params[np.uint32(cells[i])] * entries[i]
        block_y, block_w = y[start : start + size], weights[start : start + size]
        if model[1] == LOGIT:
            total += _logit_block(size, eta, block_y, block_w, slopes, curvature)
        elif model[0] == GAUSSIAN and model[1] == IDENTITY:
            for i in range(size):
                residual = block_y[i] - eta[i]
                slopes[i], curvature[i] = block_w[i] * residual, block_w[i]
                total -= slopes[i] * residual / 2
        else:
            for i in range(size):
                slopes[i] = curvature[i] = 0
                if block_w[i] != 0:
                    value, slope, information = _row(eta[i], block_y[i], model[0], model[1])
                    if observed:
                        information = _observed(eta[i], block_y[i], slope, information, *model)
                    total += block_w[i] * value
                    slopes[i], curvature[i] = block_w[i] * slope, block_w[i] * information
        for j in range(len(x)):
            column, score = x[j, rows], 0.0
            for i in range(size):
                score += slopes[i] * column[i]
                scaled[i] = curvature[i] * column[i]
            out_score[j] += score
            for k in range(j + 1):
                column_k, product = x[k, rows], 0.0
                for i in range(size):
                    product += scaled[i] * column_k[i]
                out_information[j, k] += product
        for term in range(len(codes)):
            cells, entries = codes[term, rows], values[term, rows]
            for i in range(size):
                cell = np.uint32(cells[i])
                scaled[i] = curvature[i] * entries[i]
                out_score[cell] += slopes[i] * entries[i]
                out_information[cell, cell] += scaled[i] * entries[i]
            for j in range(len(x)):
                column = x[j, rows]
                for i in range(size):
                    out_information[np.uint32(cells[i]), j] += scaled[i] * column[i]
            for other in range(term):
                others, column = codes[other, rows], values[other, rows]
                for i in range(size):
                    cell = np.uint32(cells[i])
                    out_information[cell, np.uint32(others[i])] += scaled[i] * column[i]
    return total
