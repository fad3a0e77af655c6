"""Reads a `by` argument, which takes what `DataFrame.groupby` takes."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Key, combined_key, single_key
from pandas_survey.frame.names import Name, has_column, one_name
from pandas_survey.frame.operands import as_plain
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import as_operands, called, columns_named, is_expression

By: TypeAlias = Any  # a name, Series, array, function, mapping or Grouper, or a list of them
_ARRAYS = (np.ndarray, pd.Index, pd.api.extensions.ExtensionArray)
_USE_A_COLUMN = "Put the values in the frame with assign(), and pass that column's name."


@dataclass(frozen=True, eq=False)
class Grouping:
    """Groups that are not simply those of a column, on a frame that is in memory."""

    name: Name
    key: Key


def groupers_of(by: By, source: Source, *, dropna: bool = True) -> list[Name | Grouping]:
    """Each key in `by`: a column's name, or else its groups. The result is itself a valid `by`."""
    items = [_evaluated(item, source) for item in _items(by, source.frame)]
    groupers = [
        _grouper(item, source, "group" if len(items) == 1 else f"group_{position}")
        for position, item in enumerate(items, start=1)
    ]
    names = names_of(groupers)
    for position, name in enumerate(names):
        if name in names[:position]:
            raise SurveyError(
                f"Column {shown(name)} is listed twice. Name it once, or give a Series another "
                "name with rename()."
            )
    if dropna:
        return groupers
    if not isinstance(source, Columns):
        raise SurveyError(
            "dropna=False does not run on Dask. Give the missing keys a label with fillna() first."
        )
    return [
        Grouping(name, with_missing_group(key_of([grouper], source)))
        for name, grouper in zip(names, groupers, strict=True)
    ]


def names_of(groupers: Sequence[Name | Grouping]) -> list[Name]:
    """The name of each key in a table of results."""
    return [item.name if isinstance(item, Grouping) else item for item in groupers]


def are_columns(groupers: Sequence[Name | Grouping]) -> bool:
    return not any(isinstance(item, Grouping) for item in groupers)


def key_of(groupers: Sequence[Name | Grouping], columns: Columns) -> Key:
    """The groups that the keys form together."""
    if are_columns(groupers):
        return columns.key(groupers)
    keys = [item.key if isinstance(item, Grouping) else columns.key([item]) for item in groupers]
    return columns.once(("groupers", tuple(groupers)), lambda: combined_key(keys, len(columns)))


def with_missing_group(key: Key) -> Key:
    """One column's groups, and a last one for its missing values if it has any."""
    is_missing = key.codes < 0
    if not is_missing.any():
        return key
    codes = np.where(is_missing, len(key), key.codes).astype(np.int32)
    return Key(codes, key.labels.reindex(range(len(key) + 1)))


def label_key(labels: Columns, names: Sequence[Name]) -> Key:
    """The groups in a table of results, where a missing label is a label like any other."""
    return combined_key([with_missing_group(labels.key([name])) for name in names], len(labels))


def _items(by: By, frame: Any) -> list[Any]:
    """The separate keys. A list or array that is a row of values is one key."""
    if by is None:
        return []
    if isinstance(by, tuple):
        return [by] if _is_column(by, frame) else list(by)
    if not isinstance(by, list | np.ndarray | pd.Index) or getattr(by, "ndim", 1) != 1:
        return [by]
    if len(by) and len(by) == len(frame):
        lists_names = len(by) <= frame.shape[1] + frame.index.nlevels and any(
            _is_column(item, frame) for item in by
        )
        holds_values = not isinstance(by, list) or all(map(pd.api.types.is_scalar, by))
        if holds_values and not lists_names:
            return [by]
    if isinstance(by, list):
        return by
    return by.tolist() if not len(by) or _is_column(by[0], frame) else [by]


def _evaluated(item: Any, source: Source) -> Any:
    """An expression made with `pd.col` as its values, and any other key as it is."""
    if not is_expression(item):
        return item
    for name in columns_named(item, source.frame):
        if repr(item) == f"col({name!r})":
            return name
    return as_plain(called(item, as_operands(source.frame)))


