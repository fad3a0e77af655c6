"""Builds a verb's new frame without copying the columns it leaves alone."""

from collections.abc import Sequence

import pandas as pd

from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Floats

COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def with_columns(
    frame: pd.DataFrame,
    values: Floats | None,
    names: Sequence[Name],
    drop: Sequence[Name],
    attrs: dict[str, str],
) -> pd.DataFrame:
    """`frame` less `drop`, plus the rows of `values` as columns, with `attrs` added to its own."""
    result = frame.copy(deep=False)
    for name in drop:  # `del` splits a block where `drop` would copy it
        if name in result.columns:
            del result[name]
    if values is not None:
        if (depth := frame.columns.nlevels) > 1:
            names = [stacked_name(name, depth) for name in names]
        labels = result.columns.append(pd.Index(names, tupleize_cols=depth > 1))
        result = _side_by_side(result, pd.DataFrame(values.T, index=frame.index, copy=False))
        result.columns = labels.set_names(frame.columns.names)
    result.attrs = {**frame.attrs, **attrs}
    return result


def stacked_name(name: Name, depth: int) -> Name:
    """A plain name as pandas files it under columns with several levels."""
    return name if isinstance(name, tuple) else (name, *[""] * (depth - 1))


def _side_by_side(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    """Both frames' columns, with no copy."""
    if COPY_ON_WRITE:
        return pd.concat([left, right], axis=1)
    # On pandas 2, concat copies all float columns into one block, and adding columns one by one
    # makes pandas warn of fragmentation ever after. These internals are the same in 2.2 and 2.3.
    axes = [pd.RangeIndex(left.shape[1] + right.shape[1]), left.index]
    blocks = left._mgr.concat_horizontal([left._mgr, right._mgr], axes)
    return pd.DataFrame._from_mgr(blocks, axes)
