"""What reports and plots read from a table of estimates, which may be flagged or stacked.

The labels of one estimate's table are its columns before `estimate`. But `pd.concat` puts a later
table's new keys last, leaves gaps where a table lacks a key, and puts its `keys=` in the index.
"""

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, listed
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Mask

NO_KEY = ""  # the label of a row whose own table did not have that key
_SIZES = ("n", "dof", "df")
_RESULTS = (
    *("direct", "se", "ci_low", "ci_high", "cv", "deff", "mse", "gamma", "statistic", "pvalue"),
    *("n_category", "missing_information", "flag", "flag_reason", *_SIZES),
)
_POINTS = ("q", "at")


def flags_of(table: pd.DataFrame) -> pd.Series:
    """Each row's flag, or "". A `flag` before `estimate` is a key of that name."""
    if "flag" not in _later_columns(table):
        return pd.Series("", table.index, dtype=object)
    return table["flag"].astype(object).where(table["flag"].notna(), "")


def is_suppressed(table: pd.DataFrame) -> Mask:
    return (flags_of(table) == "suppress").to_numpy(dtype=bool)


def published(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its index's labels as columns, and no number that `flag` suppressed."""
    if not isinstance(table, pd.DataFrame) or "estimate" not in table.columns:
        raise SurveyError("This takes a table with a column 'estimate', such as mean() gives.")
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()].unique()
        raise SurveyError(
            f"The table has {listed(repeated)} twice. Stack tables one under another, with "
            "pd.concat([first, second])."
        )
    numbers, hidden = table.copy(), is_suppressed(table)
    for position, (name, values) in enumerate(_index_labels(table).items()):
        numbers.insert(position, name, values)
    if hidden.any():
        kept = [*_later_keys(numbers), *_SIZES]
        direct = ["direct"] if {"direct", "mse"} <= set(table.columns) else []
        for name in [*direct, "estimate", *_later_columns(table)]:
            is_number = table[name].infer_objects().dtype.kind in "iuf"
            if name in ("estimate", "ci_low", "ci_high") or (is_number and name not in kept):
                numbers[name] = numbers[name].astype(float).mask(hidden)
    return numbers


def labels_first(table: pd.DataFrame) -> pd.DataFrame:
    """The table with all its labels before `estimate`, and NO_KEY in the gaps of a stack."""
    keys = [*table.columns[: table.columns.get_loc("estimate")], *_later_keys(table)]
    ordered = table[[*keys, *(name for name in table.columns if name not in keys)]].copy()
    for name in keys:
        if table[name].hasnans and (gaps := _gaps(table, keys, name)).any():
            values = table[name].astype(object).to_numpy(copy=True)
            if _are_whole(table[name]):  # the gaps made floats of them
                values[table[name].notna()] = [int(value) for value in table[name].dropna()]
            values[gaps] = NO_KEY
            ordered[name] = pd.Series(values, table.index, dtype=object)
    return ordered


def _later_columns(table: pd.DataFrame) -> list[Name]:
    return list(table.columns[table.columns.get_loc("estimate") + 1 :])


def _index_labels(table: pd.DataFrame) -> dict[Name, pd.Index]:
    """The index's levels, but for row numbers. Those with no name get a blank one."""
    index, labels = table.index, {}
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        is_row_number = name is None and level == index.nlevels - 1 and values.dtype.kind in "iu"
        title = " " * (level + 1) if name is None else name
        if not is_row_number and title not in table.columns:
            labels[title] = values
    return labels


def _later_keys(table: pd.DataFrame) -> list[Name]:
    """The columns after `estimate` that only some rows have, or that tell rows apart."""
    first = list(table.columns[: table.columns.get_loc("estimate")])
    others = [name for name in _later_columns(table) if name not in _RESULTS]
    others = [name for name in others if table[name].map(pd.api.types.is_hashable).all()]
    is_unclear = _distinct(table, first) < len(table) or table[first].isna().any(axis=None)
    keys = [
        name
        for name in others
        if 0 < table[name].count() < len(table)
        and (is_unclear or name in _POINTS or table[name].dtype.kind != "f")
    ]
    for name in sorted(others, key=lambda name: table[name].dtype.kind == "f"):
        is_measure = table[name].dtype.kind == "f" and not _are_whole(table[name])
        if is_measure and table[name].is_unique:
            continue
        if _distinct(table, [*first, *keys, name]) > _distinct(table, [*first, *keys]):
            keys.append(name)
    return keys


def _distinct(table: pd.DataFrame, keys: list[Name]) -> int:
    return int((~_codes(table, keys).duplicated()).sum()) if keys else 1


def _codes(table: pd.DataFrame, keys: list[Name]) -> pd.DataFrame:
    """(rows, keys), with −1 for a missing value."""
    return pd.DataFrame({j: pd.factorize(table[name])[0] for j, name in enumerate(keys)})


def _are_whole(column: pd.Series) -> bool:
    return column.dtype.kind == "f" and bool((column.dropna() % 1 == 0).all())


def _gaps(table: pd.DataFrame, keys: list[Name], name: Name) -> Mask:
    """The rows whose own table lacked a key, as against the missing group of `dropna=False`.

    That group follows the other groups of its table. So missing values are a gap from the row at
    which another table starts, until the key has a value again.
    """
    is_missing = table[name].isna().to_numpy()
    if name in (*_POINTS, "direct"):
        return is_missing
    starts = _table_starts(table, keys, name) & is_missing
    runs = np.cumsum(~is_missing)
    return pd.Series(starts).groupby(runs).cummax().to_numpy(dtype=bool)


def _table_starts(table: pd.DataFrame, keys: list[Name], name: Name) -> Mask:
    """Among the rows that lack the key `name`, those at which another table seems to start."""
    has_key, later = table[name].notna().to_numpy(), keys[table.columns.get_loc("estimate") :]
    has_later = table[later].notna().to_numpy(dtype=bool)
    starts = np.append(name in later, (has_later[1:] & ~has_later[:-1]).any(axis=1))
    if (row_numbers := table.index.get_level_values(-1)).has_duplicates:
        starts |= np.asarray(row_numbers == 0, dtype=bool)
    if "variable" in keys:
        starts |= ~table["variable"].isin(table["variable"][has_key]).to_numpy()
    if "n" in table.columns and table["n"].dtype.kind in "iuf":  # the groups together, overall
        others = _codes(table, [key for key in keys if key != name])
        n = table["n"].to_numpy(dtype=float, na_value=np.nan)
        by_others = pd.Series(n * has_key).groupby([np.zeros(len(n)), *others.to_numpy().T])
        starts |= (n > 0) & (n == by_others.transform("sum").to_numpy())
    return starts
