"""Builds a verb's new frame without copying the columns it leaves alone."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.frame.attrs import without_attrs
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Floats

COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_FEW_BLOCKS = 100


def with_columns(
    frame: pd.DataFrame,
    values: Floats | None,
    names: Sequence[Name],
    drop: Sequence[Name],
    attrs: dict[str, str],
) -> pd.DataFrame:
    """`frame` less `drop`, plus the rows of `values` as columns, with `attrs` added to its own."""
    result = _without(without_attrs(frame), drop)
    if values is not None:
        if (depth := frame.columns.nlevels) > 1:
            names = [stacked_name(name, depth) for name in names]
        labels = result.columns.append(pd.Index(names, tupleize_cols=depth > 1))
        result = _side_by_side(result, pd.DataFrame(values.T, index=frame.index, copy=False))
        result.columns = labels.set_names(frame.columns.names)
    result = of_same_class(result, frame)
    result.attrs = {**copy.deepcopy(frame.attrs), **attrs}
    return result


def with_column(
    frame: pd.DataFrame, name: Name, values: Any, *, first: bool = False
) -> pd.DataFrame:
    """A new frame with an array as a column: in place of one of that name, else last or `first`.

    Inserting it into a frame of many blocks, as `read_spss` gives, would make pandas warn.
    """
    if name in frame.columns or frame.shape[1] < _FEW_BLOCKS:
        result = frame.copy(deep=False)
        if first:
            result.insert(0, name, values)
        else:
            result[name] = values
        return result
    bare, column = without_attrs(frame), without_attrs(frame.iloc[:, :0])
    column[name] = values
    parts = (column, bare) if first else (bare, column)
    result = _side_by_side(*parts)
    result.columns = parts[0].columns.append(parts[1].columns)
    result = of_same_class(result, frame)
    result.attrs = frame.attrs
    return result


def of_same_class(result: pd.DataFrame, original: pd.DataFrame) -> pd.DataFrame:
    """`result` as the original's subclass of DataFrame, with its metadata, as `assign` gives it."""
    if type(original) is pd.DataFrame:
        return result
    kept = original._constructor(result).__finalize__(original)
    kept.attrs = result.attrs
    return kept


def _without(frame: pd.DataFrame, names: Sequence[Name]) -> pd.DataFrame:
    """A new frame that shares all other columns. Names that the frame lacks are ignored."""
    present = [name for name in names if name in frame.columns]
    if len(present) > 1 and not len(frame) and frame.columns.nlevels == 1:
        return frame.drop(columns=present)  # nothing to copy, and Dask's optimiser asks often
    positions = np.flatnonzero(frame.columns.to_flat_index().isin(present))
    # Replicates usually lie side by side, and cutting them out at once is far faster.
    is_one_run = len(positions) > 1 and positions[-1] - positions[0] < len(positions)
    if is_one_run and frame.columns.nlevels == 1 and COPY_ON_WRITE:  # pandas 2 would copy
        result = _side_by_side(frame.iloc[:, : positions[0]], frame.iloc[:, positions[-1] + 1 :])
        result.columns = frame.columns.delete(positions)
        return result
    result = frame.copy(deep=False)
    for name in dict.fromkeys(present):  # `del` splits a block where `drop` would copy it
        del result[name]
    return result


def stacked_name(name: Name, depth: int) -> Name:
    """A plain name as pandas files it under columns with several levels."""
    return name if isinstance(name, tuple) else (name, *[""] * (depth - 1))


def _side_by_side(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Both frames' columns, with no copy."""
    if COPY_ON_WRITE:
        return pd.concat([first, second], axis=1)
    # On pandas 2, concat copies all float columns into one block, and adding columns one by one
    # makes pandas warn of fragmentation ever after. These internals are the same in 2.2 and 2.3.
    axes = [pd.RangeIndex(first.shape[1] + second.shape[1]), first.index]
    blocks = first._mgr.concat_horizontal([first._mgr, second._mgr], axes)
    return pd.DataFrame._from_mgr(blocks, axes)
