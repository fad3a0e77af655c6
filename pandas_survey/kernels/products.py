"""Totals of many variables under many replicates, as a matrix product on a block of rows.

A block is cut into sections that fit the cache, and each is laid out domain by domain: `rows` are
the block's positions in the frame, and `places` says where each goes. A total over few rows, such
as those where a variable is missing, is not worth a product. It is kept as entries: a row of the
block, and the slot that it adds to.
"""

import numpy as np

from pandas_survey.kernels.compile import kernel
from pandas_survey.kernels.llvm import HEIGHT, WIDTH, add_multiple, add_tile
from pandas_survey.kernels.types import Floats, Ints, Numbers

_RUN = 128  # places whose changes stay in the nearest cache while the tiles go by
Block = tuple[Ints, Ints, Ints]  # rows, places and domains, each in the frame's order


@kernel
def lay_out_ratio(
    block: Block, y: Floats, x: Floats, centre: Floats, out: Floats, out_x: Floats
) -> None:
    """Write y − centre · x and x at their places, and 0 where one is missing. An empty x is 1."""
    rows, places, domains = block
    for at in range(len(rows)):
        i, place = np.uint64(rows[at]), np.uint64(places[at])
        denominator = x[i] if len(x) else 1.0
        residual = y[i] - centre[np.uint32(domains[at])] * denominator
        out[place] = residual if residual == residual else 0.0
        out_x[place] = denominator if residual == residual else 0.0


@kernel
def lay_out_with_gaps(
    block: Block,
    y: Floats,
    centre: Floats,
    weights: Floats,
    first_slot: int,
    out: Floats,
    out_rows: Ints,
    out_slots: Ints,
    out_sizes: Floats,
) -> int:
    """Write y − centre at its place, or 0 and an entry if it is missing. Gives the entries' number.

    Each domain's gaps have a slot, whose count and Σ|w| are added to `out_sizes`, (slots, 2).
    """
    rows, places, domains = block
    for place in range(len(out)):  # brings it into the cache faster than scattered writes would
        out[place] = 0.0
    gaps = 0
    for at in range(len(rows)):
        residual = y[np.uint64(rows[at])] - centre[np.uint32(domains[at])]
        out[np.uint64(places[at])] = residual
        out_rows[np.uint64(gaps)] = at
        gaps += residual != residual
    for gap in range(gaps):
        at = out_rows[gap]
        out[places[at]], out_slots[gap] = 0.0, first_slot + domains[at]
        out_sizes[out_slots[gap], 0] += 1
        out_sizes[out_slots[gap], 1] += abs(weights[rows[at]])
    return gaps


@kernel
def add_products(
    block: Block,
    weights: Floats,
    replicates: tuple[Numbers, ...],
    values: Floats,
    starts: Ints,
    entries: tuple[Ints, Ints, Ints],
    out_changes: Floats,
    out_products: Floats,
    out_slots: Floats,
) -> None:
    """Total the `values`, (variables, places), and the entries, under WIDTH replicates' changes.

    `out_changes` is room for one section, (places, WIDTH). `starts` has the first place of each
    domain of each section. The entries are rows, slots, and where each variable's begin.
    `out_products` is (domains, variables, WIDTH), with whole tiles; `out_slots` is (slots, WIDTH).
    """
    rows, places, _ = block
    entry_rows, slots, entry_starts = entries
    r0, r1, r2, r3, r4, r5, r6, r7, s0, s1, s2, s3, s4, s5, s6, s7 = replicates
    size, count = len(out_changes), len(out_products)
    next_entry = entry_starts.copy()[:-1]
    for section in range((len(rows) + size - 1) // size):
        offset = section * size
        for at in range(offset, min(offset + size, len(rows))):
            i, place = np.uint64(rows[at]), np.uint64(places[at] - offset)
            low, w = (r0[i], r1[i], r2[i], r3[i], r4[i], r5[i], r6[i], r7[i]), weights[i]
            high = (s0[i], s1[i], s2[i], s3[i], s4[i], s5[i], s6[i], s7[i])
            for lane in range(WIDTH // 2):
                out_changes[place, lane] = low[lane] - w
                out_changes[place, lane + WIDTH // 2] = high[lane] - w
        for domain in range(count):
            last = starts[section * count + domain + 1]
            for first in range(starts[section * count + domain], last, _RUN):
                for variable in range(0, len(values), HEIGHT):
                    tile = (domain, variable, first, min(first + _RUN, last), offset)
                    add_tile(values, out_changes, out_products, tile)
        for variable in range(len(next_entry)):
            entry, end = next_entry[variable], entry_starts[variable + 1]
            while entry < end and entry_rows[entry] < offset + size:
                if slots[entry] >= 0:
                    place = places[np.uint32(entry_rows[entry])] - offset
                    add_multiple(out_slots, slots[entry], 1.0, out_changes, place)
                entry += 1
            next_entry[variable] = entry
