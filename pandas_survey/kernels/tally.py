"""Counts a hash sample of rows, each known by a mark and by its weight as a float32.

A key holds the mark in its upper half and the weight's bits in its lower half. A row is sampled if
its key's hash is below a limit, which is halved until at most CAPACITY keys are left. So the sample
does not depend on the order of the rows, and that of a subset is a subset of the sample.

Stored designs hold these keys: changing `mix` or a key's layout needs a new design format.
"""

from typing import Any

import numpy as np

from pandas_survey.kernels.compile import kernel, subroutine
from pandas_survey.kernels.types import Floats, Ints, Numbers

CAPACITY = 1024
SLOTS = 4 * CAPACITY
WHOLE_KEY, MARK_ONLY = 2**64 - 1, 2**64 - 2**32  # which bits of a key decide if it is sampled
_HALF = np.uint64(32)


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
    held = CAPACITY + 1
    while held > CAPACITY:
        limit, held = limit >> np.uint64(1), 0
        for slot in range(SLOTS):
            old_keys[slot], old_counts[slot], counts[slot] = keys[slot], counts[slot], 0
        for slot in range(SLOTS):
            if old_counts[slot] and _mix(old_keys[slot] & deciding) < limit:
                held += _add(keys, counts, old_keys[slot], old_counts[slot])
    return limit, held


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
    held, deciding = 0, np.uint64(WHOLE_KEY)
    for i in range(len(units)):
        if units[i] < 0:
            continue
        unit = np.uint32(units[i])
        out_sizes[unit] += 1
        if abs(weights[i]) > 0:
            out_totals[unit] += weights[i]
            key = marks[unit] << _HALF | _bits(weights[i])
            if _mix(key) < limit:
                held += _add(out_keys, out_counts, key, 1)
                if held > CAPACITY:
                    limit, held = _thin(out_keys, out_counts, deciding, limit)
    return limit


@kernel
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

    The mark alone decides if a row is sampled, so a row stays sampled when its weight changes.
    `out_moments` gets the sum and the sum of squares of the weight, then of the replicates' sum.
    """
    held, deciding = 0, np.uint64(MARK_ONLY)
    total = squares = replicate_total = replicate_squares = 0.0
    for i in range(len(weights)):
        both = np.float64(first[i]) + np.float64(last[i])
        total, squares = total + weights[i], squares + weights[i] ** 2
        replicate_total, replicate_squares = replicate_total + both, replicate_squares + both**2
        mark = _mix(_bits(first[i]) << _HALF | _bits(last[i])) & deciding
        if _mix(mark) < limit and mark:  # rows that both replicates leave out cannot be told apart
            held += _add(out_keys, out_counts, mark | _bits(weights[i]), 1)
            if held > CAPACITY:
                limit, held = _thin(out_keys, out_counts, deciding, limit)
    out_moments[0], out_moments[1] = total, squares
    out_moments[2], out_moments[3] = replicate_total, replicate_squares
    return limit
