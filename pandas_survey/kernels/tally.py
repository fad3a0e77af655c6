"""Counts a hash sample of rows, each known by a mark and by its weight as a float32.

A key holds the mark in its upper half and the weight's bits in its lower half. A row is sampled if
its key's hash is below a limit, which is halved until at most CAPACITY keys are left. So the sample
does not depend on the order of the rows, and that of a subset is a subset of the sample.

Stored designs hold these keys: changing `mix` or a key's layout needs a new design format.
"""

from typing import Any

import numpy as np

from pandas_survey.kernels.compile import kernel, subroutine, summing_kernel
from pandas_survey.kernels.types import Floats, Ints, Numbers

CAPACITY = 1024
SLOTS = 4 * CAPACITY
WHOLE_KEY, MARK_ONLY = 2**64 - 1, 2**64 - 2**32  # which bits of a key decide if it is sampled
_BLOCK = 1024  # rows; with CAPACITY, it must leave free slots in the table
_HALF = np.uint64(32)
# numba compiles a subroutine once more for each plain number that it is called with.
_ZERO: Any = np.int64(0)
_ONE: Any = np.int64(1)


def mix(bits: Any) -> Any:
    """A hash of a uint64, or of an array of them."""
    bits = (bits ^ (bits >> _HALF)) * np.uint64(0x9E3779B97F4A7C15)
    return (bits ^ (bits >> _HALF)) * np.uint64(0xBF58476D1CE4E5B9)


_mix = subroutine(mix)


@subroutine
def _bits(value: Any) -> Any:
    return np.uint64(np.float32(value + 0.0).view(np.uint32))  # adding 0 turns −0 into 0


@subroutine
def _add(keys: Ints, counts: Ints, key: Any, count: int) -> bool:
    """Add to a key's count in an open-addressed table. True if the key is new."""
    slot = _mix(~key) >> np.uint64(52)
    while counts[slot] and keys[slot] != key:
        slot = (slot + np.uint64(1)) & np.uint64(SLOTS - 1)
    keys[slot] = key
    counts[slot] += count
    return counts[slot] == count


@subroutine
def _thin(keys: Ints, counts: Ints, deciding: Any, limit: Any) -> tuple[Any, int]:
    """Halve the limit until the keys fit. Gives the new limit and the number of keys."""
    old_keys, old_counts = np.empty(SLOTS, np.uint64), np.empty(SLOTS, np.int64)
    n_keys = CAPACITY + 1
    while n_keys > CAPACITY:
        limit, n_keys = limit >> np.uint64(1), 0
        for slot in range(SLOTS):
            old_keys[slot], old_counts[slot], counts[slot] = keys[slot], counts[slot], 0
        for slot in range(SLOTS):
            if old_counts[slot] and _mix(old_keys[slot] & deciding) < limit:
                n_keys += _add(keys, counts, old_keys[slot], old_counts[slot])
    return limit, n_keys


@subroutine
def _count_block(
    block: Ints, size: int, keys: Ints, counts: Ints, deciding: Any, limit: Any, n_keys: int
) -> tuple[Any, int]:
    """Count the sampled ones among a block's keys, where 0 is no key. Gives what `_thin` gives."""
    sampled = 0
    for i in range(size):  # with no branch, since which keys are sampled cannot be predicted
        key = block[i]
        block[np.uint64(sampled)] = key
        sampled += int(_mix(key & deciding) < limit) & int(key & deciding != 0)
    for i in range(sampled):
        n_keys += _add(keys, counts, block[i], _ONE)
    return _thin(keys, counts, deciding, limit) if n_keys > CAPACITY else (limit, n_keys)


@kernel
def tally_units(
    units: Ints,
    marks: Ints,
    weights: Floats,
    limit: Any,
    out_keys: Ints,
    out_counts: Ints,
    out_sizes: Ints,
    out_totals: Floats,
) -> Any:
    """Count weighted rows by unit and weight, and add up each unit's rows and weights.

    `marks` has one uint64 for each unit. Returns the final limit.
    """
    n_keys, deciding, block = _ZERO, np.uint64(WHOLE_KEY), np.empty(_BLOCK, np.uint64)
    for start in range(0, len(units), _BLOCK):
        block_units, block_w = units[start : start + _BLOCK], weights[start : start + _BLOCK]
        for i in range(len(block_units)):
            block[i] = 0
            if block_units[i] >= 0:
                unit = np.uint32(block_units[i])
                out_sizes[unit] += 1
                if abs(block_w[i]) > 0:
                    out_totals[unit] += block_w[i]
                    block[i] = marks[unit] << _HALF | _bits(block_w[i])
        size = len(block_units)
        limit, n_keys = _count_block(block, size, out_keys, out_counts, deciding, limit, n_keys)
    return limit


@summing_kernel
def tally_replicates(
    first: Numbers,
    last: Numbers,
    weights: Floats,
    limit: Any,
    out_keys: Ints,
    out_counts: Ints,
    out_moments: Floats,
) -> Any:
    """Count rows by two replicates, which make the mark, and by weight. Returns the final limit.

    The mark alone decides if a row is sampled, so a row stays sampled when its weight changes. A
    row that both replicates leave out has the mark 0, and is not counted. `out_moments` gets the
    sum and the sum of squares of the weight, then of the two replicates' sum.
    """
    n_keys, deciding, block = _ZERO, np.uint64(MARK_ONLY), np.empty(_BLOCK, np.uint64)
    total = squares = replicate_total = replicate_squares = 0.0
    for start in range(0, len(weights), _BLOCK):
        block_w, size = weights[start : start + _BLOCK], min(_BLOCK, len(weights) - start)
        a, b = first[start : start + _BLOCK], last[start : start + _BLOCK]
        for i in range(size):
            pair_sum = np.float64(a[i]) + np.float64(b[i])
            total, squares = total + block_w[i], squares + block_w[i] * block_w[i]
            replicate_total += pair_sum
            replicate_squares += pair_sum * pair_sum
            block[i] = _mix(_bits(a[i]) << _HALF | _bits(b[i])) & deciding | _bits(block_w[i])
        limit, n_keys = _count_block(block, size, out_keys, out_counts, deciding, limit, n_keys)
    out_moments[0], out_moments[1] = total, squares
    out_moments[2], out_moments[3] = replicate_total, replicate_squares
    return limit
