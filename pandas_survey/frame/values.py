"""What the values of a column stand for, whatever dtype holds them.

A float32 or float16 number is the decimal that it prints as: 1.3, and not 1.2999999523. An Arrow
dictionary is a categorical. Every reader of columns, labels and thresholds converts them here.
"""

import graphlib
import itertools
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import listed, shown, warn
from pandas_survey.frame.names import Name, column
from pandas_survey.kernels.decimals import shortest_decimals
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.types import Floats

NARROW_FLOATS = (np.float32, np.float16)
_FEW_VALUES = 500  # up to here, printing the values is faster than loading a kernel
_ROWS_AT_ONCE = 2**18
_MOST_TYPED_DIGITS = 10


def standard_column(series: pd.Series) -> pd.Series:
    """The column in a dtype that the readers know. Most columns are returned as they are."""
    dtype = series.dtype
    if isinstance(dtype, pd.SparseDtype):
        return series.sparse.to_dense()
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        return pd.Series(_categorical(series), series.index, name=series.name)
    return series


def _categorical(dictionary: pd.Series) -> pd.Categorical:
    chunked = dictionary.array.__arrow_array__()
    categorical = chunked.to_pandas().array
    categories = categorical.categories
    if categorical.ordered:  # each chunk has a dictionary of its own, as after a concat
        orders = [chunk.dictionary.to_pandas().tolist() for chunk in chunked.chunks]
        if (order := only_order(categories.tolist(), orders)) is not None:
            return categorical.reorder_categories(pd.Index(order, dtype=categories.dtype))
        warn_of_lost_order(dictionary.name, categories)
    # The entries of an unordered dictionary may stand in the order of their first use.
    return categorical.reorder_categories(categories.sort_values(), ordered=False)


def only_order(values: list[Any], orders: list[list[Any]]) -> list[Any] | None:
    """The one order of the values that agrees with all `orders`; None if there are more or none."""
    sorter: graphlib.TopologicalSorter[Any] = graphlib.TopologicalSorter()
    for value in values:
        sorter.add(value)
    steps = {step for order in orders for step in itertools.pairwise(order)}
    for lower, higher in steps:
        sorter.add(higher, lower)
    try:
        merged = list(sorter.static_order())
    except graphlib.CycleError:
        return None
    return merged if steps.issuperset(itertools.pairwise(merged)) else None


def warn_of_lost_order(name: Name, values: Collection[Any]) -> None:
    warn(
        f"The parts of {shown(name)} do not settle one order for {listed(values)}, so the column "
        "loses its order. Give it the same pd.CategoricalDtype in every frame."
    )


def narrow_type(dtype: Any) -> Any:
    """np.float32 or np.float16 if the dtype holds such numbers, in any way; otherwise None."""
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    if getattr(dtype, "kind", "") != "f":
        return None
    scalar = getattr(dtype, "numpy_dtype", dtype).type
    return scalar if scalar in NARROW_FLOATS else None


def as_floats(values: Any) -> Floats:
    """A Series, Index or array of numbers as float64, with NaN where they are missing."""
    if isinstance(values.dtype, np.dtype):
        array = np.asarray(values)
    else:
        array = values.to_numpy(dtype=narrow_type(values.dtype) or np.float64, na_value=np.nan)
    if array.dtype.type not in NARROW_FLOATS:
        return array.astype(np.float64, copy=False)
    return _decimals(array.ravel()).reshape(array.shape)


