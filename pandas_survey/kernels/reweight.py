"""New weights from old.

x − x == 0 tests that x is finite, with no call or branch in the loop.
"""

import numpy as np

from pandas_survey.kernels.compile import kernel
from pandas_survey.kernels.types import Floats, Ints, Numbers

SHARED_AT_ONCE = 4


@kernel
def scale_by_cell(weights: Numbers, cells: Ints, factors: Floats, out: Floats) -> bool:
    """Each weight times its cell's factor; cell −1 keeps its weight. False if one is not finite."""
    finite = True
    for i in range(len(cells)):
        out[i] = weights[i] * (factors[np.uint32(cells[i])] if cells[i] >= 0 else 1.0)
        finite &= out[i] - out[i] == 0
    return finite


@kernel
def share(
    weights: tuple[Numbers, ...],
    groups: Ints,
    alpha: Floats,
    blocks: Ints,
    out_shared: tuple[Floats, ...],
) -> bool:
    """Give every row its group's Σ α·w, for SHARED_AT_ONCE weights. False if one is not finite.

    No group lies in two blocks. A block is its first row, its end, its lowest group and how many
    groups it spans.
    """
    w0, w1, w2, w3 = weights
    shared0, shared1, shared2, shared3 = out_shared
    most, finite = 0, True
    for block in range(len(blocks)):
        most = max(most, blocks[block, 3])
    sums = np.empty(4 * most)
    for block in range(len(blocks)):
        start, end = np.uint64(blocks[block, 0]), np.uint64(blocks[block, 1])
        lowest, used = blocks[block, 2], 4 * blocks[block, 3]
        for slot in range(used):
            sums[slot] = 0.0
        for i in range(start, end):
            at, part = np.int64(np.uint32(groups[i] - lowest)) * 4, alpha[i]
            p0, p1, p2, p3 = part * w0[i], part * w1[i], part * w2[i], part * w3[i]
            sums[at] += p0
            sums[at + 1] += p1
            sums[at + 2] += p2
            sums[at + 3] += p3
        for slot in range(used):
            finite &= sums[slot] - sums[slot] == 0
        for i in range(start, end):
            at = np.int64(np.uint32(groups[i] - lowest)) * 4
            shared0[i], shared1[i] = sums[at], sums[at + 1]
            shared2[i], shared3[i] = sums[at + 2], sums[at + 3]
    return finite


@kernel
def scatter(weights: Numbers, rows: Ints, out: Floats) -> bool:
    """Put each weight in its row, or nowhere for −1. False if one is not finite.

    For files in different orders, this is faster than looking up each row's weight.
    """
    for i in range(len(rows)):
        if rows[i] >= 0:
            weight = np.float64(weights[i])
            if weight - weight != 0:
                return False
            out[np.uint32(rows[i])] = weight
    return True
