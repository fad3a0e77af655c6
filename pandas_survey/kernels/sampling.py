"""Kernels that order a population and draw from it. Their random numbers are passed in.

The units of stratum h lie in `bounds[h]:bounds[h + 1]`.
"""

from typing import Any

import numpy as np

from pandas_survey.kernels.compile import kernel, subroutine
from pandas_survey.kernels.types import Floats, Ints, Mask

_SHORT_RUN = 32
_BUCKETS = 2048
_NEARLY_ONE = 1 - 1e-12  # a probability above this differs from 1 by rounding
_NEGLIGIBLE = 1e-30  # far below what a random number can resolve


@subroutine
def _insertion_sort(keys: Ints, order: Ints, start: int, stop: int) -> None:
    for i in range(start + 1, stop):
        key, item, j = keys[i], order[i], i
        while j > start and keys[j - 1] > key:
            keys[j], order[j] = keys[j - 1], order[j - 1]
            j -= 1
        keys[j], order[j] = key, item


@subroutine
def _into_buckets(keys: Ints, order: Ints, spare_keys: Ints, spare_order: Ints) -> Ints:
    """Sort stably on the leading bits in which keys differ, and give where each bucket ends."""
    low, high, shift = keys.min(), keys.max(), np.uint64(0)
    while (high - low) >> shift >= np.uint64(min(_BUCKETS, len(keys))):
        shift += np.uint64(1)
    ends = np.zeros(np.int64((high - low) >> shift) + 2, np.int64)
    for key in keys:
        ends[np.int64((key - low) >> shift) + 1] += 1
    for bucket in range(1, len(ends)):
        ends[bucket] += ends[bucket - 1]
    for i in range(len(keys)):
        bucket = (keys[i] - low) >> shift
        spare_keys[ends[bucket]], spare_order[ends[bucket]] = keys[i], order[i]
        ends[bucket] += 1
    for i in range(len(keys)):
        keys[i], order[i] = spare_keys[i], spare_order[i]
    return ends[:-1]


@kernel
def sort_runs(out_keys: Ints, out_order: Ints, out_starts: Mask) -> None:
    """Sort each run stably by its uint64 keys, and start a new run wherever the key changes."""
    spare_keys, spare_order = np.empty_like(out_keys), np.empty_like(out_order)
    first = 0
    for last in range(1, len(out_keys) + 1):
        if last < len(out_keys) and not out_starts[last]:
            continue
        if last - first <= _SHORT_RUN:
            _insertion_sort(out_keys, out_order, first, last)
        else:
            pending = [(first, last)]
            while pending:
                start, stop = pending.pop()
                ends = _into_buckets(
                    out_keys[start:stop], out_order[start:stop], spare_keys, spare_order
                )
                low = start
                for end in ends:
                    if start + end - low <= _SHORT_RUN:
                        _insertion_sort(out_keys, out_order, low, start + end)
                    elif len(ends) > 1:  # one bucket means that all keys are equal
                        pending.append((low, start + end))
                    low = start + end
        first = last
    for i in range(1, len(out_keys)):
        out_starts[i] |= out_keys[i] != out_keys[i - 1]


@kernel
def hash_texts(text: Any, offsets: Ints, out_hashes: Ints) -> None:
    """The FNV-1a hash of each `text[offsets[i]:offsets[i + 1]]`, which holds code points."""
    for i in range(len(out_hashes)):
        bits = np.uint64(0xCBF29CE484222325)
        for position in range(offsets[i], offsets[i + 1]):
            bits = (bits ^ np.uint64(text[position])) * np.uint64(0x100000001B3)
        out_hashes[i] = bits


@kernel
def swap_in_turn(places: Ints, steps: Ints, out_units: Ints) -> None:
    """Fisher and Yates's shuffle: each place takes the unit that lies `steps` further on."""
    for i in range(len(places)):
        here, there = places[i], places[i] + steps[i]
        out_units[here], out_units[there] = out_units[there], out_units[here]