def widened(series: pd.Series) -> pd.Series:
    """Booleans and numbers, also as categories, in 64 bits. Missing values stay NaN or NA."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if dtype.categories.inferred_type in ("string", "bytes") or not len(dtype.categories):
            return series
        categories = pd.Series(dtype.categories).infer_objects()
        if categories.dtype.kind not in "iubf":
            return series
        values = widened(categories).array.take(series.array.codes, allow_fill=True)
        return pd.Series(values, series.index, name=series.name)
    is_numpy = isinstance(dtype, np.dtype)
    if narrow_type(dtype):
        floats = pd.Series(as_floats(series), series.index, name=series.name, copy=False)
        return floats if is_numpy else floats.astype("Float64")
    is_small = dtype.kind in "iub" and dtype.itemsize < 8
    if is_small or (dtype.kind == "u" and not (series >= 2**63).any()):
        return series.astype("int64" if is_numpy else "Int64")
    return series


def with_wide_numbers(frame: pd.DataFrame, left_alone: Collection[Name]) -> pd.DataFrame:
    """A plain frame for a user's function, with its small integers and narrow floats `widened`.

    numpy's own floats stay, since numpy compares them with a typed number in their own precision.
    """
    frame, left_alone = frame.copy(deep=False), set(left_alone)
    for position, (name, dtype) in enumerate(zip(frame.columns, frame.dtypes, strict=True)):
        is_small = dtype.kind in "iu" and dtype.itemsize < 8
        if name not in left_alone and (is_small or isinstance(dtype, pd.ArrowDtype)):
            values = standard_column(frame.iloc[:, position])
            frame.isetitem(position, widened(values) if dtype.kind in "iuf" else values)
    return frame


def as_float(value: Any) -> float:
    """One number of any type as a float."""
    return float(np.format_float_scientific(value) if isinstance(value, NARROW_FLOATS) else value)


def as_label(value: Any) -> float:
    """`as_float` for a label, whose dtype may be lost: `tolist` gives 1.2999999523162842 for 1.3.

    A fraction of that many digits which float32 holds exactly was not typed by anyone.
    """
    number = as_float(value)
    if not abs(number) < 2**23 or float(narrow := np.float32(number)) != number:
        return number
    is_typed = float(f"{number:.{_MOST_TYPED_DIGITS}g}") == number
    return number if is_typed else as_float(narrow)


def printed_label(value: Any) -> Any:
    """`as_label` of a float, and any other label as it is."""
    return as_label(value) if isinstance(value, (float, *NARROW_FLOATS)) else value


def as_thresholds(points: Any, dtype: Any) -> Floats:
    """Numbers that are to be compared with a column of this dtype, as float64.

    `float(df.x.max())` is a float32 value with its dtype lost, and must equal that value still.
    """
    points = as_floats(np.asarray(points))
    if (narrow := narrow_type(dtype)) is None:
        return points
    with np.errstate(over="ignore"):
        rounded = points.astype(narrow)
    return np.where(rounded == points, as_floats(rounded), points)


def thresholds_for(points: Any, frame: pd.DataFrame, name: Name) -> Floats:
    """`as_thresholds` for a frame's column."""
    return as_thresholds(points, standard_column(column(frame, name).iloc[:0]).dtype)


def as_objects(values: pd.Series) -> pd.Series:
    """`astype(object)`, with narrow floats as their decimals."""
    return (widened(values) if narrow_type(values.dtype) else values).astype(object)


def printed_values(values: Any) -> list[Any]:
    """`tolist` of a Series or Index, with narrow floats as their decimals."""
    if narrow_type(values.dtype) is None:
        return values.tolist()
    return as_floats(values).tolist()


def _decimals(values: Any) -> Floats:
    if values.dtype == np.float16:
        codes, distinct = pd.factorize(values.view(np.uint16))
        return _printed(distinct.view(np.float16))[codes]
    if len(values) <= _FEW_VALUES:
        return _printed(values)
    decimals = np.empty(len(values))

    def convert(rows: slice) -> None:
        part, out = values[rows], decimals[rows]
        if shortest_decimals(part, part.view(np.uint32), out):
            is_extreme = np.isnan(out)
            distinct, codes = np.unique(part[is_extreme], return_inverse=True)
            out[is_extreme] = _printed(distinct)[codes]

    in_threads(convert, spans(len(values), _ROWS_AT_ONCE), work=len(values))
    return decimals


def _printed(values: Any) -> Floats:
    return np.array([as_float(value) for value in values])
