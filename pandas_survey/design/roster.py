"""Takes the record by which a design later recognises its rows. `checks` compares with it."""

import functools
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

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
from pandas_survey.kernels.types import Floats, Ints

_LABELS_SAMPLED = 20_000
_LARGEST = np.finfo(float).max


def recorded(source: Source, design: Design, fpc: list[Name]) -> Any:
    """The frame with this new design, which takes the rows at hand as the declared ones."""
    design = replace(
        design,
        roster=None if design.hides_units else roster_of(source, design, fpc),
        has_unique_index=isinstance(source, Columns) and not len(shared_labels(source.frame.index)),
        weightless_dof=weightless_dof(source, design),
    )
    return sealed(source, design)


def roster_of(source: Source, design: Design, fpc: list[Name], limit: int = NO_LIMIT) -> Roster:
    """The roster of the rows at hand, sampled under `limit`."""
    names = [*design.strata, *design.psu]
    marks = _marks_of(source.labels(names, ids=True))

    def reduce(columns: Columns) -> tuple[Tally, Ints, Floats, float]:
        units, weights = columns.key(names, ids=True).codes, columns.numbers(design.base_weight)
        keys, counts = np.zeros(SLOTS, np.uint64), np.zeros(SLOTS, np.int64)
        sizes, totals = np.zeros(len(marks), np.int64), np.zeros(len(marks))
        reached = tally_units(units, marks, weights, np.uint64(limit), keys, counts, sizes, totals)
        fpc_total = sum(float(np.nansum(columns.numbers(name))) for name in fpc)
        return Tally.of(keys, counts, reached, WHOLE_KEY), sizes, totals, fpc_total

    tally, sizes, totals, fpc_total = source.add(reduce)
    return Roster(
        tally=tally,
        sizes_hash=int(mix(sizes.astype(np.uint64)).sum()),
        totals_hash=float(totals @ (marks / 2.0**32)),
        fpc=fpc,
        fpc_total=fpc_total,
    )


def seal_of(source: Source, design: Design, limit: int = NO_LIMIT) -> Seal:
    """The seal of the weight and replicates at hand, sampled under `limit`."""
    tally, rows, moments = source.add(functools.partial(_sealed_part, design=design, limit=limit))
    if not np.isfinite(moments[2]):
        refuse_missing_replicates(source, design, source.add(functools.partial(_sums, design)))
    moments = np.minimum(moments, _LARGEST).tolist()  # JSON cannot hold squares that overflowed
    return Seal(tally, rows, weight_moments=moments[:2], replicate_moments=moments[2:])


def sealed(source: Source, design: Design) -> Any:
    """The frame with this design, once its replicates are tied to the weight as both now are."""
    if design.replicates:
        replicates = replace(design.replicates, seal=seal_of(source, design))
        design = replace(design, replicates=replicates)
    return source.extended(None, [], drop=[], attrs=as_attrs(design))


def shared_labels(index: pd.Index) -> Ints:
    """The positions of rows that share their index label, in a sample of the labels."""
    if isinstance(index, pd.RangeIndex):
        return np.zeros(0, np.intp)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind == "i":
        low_bits = 2 ** (len(index) // _LABELS_SAMPLED).bit_length() - 1
        sampled = np.flatnonzero(index.to_numpy() & low_bits == 0)
        return sampled[index[sampled].duplicated(keep=False)]
    return np.zeros(0, np.intp) if index.is_unique else np.flatnonzero(index.duplicated(keep=False))


def _sealed_part(columns: Columns, design: Design, limit: int) -> tuple[Tally, int, Floats]:
    first, last = (columns.stored(design.replicate_columns[end]) for end in (0, -1))
    keys, counts, moments = np.zeros(SLOTS, np.uint64), np.zeros(SLOTS, np.int64), np.zeros(4)
    weights = current_weights(columns, design)
    reached = tally_replicates(first, last, weights, np.uint64(limit), keys, counts, moments)
    return Tally.of(keys, counts, reached, MARK_ONLY), len(columns), moments


def _sums(design: Design, columns: Columns) -> Floats:
    return np.array([columns.stored(name).sum(dtype=float) for name in design.replicate_columns])


def _marks_of(labels: pd.DataFrame) -> Ints:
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
