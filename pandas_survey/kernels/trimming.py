"""Trims a weight that counts each row f times: m becomes f · clip(c · m/f, lower, upper).

f is the row's repeat factor. Where none is given, or it cannot be the weight's own because their
signs differ, m/f is the full-sample weight. Rows of the group −1 keep their weights.
"""

import numpy as np

from pandas_survey.kernels.compile import kernel, subroutine
from pandas_survey.kernels.types import Floats, Ints, Numbers


@subroutine
def _weight_of_one_count(old: float, weight: float, repeat: float) -> float:
    return old / repeat if repeat * old > 0 else weight


@kernel
def trimmed_totals(
    old: Numbers, weights: Floats, repeats: Floats, groups: Ints, rule: Floats, out: Floats
) -> None:
    """Add each group's Σ f·limit at the limits, Σ m inside them, Σ m and Σ f to `out`.

    `rule` has each group's c, lower and upper limit. `out` is (groups, 4). The loop has no branch
    on the data, since a replicate's zeros and the rows at a limit come in no order.
    """
    has_repeats = len(repeats) > 0
    for i in range(len(groups)):
        if groups[i] < 0:
            continue
        g, mass, each = np.uint32(groups[i]), np.float64(old[i]), weights[i]
        if has_repeats:
            each = _weight_of_one_count(mass, each, repeats[i])
        count, stretched = mass / each, rule[g, 0] * each
        clipped = min(max(stretched, rule[g, 1]), rule[g, 2])
        inside = 1.0 * (clipped == stretched)
        out[g, 0] += (1 - inside) * count * clipped
        out[g, 1] += inside * mass
        out[g, 2] += mass
        out[g, 3] += count


@kernel
def trim_weights(
    old: Numbers, weights: Floats, repeats: Floats, groups: Ints, rule: Floats, out: Floats
) -> None:
    has_repeats = len(repeats) > 0
    for i in range(len(groups)):
        out[i] = old[i]
        if groups[i] >= 0:
            g, each = np.uint32(groups[i]), weights[i]
            if has_repeats:
                each = _weight_of_one_count(out[i], each, repeats[i])
            out[i] = out[i] / each * min(max(rule[g, 0] * each, rule[g, 1]), rule[g, 2])