@kernel
def proportional_probabilities(sizes: Floats, bounds: Ints, counts: Ints, out: Floats) -> None:
    """Probabilities by size that add up to each stratum's count. `out` starts as zeros.

    A unit that would pass 1 is set to 1, and the others share what is left, until none passes.
    """
    for h in range(len(counts)):
        left, has_changed = counts[h], True
        while has_changed:
            total, shared, has_changed = 0.0, left, False
            for i in range(bounds[h], bounds[h + 1]):
                if out[i] != 1:
                    total += sizes[i]
            for i in range(bounds[h], bounds[h + 1]):
                if out[i] != 1:
                    out[i] = sizes[i] / total * shared
                    if out[i] > _NEARLY_ONE:
                        out[i], left, has_changed = 1.0, left - 1, True


@kernel
def systematic_hits(
    probabilities: Floats, bounds: Ints, counts: Ints, starts: Floats, out_drawn: Mask
) -> None:
    """Lay the probabilities end to end, and mark the units under start, start + 1 and so on."""
    for h in range(len(counts)):
        wanted, available, distance = counts[h], bounds[h + 1] - bounds[h], starts[h]
        for i in range(bounds[h], bounds[h + 1]):
            if probabilities[i] == 1:
                out_drawn[i], wanted, available = True, wanted - 1, available - 1
        for i in range(bounds[h], bounds[h + 1]):
            if probabilities[i] == 1:
                continue
            distance -= probabilities[i]
            # Rounding must neither add a point nor push the last one off the end.
            if wanted > 0 and (distance < 0 or available == wanted):
                out_drawn[i], wanted, distance = True, wanted - 1, distance + 1
            available -= 1


@kernel
def poisson_counts(probabilities: Floats, most: int) -> Floats:
    """The plain and the tilted chance of each count up to `most`, as (2, counts).

    `sampling.sampford` defines them. Counts of negligible chance are left off the end.
    """
    plain, tilted = np.zeros(most + 2), np.zeros(most + 2)
    plain[0], top = 1.0, 0
    for p in probabilities:
        q = 1 - p
        if top < most and plain[top] > _NEGLIGIBLE:
            top += 1
        for k in range(top, 0, -1):
            tilted[k] = q * tilted[k] + p * (tilted[k - 1] + q * plain[k - 1])
            plain[k] = q * plain[k] + p * plain[k - 1]
        plain[0] *= q
    counts = np.empty((2, top + 1))
    for k in range(top + 1):
        counts[0, k], counts[1, k] = plain[k], tilted[k]
    return counts


@kernel
def later_counts(probabilities: Floats, out: Floats) -> None:
    """`poisson_counts` of the units from each one on, in zeros of shape (2, counts, units + 1)."""
    plain, tilted = out[0], out[1]
    plain[0, len(probabilities)] = 1.0
    for k in range(out.shape[1]):
        for i in range(len(probabilities) - 1, -1, -1):
            p, q = probabilities[i], 1 - probabilities[i]
            plain[k, i], tilted[k, i] = q * plain[k, i + 1], q * tilted[k, i + 1]
            if k:
                plain[k, i] += p * plain[k - 1, i + 1]
                tilted[k, i] += p * (tilted[k - 1, i + 1] + q * plain[k - 1, i + 1])


@kernel
def next_unit_odds(probabilities: Floats, later: Floats, start: int, count: int) -> Floats:
    """The relative chance that each unit from `start` on is the first of `count` to be drawn.

    It is (2, units): the plain chance, and the tilted one without the unit's own 1 − p.
    """
    odds, skipped = np.empty((2, len(probabilities) - start)), 1.0
    for i in range(start, len(probabilities)):
        for kind in range(2):
            odds[kind, i - start] = skipped * probabilities[i] * later[kind, count - 1, i + 1]
        skipped *= 1 - probabilities[i]
    return odds
