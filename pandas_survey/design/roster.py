"""Takes the record by which a design later recognises its rows. `checks` compares with it."""

import zlib
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.copies import has_unique_index, identifier_of
from pandas_survey.design.description import Design, Roster, Seal
from pandas_survey.design.storage import as_attrs
from pandas_survey.design.tally import NO_LIMIT, Tally
from pandas_survey.design.units import weightless_dof
from pandas_survey.design.weights import current_weights, refuse_missing_replicates
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import plain
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.tally import (
    MARK_ONLY,
    SLOTS,
    WHOLE_KEY,
    mix,
    tally_replicates,
    tally_units,
)
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.types import Floats, Ints, Numbers

_LARGEST = np.finfo(float).max
_ROWS_AT_ONCE = 2**19


def recorded(source: Source, design: Design, fpc: list[Name]) -> Any:
    """The frame with this new design, which takes the rows at hand as the declared ones."""
    has_weightless_rows = design.weighted_rows < design.rows and design.declared
    design = replace(
        design,
        roster=None if design.hides_units else roster_of(source, design, fpc),
        has_unique_index=has_unique_index(source),
        identifier=identifier_of(source, design),
        weightless_dof=weightless_dof(source, design)
        if has_weightless_rows
        else design.weightless_dof or 0,
    )
    return sealed(source, design)


@dataclass(frozen=True)
class _UnitCounts:
    tally: Tally
    sizes: Ints  # (units,) rows
    totals: Floats  # (units,) of the design weight
    fpc_total: float

    def __add__(self, other: "_UnitCounts") -> "_UnitCounts":
        sizes, totals = self.sizes + other.sizes, self.totals + other.totals
        return _UnitCounts(
            self.tally + other.tally, sizes, totals, self.fpc_total + other.fpc_total
        )


@dataclass(frozen=True)
class _ReplicateCounts:
    tally: Tally
    rows: int
    moments: Floats  # (4,) the sum and sum of squares of the weight, then of two replicates

    def __add__(self, other: "_ReplicateCounts") -> "_ReplicateCounts":
        moments = self.moments + other.moments
        return _ReplicateCounts(self.tally + other.tally, self.rows + other.rows, moments)


def roster_of(source: Source, design: Design, fpc: list[Name], limit: int = NO_LIMIT) -> Roster:
    """The roster of the rows at hand, sampled under `limit`."""
    marks = marks_of(source.labels(design.psu_key, ids=True))
    units = source.add(_count_units, design, marks, fpc, limit)
    return Roster(
        tally=units.tally,
        sizes_hash=int(mix(units.sizes.astype(np.uint64)).sum()),
        totals_hash=float(units.totals @ (marks / 2.0**32)),
        fpc=fpc,
        fpc_total=units.fpc_total,
    )


def seal_of(source: Source, design: Design, limit: int = NO_LIMIT) -> Seal:
    """The seal of the weight and replicates at hand, sampled under `limit`."""
    counts = source.add(_count_replicates, design, limit)
    if not np.isfinite(counts.moments[2]):
        refuse_missing_replicates(source, design, source.add(_replicate_totals, design))
    moments = np.minimum(counts.moments, _LARGEST).tolist()  # JSON cannot hold an overflow
    return Seal(
        counts.tally, counts.rows, weight_moments=moments[:2], replicate_moments=moments[2:]
    )


def sealed(source: Source, design: Design) -> Any:
    """The frame with this design, once its replicates are tied to the weight as both now are."""
    if design.replicates:
        seal = seal_of(source, design)
        lineage = design.replicates.lineage or f"{seal.rows}:{seal.replicate_moments[1]:.12g}"
        replicates = replace(design.replicates, seal=seal, lineage=lineage)
        design = replace(design, replicates=replicates)
    return source.extended(None, [], drop=[], attrs=as_attrs(design))


def _count_units(
    columns: Columns, design: Design, marks: Ints, fpc: list[Name], limit: int
) -> _UnitCounts:
    units, weights = (
        columns.key(design.psu_key, ids=True).codes,
        columns.weights(design.base_weight),
    )
    keys, counts = np.zeros(SLOTS, np.uint64), np.zeros(SLOTS, np.int64)
    sizes, totals = np.zeros(len(marks), np.int64), np.zeros(len(marks))
    reached = tally_units(units, marks, weights, np.uint64(limit), keys, counts, sizes, totals)
    fpc_total = sum(float(np.nansum(columns.numbers(name))) for name in fpc)
    return _UnitCounts(Tally.of(keys, counts, reached, WHOLE_KEY), sizes, totals, fpc_total)


def _count_replicates(columns: Columns, design: Design, limit: int) -> _ReplicateCounts:
    first, last = (columns.stored(design.replicate_columns[end]) for end in (0, -1))
    weights = current_weights(columns, design)
    rows = spans(max(len(columns), 1), _ROWS_AT_ONCE)
    pieces = [(first[span], last[span], weights[span], limit) for span in rows]
    return reduce(add, in_threads(lambda piece: _count_in_piece(*piece), pieces))


def _count_in_piece(first: Numbers, last: Numbers, weights: Floats, limit: int) -> _ReplicateCounts:
    keys, counts, moments = np.zeros(SLOTS, np.uint64), np.zeros(SLOTS, np.int64), np.zeros(4)
    reached = tally_replicates(first, last, weights, np.uint64(limit), keys, counts, moments)
    return _ReplicateCounts(Tally.of(keys, counts, reached, MARK_ONLY), len(weights), moments)


def _replicate_totals(columns: Columns, design: Design) -> Floats:
    return np.array([columns.stored(name).sum(dtype=float) for name in design.replicate_columns])


def marks_of(labels: pd.DataFrame) -> Ints:
    """A 32-bit hash of each unit's labels. 3, 3.0 and "3" are one label."""
    marks = np.ones(len(labels), np.uint64)
    for _, column in labels.items():
        marks = mix(mix(marks) ^ _label_bits(column))
    return mix(marks) >> np.uint64(32)


def _label_bits(column: pd.Series) -> Ints:
    if column.dtype.kind in "iubf":
        return (column.to_numpy(dtype=np.float64) + 0.0).view(np.uint64)
    codes, levels = pd.factorize(column)
    values = np.array([_as_number(plain(level)) for level in levels.tolist()], dtype=np.float64)
    return (values + 0.0).view(np.uint64)[codes]


def _as_number(label: Any) -> float:
    try:
        return float(label)
    except ValueError:
        return zlib.crc32(label.encode(errors="replace")) + 0.5
