"""Finds whole-number identifiers in another list of them, without sorting either."""

import numpy as np

from pandas_survey.kernels.compile import kernel
from pandas_survey.kernels.types import Ints

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴/φ, which spreads ids such as 101, 102, 201, 202


@kernel
def match_unique(ids: Ints, earlier: int, is_dense: bool, out_slots: Ints, out_rows: Ints) -> bool:
    """For each id after the first `earlier`, its position among those, or −1. False for a repeat.

    The ids are unsigned. The slots start as zeros, and their number is a power of 2 above that of
    the ids. If they also span the ids' range, those are dense and need no hashing. A slot holds 1
    plus a position, and is negated once a later row has taken it.
    """
    last = np.uint64(len(out_slots) - 1)
    for i in range(len(ids)):
        slot = ids[i]
        if not is_dense:  # neighbours, such as a household's members, share a cache line
            slot += ((slot >> np.uint64(4)) * _GOLDEN) >> np.uint64(32)
        slot &= last
        while not is_dense and out_slots[slot] != 0 and ids[abs(out_slots[slot]) - 1] != ids[i]:
            slot = (slot + np.uint64(1)) & last
        entry = out_slots[slot]
        if i < earlier:
            if entry != 0:
                return False
            out_slots[slot] = i + 1
        elif entry < 0:
            return False
        else:
            out_rows[i - earlier] = entry - 1
            out_slots[slot] = -entry if entry else -(i + 1)
    return True
