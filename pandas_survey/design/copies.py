"""Finds copies of rows where equal weights hide them from the roster, on a pandas frame.

A design keeps no data for this: only whether the index was unique, and the name of a column that
told the rows apart.
"""

import itertools

import numpy as np
import pandas as pd

from pandas_survey.design.description import Design
from pandas_survey.frame.attrs import without_attrs
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.tally import mix
from pandas_survey.kernels.types import Floats, Ints

_VALUES_SAMPLED = 20_000
_VALUES_COMPARED = 128
_COLUMNS_TRIED = 20
_FEW_WEIGHTS = 50


def has_unique_index(source: Source) -> bool:
    return isinstance(source, Columns) and not len(_shared_labels(source.frame.index))


def identifier_of(source: Source, design: Design) -> list[Name]:
    """A numeric column that differs in every row, if the rows have few distinct weights."""
    if not isinstance(source, Columns) or not source.frame.columns.is_unique:
        return []
    spread = slice(None, None, len(source) // 500 + 1)
    if len(np.unique(source.numbers(design.base_weight)[spread])) > _FEW_WEIGHTS:
        return []
    dtypes, weights = source.frame.dtypes, set(design.weight_columns)
    names = [
        name
        for kinds in ("iu", "f")
        for name, dtype in dtypes.items()
        if dtype.kind in kinds and isinstance(name, str) and name not in weights
    ]
    for name in itertools.islice(names, _COLUMNS_TRIED):
        series = source.series(name)
        if series.iloc[spread].is_unique and not len(_shared_values(_as_floats(series))):
            return [name]
    return []


def holds_copies(source: Source, design: Design) -> bool:
    """Whether rows that share an index label, or an identifier, are alike in every column."""
    if not isinstance(source, Columns):
        return False
    frame = source.frame
    if design.has_unique_index and len(rows := _shared_labels(frame.index)):
        return _are_copies(frame, rows, pd.factorize(frame.index[rows])[0])
    for name in design.identifier:
        if name not in frame.columns or source.series(name).dtype.kind not in "iuf":
            continue
        values = _as_floats(source.series(name))
        rows = _shared_values(values)
        shared = np.unique(values[rows])
        # An edit may also make rows alike: capping at one or two values, or rounding at many.
        is_rounded = (values % 1 != 0).any() and np.allclose(shared, shared.round(4), 1e-7, 0)
        if len(shared) > 2 and not is_rounded and 4 * len(shared) > len(rows):
            return _are_copies(frame, rows, pd.factorize(values[rows])[0])
    return False


def _are_copies(frame: pd.DataFrame, rows: Ints, groups: Ints) -> bool:
    rows, groups = rows[groups < _VALUES_COMPARED], groups[groups < _VALUES_COMPARED]
    first_of_group = rows[np.unique(groups, return_index=True)[1]][groups]
    frame = without_attrs(frame)
    copies, originals = (frame.iloc[at].reset_index(drop=True) for at in (rows, first_of_group))
    return bool(copies.equals(originals))


def _as_floats(series: pd.Series) -> Floats:
    return series.to_numpy(dtype=np.float64, na_value=np.nan)


def _shared_labels(index: pd.Index) -> Ints:
    if isinstance(index, pd.RangeIndex):
        return np.zeros(0, np.intp)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind == "i":
        return _shared_values(index.to_numpy(dtype=np.float64))
    return np.zeros(0, np.intp) if index.is_unique else np.flatnonzero(index.duplicated(keep=False))


def _shared_values(values: Floats) -> Ints:
    """The positions of rows that share their value, in a hash sample of the values."""
    limit = np.uint64((2**64 - 1) // (len(values) // _VALUES_SAMPLED + 1))
    sampled = np.flatnonzero(mix(np.ascontiguousarray(values).view(np.uint64)) <= limit)
    return sampled[pd.Index(values[sampled]).duplicated(keep=False)]