def _is_column(item: Any, frame: Any) -> bool:
    return pd.api.types.is_hashable(item) and has_column(frame, item)


def _grouper(item: Any, source: Source, default_name: str) -> Name | Grouping:
    if isinstance(item, Grouping):
        return item
    is_series = hasattr(item, "dtype") and getattr(item, "ndim", 0) > 0  # Dask's is hashable
    is_name = pd.api.types.is_hashable(item) and not (is_series or isinstance(item, pd.Grouper))
    if is_name and (not callable(item) or has_column(source.frame, item)):
        return one_name(item, source.frame)
    if not isinstance(source, Columns):
        raise SurveyError(f"On Dask, by= takes only the names of columns. {_USE_A_COLUMN}")
    values = _values(item, source)
    name = default_name if values.name is None else values.name
    return Grouping(name, single_key(pd.Series(values.array, dtype=values.dtype, name=name)))


def _values(item: Any, columns: Columns) -> pd.Series:
    """A key's value in each row, in the frame's order."""
    index = columns.frame.index
    if isinstance(item, pd.Series):
        return _aligned(item, index)
    if isinstance(item, pd.Grouper):
        return _from_grouper(item, columns)
    if isinstance(item, Mapping) or callable(item):
        return _from_index(item, index)
    if not isinstance(item, (list, *_ARRAYS)) or getattr(item, "ndim", 1) != 1:
        raise SurveyError(
            f"by= cannot form groups from this {type(item).__name__}. {_USE_A_COLUMN}"
        )
    if len(item) != len(index):
        raise SurveyError(
            f"An array in by= has {len(item):,} values, but the frame has {len(index):,} rows. "
            "Give one value for each row, or the name of a column."
        )
    return pd.Series(item.to_flat_index() if isinstance(item, pd.Index) else item)


def _aligned(series: pd.Series, index: pd.Index) -> pd.Series:
    if series.index.equals(index):
        return series
    # After a filter and reset_index(), the labels are all there but name other rows.
    may_be_renumbered = len(series) > len(index) and index.equals(pd.RangeIndex(len(index)))
    if may_be_renumbered or not (series.index.is_unique and index.isin(series.index).all()):
        named = "" if series.name is None else f" {shown(series.name)}"
        raise SurveyError(
            f"The index of the Series{named} in by= does not match the frame's, so its values may "
            "belong to other rows. Make the Series from this frame's own columns."
        )
    return series.reindex(index)


def _from_index(mapper: Any, index: pd.Index) -> pd.Series:
    try:
        return pd.Series(index.map(mapper).to_flat_index()).rename(None)
    except Exception as error:
        raise SurveyError(
            "As in groupby, a function in by= is called on each label of the index, and this one "
            f"failed: {error}. To group by an expression of columns, pass its result, as in "
            "by=df['age'] >= 65."
        ) from error


def _from_grouper(grouper: Any, columns: Columns) -> pd.Series:
    if grouper.key is not None:
        values = columns.series(grouper.key)
    else:
        try:
            values = pd.Series(columns.frame.index.get_level_values(grouper.level or 0))
        except (KeyError, IndexError) as error:
            raise SurveyError(
                f"The index has no level {shown(grouper.level)}. For a column, write "
                "pd.Grouper(key=...)."
            ) from error
    if grouper.freq is None:
        return values
    by_period = copy.copy(grouper)
    by_period.key = by_period.level = None
    times = single_key(values)
    distinct = pd.Index(times.labels.iloc[:, 0])
    try:
        sizes = pd.Series(0, index=distinct).groupby(by_period).size()
    except TypeError as error:
        raise SurveyError(
            f"A Grouper with freq= needs dates, and {shown(values.name)} holds {values.dtype}. "
            "Convert it with pd.to_datetime()."
        ) from error
    periods = sizes.index.repeat(sizes.to_numpy())  # of the distinct times, which are sorted
    return pd.Series(periods.array.take(times.codes, allow_fill=True), name=values.name)
