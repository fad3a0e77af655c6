"""The conditional logit's log-likelihood, score and information, with factors as codes.

The utility of a row is x′β + z′α[alternative] + offset. x and z are the Z of a `ModelMatrix`, and
the parameters are β, then α of each alternative but the base. A case works only on the parameters
that its rows touch, so its cost does not grow with the levels or the alternatives of other cases.
"""

import numpy as np

from pandas_survey.kernels.compile import kernel, subroutine
from pandas_survey.kernels.types import Floats, Ints, Mask

_u = np.uint64  # an unsigned index spares the test for a negative one
# The number of each row's α (−1 for the base), whether it was chosen, and its offset (or nothing).
Rows = tuple[Ints, Mask, Floats]
# A `ModelMatrix`'s numeric columns, codes and values, and the number of columns of its Z.
Coded = tuple[Floats, Ints, Floats, int]
# One case: its rows' entries (rows, entries), their places among the parameters that the case
# touches, how many entries each row has, its utility, and the parameter at each place.
Case = tuple[Floats, Ints, Ints, Floats, Ints]


@subroutine
def _one_chosen(
    case: Case, chosen: Mask, p: int, weight: float, score: Floats, information: Floats
) -> float:
    """The information is Σ share · xx′ − mm′, for the mean m. The first `p` entries are centred."""
    entries, places, counts, eta, touched = case
    size, width, peak, pick, denominator = len(chosen), len(score), -np.inf, 0, 0.0
    for i in range(size):
        peak, pick = max(peak, eta[i]), i if chosen[i] else pick
    chosen_eta = eta[pick] - peak  # taking off the peak prevents overflow
    for i in range(size):
        eta[i] = np.exp(eta[i] - peak)
        denominator += eta[i]
    for i in range(size):
        eta[i] /= denominator
        for a in range(counts[i]):
            score[_u(places[i, a])] -= eta[i] * entries[i, a]
    for a in range(p):
        for i in range(size):
            entries[i, a] += score[a]
        score[a] = 0.0
    if len(information):
        for i in range(size):
            for a in range(counts[i]):
                mass, row = weight * eta[i] * entries[i, a], _u(touched[_u(places[i, a])])
                for b in range(a, counts[i]):
                    information[row, _u(touched[_u(places[i, _u(b)])])] += mass * entries[i, _u(b)]
        for a in range(p, width):
            mass, row = weight * score[a], _u(touched[a])
            for b in range(a, width):
                information[row, _u(touched[_u(b)])] -= mass * score[_u(b)]
    for a in range(counts[pick]):
        score[_u(places[pick, a])] += entries[pick, a]
    return chosen_eta - np.log(denominator)


@subroutine
def _several_chosen(
    case: Case, chosen: Mask, n_chosen: int, weight: float, score: Floats, information: Floats
) -> float:
    """One case, whose denominator sums over all subsets of the chosen size.

    After i rows, entry j holds the log of that sum for subsets of size j, and the mean and
    covariance of their Σx. A new row mixes entries j and j − 1, so nothing can overflow.
    """
    entries, places, counts, eta, touched = case
    size, width, chosen_eta = len(chosen), len(score), 0.0
    log_sums, gap, row = np.zeros(n_chosen + 1), np.zeros(width), np.zeros(width)
    means, covariances = np.zeros((n_chosen + 1, width)), np.zeros((n_chosen + 1, width, width))
    for i in range(size):
        for a in range(counts[i]):
            row[places[i, a]] = entries[i, a]
        for j in range(min(i + 1, n_chosen), max(n_chosen - size + i, 0), -1):
            with_row = log_sums[j - 1] + eta[i]
            if j == i + 1:
                taken, skipped, log_sums[j] = 1.0, 0.0, with_row
            else:
                odds = np.exp(-abs(with_row - log_sums[j]))
                major, minor = 1 / (1 + odds), odds / (1 + odds)
                taken, skipped = (major, minor) if with_row > log_sums[j] else (minor, major)
                log_sums[j] = max(with_row, log_sums[j]) + np.log1p(odds)
            for a in range(width):
                gap[a] = means[j - 1, a] + row[a] - means[j, a]
                means[j, a] += taken * gap[a]
            for a in range(width):
                for b in range(a, width):
                    mixed = skipped * covariances[j, a, b] + taken * covariances[j - 1, a, b]
                    covariances[j, a, b] = mixed + taken * skipped * gap[a] * gap[b]
        chosen_eta += eta[i] if chosen[i] else 0.0
        for a in range(counts[i]):
            score[places[i, a]] += entries[i, a] * chosen[i]
            row[places[i, a]] = 0.0
    for a in range(width):
        score[a] -= means[n_chosen, a]
        for b in range(a, width if len(information) else 0):
            information[touched[a], touched[b]] += weight * covariances[n_chosen, a, b]
    return chosen_eta - log_sums[n_chosen]


