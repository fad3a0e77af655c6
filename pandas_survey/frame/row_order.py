"""Puts rows in an order that follows from what they hold, and not from where they lie."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.frame.attrs import without_attrs
from pandas_survey.frame.numbers import as_text
from pandas_survey.kernels.sampling import hash_texts, sort_runs
from pandas_survey.kernels.types import Ints

_SIGN = np.uint64(1 << 63)
_MISSING = np.uint64(2**64 - 1)
_VALUES_TRIED = 10_000
_FROM_RESET_INDEX = ["index", "level_0"]  # what pandas calls an unnamed index as a column


def sorted_by(keys: Iterable[Ints], items: Ints) -> Ints:
    """The items, sorted stably by the first key, then the next. A key has a code for each item."""
    items, starts = items.astype(np.int64), np.zeros(len(items), dtype=bool)
    for codes in keys:
        sort_runs(codes[items].astype(np.uint64), items, starts)
    return items


def by_content(frame: pd.DataFrame, rows: Ints, groups: Ints) -> Ints:
    """The positions `rows`, sorted by their `groups` and then by their values.

    A column is read only for the rows that all before it leave tied, so one that is added on the
    right can only reorder rows that were alike. Rows that nothing tells apart keep their order.
    """
    rows, starts = rows.astype(np.int64), np.zeros(len(rows), dtype=bool)
    sort_runs(groups.astype(np.uint64), rows, starts)
    starts[:1] = True
    for values in _identifying_values(frame):
        is_tied = ~(starts & np.append(starts[1:], True))
        if not is_tied.any():
            break
        tied: Any = slice(None) if is_tied.all() else np.flatnonzero(is_tied)
        tied_rows, tied_starts = rows[tied], starts[tied]
        if 2 * len(tied_rows) > len(values):  # converting in the frame's own order is faster
            keys = sort_keys(values)[tied_rows]
        else:
            keys = sort_keys(values.take(tied_rows))
        sort_runs(keys, tied_rows, tied_starts)
        rows[tied], starts[tied] = tied_rows, tied_starts
    return rows


def _identifying_values(frame: pd.DataFrame) -> Iterator[pd.Series]:
    """Named levels of the index, the columns, and last whatever may be mere row numbers."""
    frame, names = without_attrs(frame), frame.index.names
    for level, name in enumerate(names):
        if name is not None:
            yield pd.Series(frame.index.get_level_values(level))
    was_an_index = frame.columns.to_flat_index().isin(_FROM_RESET_INDEX)
    for position in np.argsort(was_an_index, kind="stable").tolist():
        yield pd.Series(frame.iloc[:, position].array, copy=False)
    for level, name in enumerate(names):
        if name is None:
            yield pd.Series(frame.index.get_level_values(level))


def sort_keys(values: pd.Series) -> Ints:
    """A uint64 for each value, whose order is the same in any dtype that holds the values.

    Numbers and times keep their own order. Text does not, and nor do a categorical's labels.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        keys = sort_keys(pd.Series(values.dtype.categories))
        return np.append(keys, _MISSING)[values.array.codes]
    if values.dtype == object:
        values = values.infer_objects() if not values.hasnans else values.convert_dtypes()
    kind = values.dtype.kind
    if kind == "b":
        keys = values.to_numpy(dtype=bool, na_value=False).astype(np.uint64)
    elif kind == "u":
        keys = values.to_numpy(dtype=np.uint64, na_value=0, copy=True)
    elif kind == "i":
        keys = values.to_numpy(dtype=np.int64, na_value=0).view(np.uint64) ^ _SIGN
    elif kind == "f":
        numbers = values.to_numpy(dtype=np.float64, na_value=np.nan) + 0.0  # which makes −0 into 0
        bits = numbers.view(np.uint64)
        keys = np.where(numbers < 0, ~bits, bits | _SIGN)
        keys[np.isnan(numbers)] = _MISSING
    elif kind in "mM" and hasattr(values.array, "asi8"):
        keys = values.array.asi8.view(np.uint64) ^ _SIGN
    else:
        keys = _hashes(values)
    if values.hasnans:
        keys[values.isna().to_numpy()] = _MISSING
    return keys


def _hashes(values: pd.Series) -> Ints:
    """Hashes of the values as text. They spare a sort of the text itself."""
    if isinstance(values.dtype, pd.StringDtype):
        some = values.iloc[:: len(values) // _VALUES_TRIED + 1]
        if 2 * some.nunique() < len(some):
            codes, levels = pd.factorize(values)
            return np.append(_hashes_of_texts(levels.tolist()), _MISSING)[codes]
        return _hashes_of_texts(values.to_numpy(dtype=object, na_value="").tolist())
    texts = [value if type(value) is str else str(as_text(value)) for value in values.to_numpy()]
    return _hashes_of_texts(texts)


def _hashes_of_texts(texts: list[str]) -> Ints:
    offsets = np.zeros(len(texts) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, texts), np.int64, len(texts)), out=offsets[1:])
    joined = "".join(texts)
    if joined.isascii():
        characters: Any = np.frombuffer(joined.encode("ascii"), np.uint8)
    else:
        characters = np.frombuffer(joined.encode("utf-32-le", "surrogatepass"), "<u4")
    hashes = np.empty(len(texts), np.uint64)
    hash_texts(characters, offsets, hashes)
    return hashes
