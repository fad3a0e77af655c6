"""The conditional logit's log-likelihood, score and information.

The utility of a row is x′β + z′α[alternative] + offset. Parameters are β, then α of each
alternative but the base. The interacted matrix is built only for a case with several choices.
"""

import numpy as np

from pandas_survey.kernels.compile import kernel, subroutine, summing_subroutine
from pandas_survey.kernels.types import Floats, Ints, Mask

_BLOCK = 128  # cases whose terms are laid side by side, to be summed in vector registers
_u = np.uint64  # an unsigned index spares the test for a negative one
Rows = tuple[Floats, Ints, Mask, Floats]


@summing_subroutine
def _dot(a: Floats, j: int, b: Floats, k: int, weights: Floats, size: int) -> float:
    """Σ a[j] · b[k] · weights over the first `size` columns."""
    total = 0.0
    for i in range(size):
        total += a[j, i] * b[k, i] * weights[i]
    return total


@kernel
def single_choices(
    starts: Ints,
    rows: Rows,
    z: Floats,
    weights: Floats,
    params: Floats,
    out_score: Floats,
    out_information: Floats,
    out_scores: Floats,
) -> float:
    """Return Σw·loglik of cases that chose one row, and add to the score and information.

    `rows` is x, the number of each row's α (−1 for the base), whether it was chosen, and the offset
    (or nothing). Cases of weight 0 are skipped. Only the information's upper triangle is filled.
    If `out_scores` has rows, it gets each case's unweighted score. x has p columns and z has q.
    """
    x, alpha_of, chosen, offset = rows
    p, q, cases = x.shape[1], z.shape[1], len(weights)
    n_alphas, block_rows = (len(params) - p) // q if q else 0, 0
    for start in range(0, cases, _BLOCK):
        block_rows = max(block_rows, starts[min(start + _BLOCK, cases)] - starts[start])
    # By row: `gaps` is x less its mean under the shares, and `masses` is weight · share.
    # By case: each alternative's share, share · z, share · gap and chosen − share, and z.
    gaps, masses, eta = np.empty((p, block_rows)), np.empty(block_rows), np.empty(block_rows)
    share_z, share_gaps = np.empty((n_alphas * q, _BLOCK)), np.empty((n_alphas * p, _BLOCK))
    shares, surprises = np.empty((n_alphas, _BLOCK)), np.empty((n_alphas, _BLOCK))
    case_z, case_weights, total = np.empty((q, _BLOCK)), np.empty(_BLOCK), 0.0
    for start in range(0, cases, _BLOCK):
        size = filled = 0
        shares.fill(0)
        surprises.fill(0)
        share_gaps.fill(0)
        for case in range(start, min(start + _BLOCK, cases)):
            w, first = weights[case], starts[case]
            if w == 0:
                continue
            width, peak, pick = starts[case + 1] - first, -np.inf, 0
            # Utilities, then shares in their place. Taking off the peak prevents overflow.
            for i in range(width):
                utility = offset[_u(first + i)] if len(offset) else 0.0
                for a in range(p):
                    utility += x[_u(first + i), a] * params[a]
                if alpha_of[_u(first + i)] >= 0:
                    for a in range(q):
                        utility += z[case, a] * params[_u(p + alpha_of[_u(first + i)] * q + a)]
                eta[i], peak = utility, max(peak, utility)
                pick = i if chosen[_u(first + i)] else pick
            chosen_eta, denominator = eta[pick] - peak, 0.0
            for i in range(width):
                eta[i] = np.exp(eta[i] - peak)
                denominator += eta[i]
            total += w * (chosen_eta - np.log(denominator))
            reciprocal = 1 / denominator
            for i in range(width):
                eta[i] *= reciprocal
                masses[_u(filled + i)] = w * eta[i]
            # The score of β, then of each α.
            for a in range(p):
                mean = 0.0
                for i in range(width):
                    mean += eta[i] * x[_u(first + i), a]
                for i in range(width):
                    gaps[a, _u(filled + i)] = x[_u(first + i), a] - mean
                out_score[a] += w * gaps[a, _u(filled + pick)]
                if len(out_scores):
                    out_scores[case, a] = gaps[a, _u(filled + pick)]
            column = _u(size)
            for i in range(width):
                alpha = alpha_of[_u(first + i)]
                if alpha >= 0:
                    for a in range(p):
                        share_gaps[_u(alpha * p + a), column] = eta[i] * gaps[a, _u(filled + i)]
                    surprise = (i == pick) - eta[i]
                    shares[_u(alpha), column], surprises[_u(alpha), column] = eta[i], surprise
                    if len(out_scores):
                        for a in range(q):
                            out_scores[case, p + alpha * q + a] = surprise * z[case, a]
            for a in range(q):
                case_z[a, column] = z[case, a]
            case_weights[column] = w
            size, filled = size + 1, filled + width
        for j in range(n_alphas * q):
            alpha, b = divmod(j, q)
            out_score[p + j] += _dot(surprises, alpha, case_z, b, case_weights, size)
            for i in range(size):
                share_z[j, i] = shares[alpha, i] * case_z[b, i]
        # The block's information: β with β, then each α with β, itself and the later α.
        for a in range(p):
            for b in range(a, p):
                out_information[a, b] += _dot(gaps, a, gaps, b, masses, filled)
        for j in range(n_alphas * q):
            alpha, b = divmod(j, q)
            for a in range(p):
                out_information[a, p + j] += _dot(
                    share_gaps, alpha * p + a, case_z, b, case_weights, size
                )
            for a in range(b, q):
                out_information[p + j, p + j + a - b] += _dot(
                    share_z, j, case_z, a, case_weights, size
                )
            for k in range(j, n_alphas * q):
                out_information[p + j, p + k] -= _dot(share_z, j, share_z, k, case_weights, size)
    return total