@kernel
def any_choices(
    starts: Ints,
    x: Coded,
    z: Coded,
    rows: Rows,
    n_chosen: Ints,
    first_case: int,
    weights: Floats,
    params: Floats,
    out_score: Floats,
    out_information: Floats,
    out_scores: tuple[Ints, Ints, Floats],
) -> float:
    """Return Σw·loglik of the cases from `first_case` on, and add to the score and information.

    Cases of weight 0 are skipped. Each pair of parameters is added on one side of the diagonal, and
    not at all if the information has no rows. `out_scores`, unless empty, gets the starts, columns
    and values of a sparse matrix of the cases' unweighted scores.
    """
    (x_numeric, x_codes, x_values, x_width), (z_numeric, z_codes, z_values, z_width) = x, z
    (alpha_of, chosen, offset), (score_starts, score_columns, score_values) = rows, out_scores
    p, q, longest, total = len(x_numeric), len(z_numeric), 0, 0.0
    of_x, of_both = p + len(x_codes), p + len(x_codes) + q + len(z_codes)
    for case in range(first_case, first_case + len(weights)):
        longest = max(longest, starts[case + 1] - starts[case])
    entries, places = np.empty((longest, of_both)), np.empty((longest, of_both), np.int64)
    counts, eta, score = np.empty(longest, np.int64), np.empty(longest), np.empty(len(params))
    touched, place_of = np.empty(len(params), np.int64), np.zeros(len(params), np.int64)
    one_case = entries, places, counts, eta, touched
    for number in range(len(weights)):
        case, w, width = first_case + number, weights[number], 0
        first, size = starts[case], starts[case + 1] - starts[case] if w else 0
        # What a case's rows have in common cancels, and leaving it out keeps the digits.
        for a in range(p):
            for i in range(size):
                entries[i, a], places[i, a] = x_numeric[a, _u(first + i)] - x_numeric[a, first], a
        for a in range(len(x_codes)):
            is_one_cell = True
            for i in range(size):
                is_one_cell &= x_codes[a, _u(first + i)] == x_codes[a, first]
            for i in range(size):
                entries[i, p + a] = x_values[a, _u(first + i)] - is_one_cell * x_values[a, first]
                places[i, p + a] = x_codes[a, _u(first + i)]
        for i in range(size):
            alpha = alpha_of[_u(first + i)]
            counts[i], origin = of_both if alpha >= 0 else of_x, x_width + alpha * z_width
            for a in range(q):
                entries[i, _u(of_x + a)], places[i, _u(of_x + a)] = z_numeric[a, case], origin + a
            for a in range(len(z_codes)):
                entries[i, of_x + q + a] = z_values[a, case]
                places[i, of_x + q + a] = origin + z_codes[a, case]
            utility = offset[_u(first + i)] if len(offset) else 0.0
            for a in range(counts[i]):  # `places` held parameters so far; `place_of` counts from 1
                parameter = _u(places[i, a])
                utility += entries[i, a] * params[parameter]
                if not place_of[parameter]:
                    touched[_u(width)], score[_u(width)] = places[i, a], 0.0
                    width += 1
                    place_of[parameter] = width
                places[i, a] = place_of[parameter] - 1
            eta[i] = utility
        own, picks = score[:width], chosen[first : first + size]
        if size and n_chosen[case] == 1:
            total += w * _one_chosen(one_case, picks, p, w, own, out_information)
        elif size:
            total += w * _several_chosen(one_case, picks, n_chosen[case], w, own, out_information)
        for a in range(width):
            out_score[_u(touched[a])] += w * score[a]
            place_of[_u(touched[a])] = 0
        if len(score_starts):
            filled = score_starts[number]
            for a in range(width):
                score_columns[_u(filled + a)], score_values[_u(filled + a)] = touched[a], score[a]
            score_starts[number + 1] = filled + width
    return total
