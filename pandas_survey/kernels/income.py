"""Running sums over incomes that are sorted within domains.

Domain d is incomes[starts[d]:starts[d + 1]]. Each domain's sums start from 0, so a small domain
loses no digits to a large one.
"""

from pandas_survey.kernels.compile import kernel
from pandas_survey.kernels.types import Floats, Ints


@kernel
def distances(incomes: Floats, weights: Floats, starts: Ints, out: Floats) -> None:
    """Write Σ_j w_j |y_i − y_j| over its domain for each row i. Tied rows get the same sum."""
    for d in range(len(starts) - 1):
        first, last = starts[d], starts[d + 1] - 1
        weight, distance = 0.0, 0.0
        for at in range(first, last + 1):
            distance += weight * (incomes[at] - incomes[max(at - 1, first)])
            weight += weights[at]
            out[at] = distance
        weight, distance = 0.0, 0.0
        for at in range(last, first - 1, -1):
            distance += weight * (incomes[min(at + 1, last)] - incomes[at])
            weight += weights[at]
            out[at] += distance


@kernel
def cut_at_weights(
    incomes: Floats,
    weights: Floats,
    starts: Ints,
    wanted: Floats,
    out_cutoffs: Floats,
    out_held: Floats,
) -> None:
    """Find where each domain's running weight first reaches each of its ascending `wanted` ones.

    Write the income there into `out_cutoffs`, and the total income of just that much weight into
    `out_held`. All three are (domains, levels). Tied rows count as one, whatever their order.
    """
    for d in range(len(starts) - 1):
        weight, total, level = 0.0, 0.0, 0
        for at in range(starts[d], starts[d + 1]):
            weight += weights[at]
            total += weights[at] * incomes[at]
            if weight <= 0 or (at + 1 < starts[d + 1] and incomes[at + 1] == incomes[at]):
                continue
            # Allows for rounding in the sums, as the quantiles do.
            while level < wanted.shape[1] and weight >= wanted[d, level] * (1 - 1e-12):
                out_cutoffs[d, level] = incomes[at]
                out_held[d, level] = total - (weight - wanted[d, level]) * incomes[at]
                level += 1
