"""Trims a weight that counts each row f times: m becomes f · clip(c · m/f, lower, upper).

f is the row's repeat factor. Where none is given, or it cannot be the weight's own because their
signs differ, f is m over the full-sample weight. Rows of the group −1 keep their weights.
"""

import numpy as np

from pandas_survey.kernels.compile import kernel, subroutine
from pandas_survey.kernels.types import Floats, Ints, Numbers


@subroutine
def _repeat_factor(old: float, weights: Floats, repeats: Floats, i: int) -> float:
    if len(repeats) and repeats[i] * old > 0:
        return repeats[i]
    return old / weights[i]


@kernel
def trimmed_totals(
    old: Numbers, weights: Floats, repeats: Floats, groups: Ints, rule: Floats, out: Floats
) -> None:
    """Add each group's Σ f·limit at the limits, Σ m inside them, Σ m and Σ f to `out`.

    `rule` has each group's c, lower and upper limit. `out` is (groups, 4).
    """
    for i in range(len(groups)):
        if groups[i] < 0 or old[i] == 0:
            continue
        g, mass = np.uint32(groups[i]), np.float64(old[i])
        count = _repeat_factor(mass, weights, repeats, i)
        stretched = rule[g, 0] * (mass / count)
        clipped = min(max(stretched, rule[g, 1]), rule[g, 2])
        is_inside = clipped == stretched
        out[g, 0] += 0.0 if is_inside else count * clipped
        out[g, 1] += mass if is_inside else 0.0
        out[g, 2] += mass
        out[g, 3] += count


@kernel
def trim_weights(
    old: Numbers, weights: Floats, repeats: Floats, groups: Ints, rule: Floats, out: Floats
) -> None:
    for i in range(len(groups)):
        out[i] = old[i]
        if groups[i] >= 0 and old[i] != 0:
            g, count = np.uint32(groups[i]), _repeat_factor(out[i], weights, repeats, i)
            out[i] = count * min(max(rule[g, 0] * (out[i] / count), rule[g, 1]), rule[g, 2])