@subroutine
def _several_chosen(
    eta: Floats, x: Floats, chosen: Mask, weight: float, score: Floats, information: Floats
) -> float:
    """One case, whose denominator sums over all subsets of the chosen size.

    After i rows, entry j holds the log of that sum for subsets of size j, and the mean and
    covariance of their Σx. A new row mixes entries j and j − 1, so nothing can overflow.
    """
    size, p = x.shape
    n_chosen = 0
    for i in range(size):
        n_chosen += chosen[i]
    log_sums, gap = np.zeros(n_chosen + 1), np.empty(p)
    means, covariances = np.zeros((n_chosen + 1, p)), np.zeros((n_chosen + 1, p, p))
    chosen_eta = 0.0
    for i in range(size):
        for j in range(min(i + 1, n_chosen), max(n_chosen - size + i, 0), -1):
            with_row = log_sums[j - 1] + eta[i]
            if j == i + 1:
                taken, skipped, log_sums[j] = 1.0, 0.0, with_row
            else:
                odds = np.exp(-abs(with_row - log_sums[j]))
                major, minor = 1 / (1 + odds), odds / (1 + odds)
                taken, skipped = (major, minor) if with_row > log_sums[j] else (minor, major)
                log_sums[j] = max(with_row, log_sums[j]) + np.log1p(odds)
            for a in range(p):
                gap[a] = means[j - 1, a] + x[i, a] - means[j, a]
                means[j, a] += taken * gap[a]
            for a in range(p):
                for b in range(a, p):
                    mixed = skipped * covariances[j, a, b] + taken * covariances[j - 1, a, b]
                    covariances[j, a, b] = mixed + taken * skipped * gap[a] * gap[b]
        if chosen[i]:
            chosen_eta += eta[i]
            for a in range(p):
                score[a] += x[i, a]
    for a in range(p):
        score[a] -= means[n_chosen, a]
        for b in range(a, p):
            information[a, b] += weight * covariances[n_chosen, a, b]
    return chosen_eta - log_sums[n_chosen]


@kernel
def several_choices(
    starts: Ints,
    rows: Rows,
    z: Floats,
    weights: Floats,
    params: Floats,
    out_score: Floats,
    out_information: Floats,
    out_scores: Floats,
) -> float:
    """As `single_choices`, for cases that chose any number of rows."""
    x, alpha_of, chosen, offset = rows
    p, q, total = x.shape[1], z.shape[1], 0.0
    for case in range(len(weights)):
        first, end, w = starts[case], starts[case + 1], weights[case]
        if w == 0:
            continue
        interacted, eta = np.zeros((end - first, len(params))), np.zeros(end - first)
        for i in range(first, end):
            for a in range(p):
                interacted[i - first, a] = x[i, a]
            for a in range(q if alpha_of[i] >= 0 else 0):
                interacted[i - first, p + alpha_of[i] * q + a] = z[case, a]
            eta[i - first] = offset[i] if len(offset) else 0.0
            for a in range(len(params)):
                eta[i - first] += interacted[i - first, a] * params[a]
        score = np.zeros(len(params))
        total += w * _several_chosen(eta, interacted, chosen[first:end], w, score, out_information)
        for a in range(len(params)):
            out_score[a] += w * score[a]
            if len(out_scores):
                out_scores[case, a] = score[a]
    return total


@kernel
def less_first_rows(starts: Ints, out_x: Floats) -> None:
    """Take each case's first row from all its rows, in place."""
    for case in range(len(starts) - 1):
        for i in range(starts[case + 1] - 1, starts[case] - 1, -1):
            for a in range(out_x.shape[1]):
                out_x[i, a] -= out_x[starts[case], a]
