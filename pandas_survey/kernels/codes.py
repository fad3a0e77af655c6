"""Dense codes for whole numbers in a short range."""

import numpy as np

from pandas_survey.kernels.compile import kernel
from pandas_survey.kernels.types import Ints


@kernel
def rank_in_range(values: Ints, low: int, out_ranks: Ints, out_codes: Ints) -> None:
    """Code each value by its rank among the distinct ones; values below `low` get −1.

    `out_ranks` comes in as zeros, one for each number from `low` up, and leaves as the rank of
    that number, or −1 if it does not occur.
    """
    unseen = len(out_ranks)
    for i in range(len(values)):
        if values[i] >= low and not out_ranks[np.uint64(values[i] - low)]:
            out_ranks[np.uint64(values[i] - low)] = 1
            unseen -= 1
            if not unseen:
                break
    count = 0
    for slot in range(len(out_ranks)):
        seen = out_ranks[slot]
        out_ranks[slot] = count if seen else -1
        count += seen
    if not unseen:  # every number occurs, so none needs looking up
        for i in range(len(values)):
            out_codes[i] = values[i] - low if values[i] >= low else -1
        return
    for i in range(len(values)):
        out_codes[i] = out_ranks[np.uint64(values[i] - low)] if values[i] >= low else -1


@kernel
def is_nested(outer: Ints, inner: Ints, out_outer: Ints) -> bool:
    """Whether no code is −1 and each inner group lies in one outer one, which `out_outer` gets.

    `out_outer` comes in as −1 for each inner group.
    """
    for i in range(len(inner)):
        if min(outer[i], inner[i]) < 0:
            return False
        if out_outer[np.uint32(inner[i])] != outer[i]:
            if out_outer[inner[i]] >= 0:
                return False
            out_outer[inner[i]] = outer[i]
    return True


@kernel
def renumber(codes: Ints, numbers: Ints, out: Ints) -> None:
    """Write numbers[codes], for codes that are never −1. numpy would first widen them to int64."""
    for i in range(len(codes)):
        out[i] = numbers[np.uint32(codes[i])]


def pair_up(major: Ints, minor: Ints, width: int) -> Ints:
    """major · width + minor, or −1 where either is −1."""
    pairs = np.empty(len(major), np.int64)  # numpy asks for huge pages, which numba does not
    _pair_up(major, minor, width, pairs)
    return pairs


@kernel
def _pair_up(major: Ints, minor: Ints, width: int, out: Ints) -> None:
    for i in range(len(major)):
        out[i] = np.int64(major[i]) * width + minor[i] if min(major[i], minor[i]) >= 0 else -1


@kernel
def rows_by_group(groups: Ints, count: int) -> tuple[Ints, Ints]:
    """The rows sorted by group, stably and without group −1, and where each group starts."""
    starts = np.zeros(count + 1, np.int64)
    for i in range(len(groups)):
        if groups[i] >= 0:
            starts[groups[i] + 1] += 1
    for group in range(count):
        starts[group + 1] += starts[group]
    rows, next_free = np.empty(starts[count], np.int64), starts.copy()
    for i in range(len(groups)):
        if groups[i] >= 0:
            rows[next_free[groups[i]]] = i
            next_free[groups[i]] += 1
    return rows, starts
