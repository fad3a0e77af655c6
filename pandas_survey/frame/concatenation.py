"""Puts frames one under another, so that each column still means what it did."""

import itertools
from collections.abc import Sequence
from typing import Any

import pandas as pd

from pandas_survey.frame.numbers import is_number
from pandas_survey.frame.values import (
    narrow_type,
    only_order,
    standard_column,
    warn_of_lost_order,
    widened,
)


def concatenated(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """`pd.concat` with a new index, and with `on_one_dtype` for each column."""
    if not all(frame.columns.is_unique for frame in frames):
        return pd.concat(frames, ignore_index=True)
    frames = [frame.copy(deep=False) for frame in frames]
    dtypes = [frame.dtypes.to_dict() for frame in frames]
    for name in dict.fromkeys(itertools.chain(*dtypes)):
        holders = [j for j, own in enumerate(dtypes) if name in own]
        dtype = dtypes[holders[0]][name]
        if dtype.kind != "O" and all(dtypes[j][name] == dtype for j in holders):
            continue
        columns = on_one_dtype([frames[j][name] for j in holders])
        for j, column in zip(holders, columns, strict=True):
            frames[j][name] = column
    return pd.concat(frames, ignore_index=True)


def on_one_dtype(columns: Sequence[pd.Series]) -> list[pd.Series]:
    """The parts of one column, in dtypes that `pd.concat` joins without loss.

    On its own it drops the order of categories that differ, and widens a float32's 1.3 to
    1.2999999523.
    """
    columns = [standard_column(column) for column in columns]
    first = columns[0].dtype
    if all(column.dtype == first for column in columns):
        return columns
    categorical = [one.dtype for one in columns if isinstance(one.dtype, pd.CategoricalDtype)]
    if categorical and (dtype := _common_categories(columns, categorical)) is not None:
        return [column.astype(object).astype(dtype) for column in columns]
    return [widened(column) if narrow_type(column.dtype) else column for column in columns]


def _common_categories(columns: list[pd.Series], dtypes: list[Any]) -> Any:
    """A dtype that agrees with the order of every part, or None."""
    lists = [dtype.categories.tolist() for dtype in dtypes]
    known = list(dict.fromkeys(itertools.chain(*lists)))
    others = [column for column in columns if not isinstance(column.dtype, pd.CategoricalDtype)]
    is_covered = all(column.dropna().isin(known).all() for column in others)
    ordered = [own for own, dtype in zip(lists, dtypes, strict=True) if dtype.ordered]
    if not ordered:  # where the parts' categories are each sorted, so is a column of plain values
        has_order = not all(dtype.categories.is_monotonic_increasing for dtype in dtypes)
        order = only_order(known, lists) if has_order and is_covered else None
        return None if order is None else pd.CategoricalDtype(order)
    if is_covered and all(map(is_number, known)) and all(own == sorted(own) for own in ordered):
        return pd.CategoricalDtype(sorted(known), ordered=True)
    if is_covered and (order := only_order(known, ordered)) is not None:
        return pd.CategoricalDtype(order, ordered=True)
    warn_of_lost_order(columns[0].name, known)
    return None
