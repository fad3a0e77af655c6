"""Reads a `where` argument."""

import inspect
import re
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, did_you_mean, warn
from pandas_survey.frame.attrs import without_attrs
from pandas_survey.frame.names import Name
from pandas_survey.frame.numbers import holds_numbers_as_categories, with_true_zeros
from pandas_survey.kernels.types import Mask

Where: TypeAlias = Any  # a query string, a boolean mask, or a callable that returns one
_USE_A_CALLABLE = "Pass a query or a callable, such as where=lambda d: d.age >= 16."
_SAMPLED_ROWS = 2_000
_MOST_CATEGORIES = 50  # a numeric column with more values counts as continuous


def where_mask(frame: pd.DataFrame, where: Where) -> Mask:
    """The rows that `where` keeps. As in `query`, a missing answer leaves the row out."""
    if where is None:
        return np.ones(len(frame), dtype=bool)
    if isinstance(where, str):
        mask = evaluate(frame, where, callers_variables())
    else:
        mask = where(with_true_zeros(frame)) if callable(where) else where
    if isinstance(mask, pd.Series):
        was_made_elsewhere = mask is where
        mask = _aligned(frame, mask, was_made_elsewhere=was_made_elsewhere)
    if isinstance(mask, dict | set) or np.ndim(mask) != 1 or len(mask) != len(frame):
        raise SurveyError(
            f"where= must give one True or False for each of the {len(frame):,} rows. Pass a query "
            "string, a boolean mask or a callable."
        )
    mask = pd.Series(mask)
    if len(mask) and pd.api.types.infer_dtype(mask, skipna=True) not in ("boolean", "empty"):
        raise SurveyError(
            f"where= gives {mask.dtype} values, not True and False. Write a comparison, such as "
            "where='adult == 1'."
        )
    return mask.to_numpy(dtype=bool, na_value=False)


def columns_named(query: str, frame: Any) -> list[Name]:
    """The columns whose names occur in a query."""
    return [
        name
        for name in frame.columns
        if str(name) in query and re.search(rf"(?<![\w@]){re.escape(str(name))}(?!\w)", query)
    ]


def evaluate(frame: pd.DataFrame, query: str, variables: dict[str, Any]) -> Any:
    """A query's value, on the numbers that the columns stand for."""
    named = columns_named(query, frame)
    if (mask := _on_plain_columns(frame, query, named)) is not None:
        return mask
    frame = with_true_zeros(without_attrs(frame), named)
    for name in named:
        is_one_column = frame[name].ndim == 1
        if is_one_column and holds_numbers_as_categories(frame[name]) and ".cat" not in query:
            frame[name] = pd.to_numeric(frame[name].astype(object))
    try:
        return frame.eval(query, local_dict=variables, global_dict={}, engine="python")
    except NameError as error:
        name = str(error).split("'")[1]
        hint = did_you_mean(name, frame.columns)
        raise SurveyError(f"where={query!r} names {name!r}, which is unknown. {hint}") from error
    except Exception as error:
        raise SurveyError(
            f"where={query!r} cannot be evaluated: {error}. Write it as for DataFrame.query, with "
            "backticks around names that hold spaces."
        ) from error


def _on_plain_columns(frame: pd.DataFrame, query: str, named: list[Name]) -> Any:
    """The value of a query that needs only some columns as they are, or else None.

    `DataFrame.eval` first makes a Series of every column, and of the index.
    """
    if not named or "@" in query or "`" in query:
        return None
    try:
        columns = with_true_zeros(pd.DataFrame({name: frame[name] for name in named}, copy=False))
        if any(holds_numbers_as_categories(columns[name]) for name in named):
            return None
        resolvers = [{name: columns[name] for name in named}]
        return pd.eval(query, engine="python", local_dict={}, global_dict={}, resolvers=resolvers)
    except Exception:  # the whole frame may know more names, and its error is the one to report
        return None


def callers_variables() -> dict[str, Any]:
    """The variables of the user's code, which a query reaches as @name."""
    caller = inspect.currentframe()
    while caller and caller.f_globals.get("__name__", "").startswith("pandas_survey."):
        caller = caller.f_back
    return {**caller.f_globals, **caller.f_locals} if caller else {}


def _aligned(frame: pd.DataFrame, mask: pd.Series, *, was_made_elsewhere: bool) -> pd.Series:
    """The mask in the frame's order, with a warning if its labels seem to name other rows."""
    index = frame.index
    if mask.index.is_(index):
        return mask
    may_be_renumbered = len(mask) > len(index) and index.equals(pd.RangeIndex(len(index)))
    if not mask.index.equals(index):
        if not (mask.index.is_unique and index.isin(mask.index).all()):
            raise SurveyError(
                f"The index of the where= mask does not match the frame's. {_USE_A_CALLABLE}"
            )
        mask = mask.reindex(index)
    if not was_made_elsewhere:
        return mask
    follows = _follows_its_column(frame, mask)
    if follows is False or (follows is None and may_be_renumbered):
        warn(
            "The where= mask was made on another frame, and its index labels may name other rows "
            f"in this one, as after reset_index() or a merge. {_USE_A_CALLABLE}"
        )
    return mask


def _follows_its_column(frame: pd.DataFrame, mask: pd.Series) -> bool | None:
    """A mask such as d.age >= 16 is named after its column, and should follow from its values.

    None if that cannot be told. A few categories can fit a mask by chance, so they never give True.
    """
    if mask.name is None or mask.name not in frame.columns or frame[mask.name].ndim != 1:
        return None
    rows = slice(None, None, len(frame) // _SAMPLED_ROWS + 1)
    column, answers = frame[mask.name].iloc[rows], mask.iloc[rows].astype("string").fillna("")
    if column.dtype.kind not in "iuf" or column.nunique() <= _MOST_CATEGORIES:
        is_mixed = answers.groupby(column.astype(str).to_numpy()).nunique() > 1
        return False if is_mixed.any() else None
    in_order = answers.to_numpy()[np.argsort(column.to_numpy(float, na_value=np.nan))]
    changes, share = np.count_nonzero(in_order[1:] != in_order[:-1]), (answers == "True").mean()
    # If a share p is True, unrelated answers change between neighbours with the chance 2p(1 − p).
    if changes > max(1.6 * share * (1 - share) * len(in_order), 20):
        return False
    return True if changes <= 3 else None  # a range of values, and the missing ones
