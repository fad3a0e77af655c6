"""The nested logit's log-likelihood, score and information.

Nest k has the value S = λ log Σ exp(u/λ) over its rows. A case picks a nest with the probability
Q ∝ exp(S), and then a row with q = exp((u − S)/λ). For the unit vector e of the nest's λ, let
a = ∇u − e log q. Then ∇S is the mean ā of a under q, and ∇²S is its covariance over λ. For the
chosen row i in nest m, and g = ∇log q_i = (a_i − ā_m)/λ_m,

    score = g + ā_m − Σ Q ā,
    information = Σ_k c_k Cov_k(a) + Cov_Q(ā) + (g e′ + e g′)/λ_m,

where c_k = Q_k/λ_k, plus (1/λ_m − 1)/λ_m for the chosen nest.
"""

import numpy as np

from pandas_survey.kernels.compile import kernel, subroutine
from pandas_survey.kernels.types import Floats, Ints, Mask

_u = np.uint64  # an unsigned index spares the test for a negative one


@subroutine
def _add_square(
    factor: float, vector: Floats, parameters: Ints, count: int, information: Floats
) -> None:
    """Add factor · vv′ for the first `count` entries, with each pair on one side."""
    for a in range(count):
        if vector[a] != 0:
            mass, row = factor * vector[a], _u(parameters[a])
            for b in range(a, count):
                information[row, _u(parameters[_u(b)])] += mass * vector[_u(b)]


@kernel
def nested_choices(
    starts: Ints,
    slopes: tuple[Ints, Ints, Floats],
    rows: tuple[Ints, Mask, Floats],
    weights: Floats,
    params: Floats,
    n_nests: int,
    out_score: Floats,
    out_information: Floats,
    out_scores: tuple[Ints, Ints, Floats],
) -> float:
    """Return Σw·loglik of the cases that begin at `starts`, and add to the score and information.

    `slopes` is ∇u as a sparse matrix's starts, columns and values. `rows` has each row's nest,
    whether it was chosen, and its offset (or nothing). The last `n_nests` parameters are the λ.
    The weights and the outputs are as in `any_choices`.
    """
    (row_starts, columns, values), (nest_of, chosen, offset) = slopes, rows
    score_starts, score_columns, score_values = out_scores
    size, first_lambda, longest, total = len(params), len(params) - n_nests, 0, 0.0
    for case in range(len(weights)):
        longest = max(longest, starts[case + 1] - starts[case])
    # A case numbers the parameters and nests it touches; `place_of` and `slot_of` count from 1.
    touched, place_of = np.zeros(size, np.int64), np.zeros(size, np.int64)
    nests, slot_of = np.zeros(n_nests, np.int64), np.zeros(n_nests, np.int64)
    peak, sums, value = np.zeros(n_nests), np.zeros(n_nests), np.zeros(n_nests)
    share, curvature, means = np.zeros(n_nests), np.zeros(n_nests), np.zeros((n_nests, size))
    scaled, odds, score, mean = np.zeros(longest), np.zeros(longest), np.zeros(size), np.zeros(size)
    entries, parameters, wants_information = np.zeros(size), touched.copy(), len(out_information)
    for case in range(len(weights)):
        w, first, width, count, pick = weights[case], starts[case], 0, 0, 0
        if w == 0:
            continue
        length = starts[case + 1] - first
        for i in range(length):
            row, nest = first + i, nest_of[first + i]
            utility = offset[row] if len(offset) else 0.0
            for entry in range(row_starts[row], row_starts[row + 1]):
                parameter = _u(columns[_u(entry)])
                utility += values[_u(entry)] * params[parameter]
                if not place_of[parameter]:
                    touched[width], place_of[parameter] = columns[_u(entry)], width + 1
                    width += 1
            if not slot_of[nest]:
                nests[count], slot_of[nest], peak[count], sums[count] = nest, count + 1, -np.inf, 0
                touched[width], place_of[first_lambda + nest] = first_lambda + nest, width + 1
                count, width = count + 1, width + 1
            scaled[i], k = utility / params[first_lambda + nest], slot_of[nest] - 1
            peak[k], pick = max(peak[k], scaled[i]), i if chosen[row] else pick
        for i in range(length):  # taking off each peak prevents overflow
            k = slot_of[nest_of[first + i]] - 1
            scaled[i] -= peak[k]
            odds[i] = np.exp(scaled[i])
            sums[k] += odds[i]
        highest, denominator, m = -np.inf, 0.0, slot_of[nest_of[first + pick]] - 1
        for k in range(count):
            log_sum = np.log(sums[k])
            value[k] = params[first_lambda + nests[k]] * (peak[k] + log_sum)
            highest, peak[k] = max(highest, value[k]), log_sum
        for k in range(count):
            share[k] = np.exp(value[k] - highest)
            denominator += share[k]
        for k in range(count):
            share[k] /= denominator
            inverse = 1 / params[first_lambda + nests[k]]
            curvature[k] = inverse * (share[k] + (k == m) * (inverse - 1))
            for a in range(width):
                means[k, a] = 0.0
        for a in range(width):
            score[a] = 0.0
        for i in range(length):
            row, filled = first + i, 1
            k = slot_of[nest_of[row]] - 1
            q, entries[0] = odds[i] / sums[k], peak[k] - scaled[i]
            parameters[0] = first_lambda + nests[k]
            for entry in range(row_starts[row], row_starts[row + 1]):
                entries[filled], parameters[filled] = values[_u(entry)], columns[_u(entry)]
                filled += 1
            for a in range(filled):
                place = _u(place_of[_u(parameters[a])] - 1)
                means[k, place] += q * entries[a]
                score[place] += (i == pick) * entries[a]
            if wants_information:
                _add_square(w * curvature[k] * q, entries, parameters, filled, out_information)
        total += w * (scaled[pick] - peak[m] + value[m] - highest - np.log(denominator))
        own_lambda = first_lambda + nests[m]
        inverse = 1 / params[own_lambda]
        for a in range(width):
            g, mean[a] = (score[a] - means[m, a]) * inverse, 0.0
            for k in range(count):
                mean[a] += share[k] * means[k, a]
            score[a] = g + (means[m, a] - mean[a])
            out_score[touched[a]] += w * score[a]
            place_of[touched[a]] = 0
            if wants_information:
                sides = 2 if touched[a] == own_lambda else 1
                out_information[own_lambda, touched[a]] += sides * w * g * inverse
        for k in range(count):
            slot_of[nests[k]] = 0
            if wants_information:
                factor = w * (share[k] - curvature[k])
                _add_square(factor, means[k], touched, width, out_information)
        if wants_information:
            _add_square(-w, mean, touched, width, out_information)
        if len(score_starts):
            filled = score_starts[case]
            for a in range(width):
                score_columns[filled + a], score_values[filled + a] = touched[a], score[a]
            score_starts[case + 1] = filled + width
    return total
