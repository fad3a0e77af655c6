"""The conditional logit for numeric variables and single choices, a block of cases at a time.

A block's cases lie side by side, so that every loop over them runs in vector registers. Each row
takes a slot: that of its alternative if the model has α, and else its place in the case.
"""

import numpy as np

from pandas_survey.kernels.choice import Rows
from pandas_survey.kernels.compile import summing_kernel, summing_subroutine
from pandas_survey.kernels.exponential import small_exp, split_exponent
from pandas_survey.kernels.types import Floats, Ints

_BLOCK = 248  # cases; at a power of 2 the rows of a working array would compete for the cache
_u = np.uint64  # an unsigned index spares the test for a negative one


@summing_subroutine
def _dot(a: Floats, b: Floats, j: int, size: int) -> float:
    """Σ a · b[j] over the first `size` columns."""
    total = 0.0
    for i in range(size):
        total += a[i] * b[j, i]
    return total


@summing_subroutine
def _to_shares(eta: Floats, slots: int, picks: Ints, weights: Floats, size: int) -> float:
    """Turn utilities into shares in place, and return Σw·loglik. An empty slot comes as −∞."""
    peaks, sums, powers, total = np.empty(size), np.empty(size), np.empty(size), 0.0
    bits = powers.view(np.int64)
    for i in range(size):
        peaks[i], sums[i] = -np.inf, 0.0
    for j in range(slots):
        for i in range(size):
            peaks[i] = max(peaks[i], eta[j, i])
    for i in range(size):
        total += weights[i] * (eta[_u(picks[i]), i] - peaks[i])
    for j in range(slots):
        for i in range(size):
            gap = peaks[i] - eta[j, i]
            eta[j, i], power = split_exponent(-min(gap, 700.0))
            bits[i] = power if gap < 700 else 0
        for i in range(size):
            eta[j, i] = small_exp(eta[j, i]) * powers[i]
            sums[i] += eta[j, i]
    for i in range(size):
        total -= weights[i] * np.log(sums[i])
    for j in range(slots):
        for i in range(size):
            eta[j, i] /= sums[i]
    return total


@summing_kernel
def single_choices(
    starts: Ints,
    x: Floats,
    z: Floats,
    rows: Rows,
    first_case: int,
    weights: Floats,
    params: Floats,
    slots: int,
    out_score: Floats,
    out_information: Floats,
) -> float:
    """As `choice.any_choices`, for x of (p, rows), z of (q, cases) and one chosen row in a case."""
    alpha_of, chosen, offset = rows
    p, q, total = len(x), len(z), 0.0
    n_alphas, block = slots - 1 if q else 0, min(_BLOCK, len(weights))
    # Row a · slots + j of `gaps` is x[a] in slot j: less the first row's, and then less the mean.
    gaps, shares = np.zeros((p * slots, block)), np.empty((slots, block))
    case_z, squares = np.empty((q, block)), np.empty((q * q, block))
    w, work, picks = np.empty(block), np.empty(block), np.empty(block, np.int64)
    for start in range(0, len(weights), block):
        size = 0
        for j in range(slots):
            for i in range(block):
                shares[j, i] = -np.inf
        for place in range(start, min(start + block, len(weights))):
            if weights[place] == 0:
                continue
            case, column, pick = _u(first_case + place), _u(size), -1
            first = starts[case]
            for row in range(first, starts[_u(first_case + place + 1)]):
                slot = alpha_of[_u(row)] + 1 if q else row - first
                shares[_u(slot), column] = offset[_u(row)] if len(offset) else 0.0
                for a in range(p):
                    gaps[_u(a * slots + slot), column] = x[a, _u(row)] - x[a, _u(first)]
                pick = slot if chosen[_u(row)] | (row == first) else pick
            for b in range(q):
                case_z[b, column] = z[b, case]
            w[column], picks[column], size = weights[place], pick, size + 1

        for j in range(slots):
            for a in range(p):
                slope = params[a]
                for i in range(size):
                    shares[j, i] += slope * gaps[a * slots + j, i]
            for b in range(q if j else 0):
                slope = params[p + (j - 1) * q + b]
                for i in range(size):
                    shares[j, i] += slope * case_z[b, i]
        total += _to_shares(shares, slots, picks, w, size)

        # The score of β, and its information with β and with each α.
        for a in range(p):
            for i in range(size):
                work[i] = 0.0
            for j in range(slots):
                for i in range(size):
                    work[i] += shares[j, i] * gaps[a * slots + j, i]
            for j in range(slots):
                for i in range(size):  # an empty slot is cleared, lest it drift block by block
                    gap = gaps[a * slots + j, i] - work[i]
                    gaps[a * slots + j, i] = gap if shares[j, i] > 0 or picks[i] == j else 0.0
            score = 0.0
            for i in range(size):
                score += w[i] * gaps[_u(a * slots + picks[i]), i]
            out_score[a] += score
            for j in range(slots):
                for i in range(size):
                    work[i] = w[i] * shares[j, i] * gaps[a * slots + j, i]
                for b in range(a + 1):
                    out_information[b, a] += _dot(work, gaps, b * slots + j, size)
                for b in range(q if j else 0):
                    out_information[a, p + (j - 1) * q + b] += _dot(work, case_z, b, size)

        # The score of α_j, and its information with α_k: (p_j δ_jk − p_j p_k) zz′.
        for a in range(q):
            for b in range(a, q):
                for i in range(size):
                    squares[a * q + b, i] = case_z[a, i] * case_z[b, i]
        for j in range(n_alphas):
            for i in range(size):
                work[i] = w[i] * ((picks[i] == j + 1) - shares[j + 1, i])
            for b in range(q):
                out_score[p + j * q + b] += _dot(work, case_z, b, size)
            for k in range(j, n_alphas):
                for i in range(size):
                    work[i] = w[i] * shares[j + 1, i] * ((j == k) - shares[k + 1, i])
                for a in range(q):
                    for b in range(a, q):
                        cell = _dot(work, squares, a * q + b, size)
                        out_information[p + j * q + a, p + k * q + b] += cell
                        if j < k and a < b:
                            out_information[p + j * q + b, p + k * q + a] += cell
    return total
