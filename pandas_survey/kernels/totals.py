"""Weighted totals by domain, under the full-sample weight and under replicates.

All take a numerator y and a denominator x, either of which may be empty to mean 1, and total the
residual y − centre[domain] · x. Centring keeps the digits of values that are large against their
spread. A row is skipped if its domain is −1 or its residual NaN, which is the one value that
differs from itself. One pass over the rows reads LANES replicate columns.
"""

import numpy as np

from pandas_survey.kernels.compile import kernel
from pandas_survey.kernels.llvm import LANES, add_lanes, prefetch, turn
from pandas_survey.kernels.types import Floats, Ints, Numbers

_AHEAD = 12  # rows


@kernel
def domain_totals(
    domains: Ints, y: Floats, x: Floats, centre: Floats, weights: Floats, out: Floats
) -> None:
    """Add Σwe, Σwx, Σw, n, Σwe², Σ|wx|, Σwex and Σwx² into `out`, (domains, LANES)."""
    for i in range(len(domains)):
        if domains[i] < 0 or weights[i] == 0:
            continue
        d, w = np.uint32(domains[i]), weights[i]
        denominator = x[i] if len(x) else 1.0
        residual = (y[i] if len(y) else 1.0) - centre[d] * denominator
        if residual == residual:
            we, wx = w * residual, w * denominator
            row = (we, wx, w, 1.0, we * residual, abs(wx), we * denominator, wx * denominator)
            add_lanes(out, LANES * np.int64(d), row, 0.0, 1.0)


@kernel
def replicate_changes(
    rows: Ints,
    domains: Ints,
    y: Floats,
    x: Floats,
    centre: Floats,
    weights: Floats,
    replicates: tuple[Numbers, ...],
    out_room: Floats,
    out: Floats,
) -> None:
    """Add Σ(w_r − w)e and Σ(w_r − w)x of LANES replicates into `out`, (domains, 2, LANES).

    Only `rows` are read, unless that is empty. `out_room` is (LANES, LANES), for the work.
    """
    r0, r1, r2, r3, r4, r5, r6, r7 = replicates
    count, t = len(rows) if len(rows) else len(domains), out_room
    for first in range(0, count, LANES):
        is_turned = not len(rows) and first + LANES <= count
        if is_turned:
            turn(replicates, first, t)
            prefetch(replicates, first + LANES * _AHEAD)
            prefetch((weights, y), first + LANES * _AHEAD)
        for at in range(first, min(first + LANES, count)):
            i, k = np.uint64(rows[at] if len(rows) else at), np.uint64(at - first)
            if at + _AHEAD < len(rows):
                prefetch(replicates, rows[at + _AHEAD])
                prefetch((domains, weights, y), rows[at + _AHEAD])
            if domains[i] < 0:
                continue
            d, w = np.uint32(domains[i]), weights[i]
            denominator = x[i] if len(x) else 1.0
            residual = (y[i] if len(y) else 1.0) - centre[d] * denominator
            place = 2 * LANES * np.int64(d)
            if residual == residual and is_turned:
                row = (t[k, 0], t[k, 1], t[k, 2], t[k, 3], t[k, 4], t[k, 5], t[k, 6], t[k, 7])
                add_lanes(out, place, row, w, residual)
                add_lanes(out, place + LANES, row, w, denominator)
            elif residual == residual:
                stored = (r0[i], r1[i], r2[i], r3[i], r4[i], r5[i], r6[i], r7[i])
                add_lanes(out, place, stored, w, residual)
                add_lanes(out, place + LANES, stored, w, denominator)


@kernel
def bin_totals(bins: Ints, weights: tuple[Numbers, ...], out_room: Floats, out: Floats) -> bool:
    """Add each of LANES weights into `out`, (bins, LANES). True if any may be negative.

    `out_room` is (LANES, LANES), for the work.
    """
    t, bits, signs = out_room, out_room.reshape(-1).view(np.int64), np.zeros(LANES**2, np.int64)
    for first in range(0, len(bins), LANES):
        count = min(LANES, len(bins) - first)
        if count == LANES:
            turn(weights, first, t)
            prefetch(weights, first + LANES * _AHEAD)
        else:
            for at in range(count * LANES):
                t[at // LANES, at % LANES] = weights[at % LANES][first + at // LANES]
        for place in range(LANES * LANES):
            signs[place] |= bits[place]
        for k in range(count):
            bin_ = np.int64(bins[np.uint64(first + k)])
            if bin_ >= 0:
                row = (t[k, 0], t[k, 1], t[k, 2], t[k, 3], t[k, 4], t[k, 5], t[k, 6], t[k, 7])
                add_lanes(out, LANES * bin_, row, 0.0, 1.0)
    return signs.min() < 0


@kernel
def residuals(
    domains: Ints, y: Floats, x: Floats, centre: Floats, correction: Floats
) -> tuple[Ints, Ints, Floats]:
    """The parts of a CSR matrix with each row's residual about its domain's centre + correction."""
    starts, end = np.zeros(len(domains) + 1, np.int64), 0
    columns, values = np.empty(len(domains), np.int32), np.empty(len(domains))
    for i in range(len(domains)):
        if domains[i] >= 0:
            d, denominator = np.uint32(domains[i]), x[i] if len(x) else 1.0
            residual = (
                (y[i] if len(y) else 1.0) - centre[d] * denominator - correction[d] * denominator
            )
            columns[end], values[end] = d, residual
            end += residual == residual
        starts[i + 1] = end
    return starts, columns[:end], values[:end]


@kernel
def residual_totals(
    domains: Ints,
    y: Floats,
    x: Floats,
    centre: Floats,
    correction: Floats,
    units: Ints,
    weights: Floats,
    out_starts: Ints,
    out_columns: Ints,
    out_table: Floats,
) -> int:
    """The weighted totals of `residuals` by unit, as CSR parts. Gives the number of entries.

    `out_table` is first a dense (units, domains) table. A cell starts as −0, which no sum gives
    again once 0 is added to each term. So one that is still −0 holds no row.
    """
    width, table = len(centre), out_table
    for cell in range(len(table)):
        table[cell] = -0.0
    for i in range(len(domains)):
        if i + 2 * _AHEAD < len(domains):
            prefetch((table,), np.int64(units[i + 2 * _AHEAD]) * width + domains[i + 2 * _AHEAD])
        if domains[i] >= 0 and units[i] >= 0 and weights[i] != 0:
            d, denominator = np.uint32(domains[i]), x[i] if len(x) else 1.0
            residual = (
                (y[i] if len(y) else 1.0) - centre[d] * denominator - correction[d] * denominator
            )
            term = weights[i] * residual + 0.0 if residual == residual else -0.0
            table[np.uint64(np.int64(units[i]) * width + d)] += term
    starts, columns, kept = out_starts, out_columns, 0
    for unit in range(len(starts) - 1):
        for column in range(width):
            total = table[np.uint64(unit * width + column)]
            table[np.uint64(kept)], columns[np.uint64(kept)] = total, column
            kept += np.float64(total).view(np.uint64) != np.uint64(1 << 63)
        starts[unit + 1] = kept
    return kept
