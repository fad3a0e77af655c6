"""The quasi-likelihood of a generalised linear model, with its score and Fisher information."""

import math

import numpy as np

from pandas_survey.kernels.compile import kernel, subroutine, summing_kernel, summing_subroutine
from pandas_survey.kernels.types import Floats

GAUSSIAN, BINOMIAL, POISSON, GAMMA = range(4)
IDENTITY, LOG, INVERSE, LOGIT, PROBIT = range(5)
_BLOCK = 512  # rows whose working arrays stay in the first-level cache
_LOG_2 = math.log(2)
_EXP = np.array([1 / math.factorial(k) for k in reversed(range(14))])
_ATANH = np.array([1 / (2 * k + 1) for k in reversed(range(16))])


@subroutine
def _row(eta: float, y: float, family: int, link: int) -> tuple[float, float, float]:
    """One row's log-likelihood (less what y alone sets), its slope in η, and its information."""
    if link == LOGIT:
        small = np.exp(-abs(eta))
        part = 1 / (1 + small)
        slope = y - 1 + small * part if eta > 0 else y - small * part
        return (y - (eta > 0)) * eta + np.log(part), slope, small * part * part
    if link == PROBIT:
        yes = max(math.erfc(-eta / math.sqrt(2)) / 2, 1e-300)
        no = max(math.erfc(eta / math.sqrt(2)) / 2, 1e-300)
        density = np.exp(-eta * eta / 2) / math.sqrt(2 * math.pi)
        value = y * np.log(yes) + (1 - y) * np.log(no)
        return value, density * (y / yes - (1 - y) / no), density / yes * (density / no)
    mu = eta if link == IDENTITY else np.exp(eta) if link == LOG else 1 / eta
    rate = 1.0 if link == IDENTITY else mu if link == LOG else -mu * mu
    if family == GAUSSIAN:
        return -((y - mu) ** 2) / 2, (y - mu) * rate, rate * rate
    if family == POISSON:
        return y * eta - mu, y - mu, mu
    if not mu > 0:
        return np.nan, np.nan, np.nan
    return -y / mu - np.log(mu), (y - mu) / mu * (rate / mu), (rate / mu) ** 2


@subroutine
def _observed(eta: float, y: float, slope: float, expected: float, family: int, link: int) -> float:
    """Minus the second derivative in η. Under a canonical link it is the expected information."""
    if link == PROBIT:
        yes = max(math.erfc(-eta / math.sqrt(2)) / 2, 1e-300)
        no = max(math.erfc(eta / math.sqrt(2)) / 2, 1e-300)
        density = np.exp(-eta * eta / 2) / math.sqrt(2 * math.pi)
        return eta * slope + y * (density / yes) ** 2 + (1 - y) * (density / no) ** 2
    if link == LOG and family != POISSON:
        return expected - slope if family == GAUSSIAN else expected + slope
    if link == IDENTITY and family == GAMMA:
        return expected + 2 * slope / eta
    return expected


@kernel
def row_terms(eta: Floats, y: Floats, family: int, link: int) -> Floats:
    """Each row's log-likelihood, slope and information: (3, rows)."""
    found = np.empty((3, len(y)))
    for i in range(len(y)):
        found[0, i], found[1, i], found[2, i] = _row(eta[i], y[i], family, link)
    return found


@summing_subroutine
def _logit_block(
    size: int, eta: Floats, y: Floats, weights: Floats, slopes: Floats, curvature: Floats
) -> float:
    """`_row` times the weights for a block, with no calls or branches, so that it is vectorised.

    exp(−|η|) is 2⁻ᵏ times a Taylor polynomial, and log(1 + t) is 2·atanh(t/(2 + t)) as a series.
    Both are good to rounding.
    """
    bits, total = curvature.view(np.int64), 0.0
    for i in range(size):
        depth = min(abs(eta[i]), 700.0)
        k = np.floor(depth / _LOG_2 + 0.5)
        slopes[i], bits[i] = k * _LOG_2 - depth, (1023 - np.int64(np.int32(k))) << 52
    for i in range(size):
        small = 0.0
        for term in range(14):
            small = small * slopes[i] + _EXP[term]
        small *= curvature[i]
        both = 1 / ((1 + small) * (2 + small))
        part, ratio, series = both * (2 + small), both * (1 + small) * small, 0.0
        for term in range(16):
            series = series * (ratio * ratio) + _ATANH[term]
        gap, sign = (y[i] - 1, 1.0) if eta[i] > 0 else (y[i], -1.0)
        total += weights[i] * (gap * eta[i] - 2 * ratio * series)
        slopes[i] = weights[i] * (gap + sign * small * part)
        curvature[i] = weights[i] * small * part * part
    return total


@summing_kernel
def glm_terms(
    x: Floats,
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

    `x` is (terms, rows), and the other arrays hold its rows from `first` on.
    """
    eta, scaled = np.empty(_BLOCK), np.empty(_BLOCK)
    slopes, curvature = np.empty(_BLOCK), np.empty(_BLOCK)
    total = 0.0
    for start in range(0, len(y), _BLOCK):
        size = min(_BLOCK, len(y) - start)
        for i in range(size):
            eta[i] = offset[start + i] if len(offset) else 0.0
        for j in range(len(params)):
            column = x[j, first + start : first + start + size]
            for i in range(size):
                eta[i] += params[j] * column[i]
        own, held = y[start : start + size], weights[start : start + size]
        if model[1] == LOGIT:
            total += _logit_block(size, eta, own, held, slopes, curvature)
        else:
            for i in range(size):
                slopes[i] = curvature[i] = 0
                if held[i] != 0:
                    value, slope, information = _row(eta[i], own[i], model[0], model[1])
                    if observed:
                        information = _observed(eta[i], own[i], slope, information, *model)
                    total += held[i] * value
                    slopes[i], curvature[i] = held[i] * slope, held[i] * information
        for j in range(len(params)):
            column, score = x[j, first + start : first + start + size], 0.0
            for i in range(size):
                score += slopes[i] * column[i]
                scaled[i] = curvature[i] * column[i]
            out_score[j] += score
            for k in range(j + 1):
                other, product = x[k, first + start : first + start + size], 0.0
                for i in range(size):
                    product += scaled[i] * other[i]
                out_information[j, k] += product
                out_information[k, j] = out_information[j, k]
    return total
