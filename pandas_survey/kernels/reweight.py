"""New weights from old, one column at a time.

x − x == 0 tests that x is finite, with no call or branch in the loop.
"""

import numpy as np

from pandas_survey.kernels.compile import kernel
from pandas_survey.kernels.types import Floats, Ints, Mask, Numbers


@kernel
def scale_by_cell(weights: Numbers, cells: Ints, factors: Floats, out: Floats) -> bool:
    """Each weight times its cell's factor; cell −1 keeps its weight. False if one is not finite."""
    finite = True
    for i in range(len(cells)):
        out[i] = weights[i] * (factors[np.uint32(cells[i])] if cells[i] >= 0 else 1.0)
        finite &= out[i] - out[i] == 0
    return finite


@kernel
def share(weights: Numbers, groups: Ints, count: int, alpha: Floats, out: Floats) -> bool:
    """Give every row its group's Σ α·w. False if one is not finite."""
    sums = np.zeros(count)
    for i in range(len(groups)):
        sums[np.uint32(groups[i])] += alpha[i] * weights[i]
    finite = True
    for i in range(len(groups)):
        out[i] = sums[np.uint32(groups[i])]
        finite &= out[i] - out[i] == 0
    return finite


@kernel
def share_in_runs(weights: Numbers, is_last: Mask, alpha: Floats, out: Floats) -> bool:
    """`share` for groups whose rows are adjacent. `is_last` marks the row that ends each."""
    finite, start = True, 0
    while start < len(is_last):
        end = min(start + 2048, len(is_last))  # the way back then finds its rows in the cache
        while not is_last[end - 1]:
            end += 1
        total = 0.0
        for i in range(np.uint64(start), np.uint64(end)):
            total += alpha[i] * weights[i]
            out[i] = total
            total = 0.0 if is_last[i] else total
        for back in range(end - start):
            at = np.uint64(end - 1 - back)
            running_sum = out[at]
            total = running_sum if is_last[at] else total
            out[at] = total
            finite &= running_sum - running_sum == 0
        start = end
    return finite


@kernel
def scatter(weights: Numbers, rows: Ints, out: Floats) -> bool:
    """Put each weight in its row, or nowhere for −1, and 0 elsewhere. False if one is not finite.

    For files in different orders, this is faster than looking up each row's weight.
    """
    out[:] = 0.0
    for i in range(len(rows)):
        if rows[i] >= 0:
            weight = np.float64(weights[i])
            if weight - weight != 0:
                return False
            out[np.uint32(rows[i])] = weight
    return True
