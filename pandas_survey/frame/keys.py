"""Turns label columns into sorted integer codes."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.frame.numbers import SAS_ZERO, as_text, is_number
from pandas_survey.frame.values import (
    as_floats,
    as_label,
    narrow_type,
    printed_label,
    standard_column,
)
from pandas_survey.kernels.codes import is_nested, pair_up, rank_in_range, renumber
from pandas_survey.kernels.types import Ints, Mask

_MANY_ROWS = 100_000  # from here on, looking for nested keys is worth a kernel
Label = tuple[Any, ...]  # one plain value for each key column


@dataclass(frozen=True)
class Key:
    """The groups that one or more columns form, in the order that groupby sorts them."""

    codes: Ints  # (rows,) int32; −1 where any of the columns is missing
    labels: pd.DataFrame  # (groups, columns), in the columns' own dtypes

    def __len__(self) -> int:
        return len(self.labels)


def single_key(series: pd.Series, *, blank_is_missing: bool = False) -> Key:
    """The groups that one column forms."""
    codes, levels = _factorize(standard_column(series))
    if levels.dtype.kind == "f":
        codes, levels = _without_widened_twins(codes, levels)
        if (is_sas_zero := np.asarray(levels == SAS_ZERO)).any():
            codes, levels = _recoded(codes, levels.where(~is_sas_zero, 0.0))
    elif levels.dtype.kind in "OSU":
        values = levels.tolist()
        if any(isinstance(value, bytes) for value in values):
            codes, levels = _recoded(codes, pd.Index([as_text(value) for value in values]))
            values = levels.tolist()
        if blank_is_missing:
            is_blank = [isinstance(value, str) and not value.strip() for value in values]
            if any(is_blank):
                codes, levels = _recoded(codes, levels.where(~np.array(is_blank)))
        _warn_of_lookalikes(series.name, levels.tolist())
    return Key(codes, _table([levels], [series.name]))


def combined_key(keys: Sequence[Key], rows: int) -> Key:
    """The groups that several keys form together. No key at all makes one group."""
    if not keys:
        return Key(np.zeros(rows, np.int32), pd.DataFrame(index=range(1)))
    key = keys[0]
    for next_key in keys[1:]:
        codes, present = _pairs(key, next_key)
        groups_so_far, next_groups = np.divmod(present, max(len(next_key), 1))
        parts = [key.labels.iloc[groups_so_far, j] for j in range(key.labels.shape[1])]
        parts.append(next_key.labels.iloc[next_groups, 0])
        key = Key(codes, _table(parts, [*key.labels.columns, *next_key.labels.columns]))
    return key


def _pairs(outer: Key, inner: Key) -> tuple[Ints, Ints]:
    """Each row's code among the pairs that occur, and those pairs, as `pair_up` numbers them."""
    width, outer_of = len(inner), np.full(len(inner), -1, dtype=np.int32)
    is_large = len(inner.codes) >= max(_MANY_ROWS, 8 * width)
    if is_large and is_nested(outer.codes, inner.codes, outer_of):  # as PSUs are in strata
        ranks, present = compact(
            pair_up(outer_of, np.arange(width, dtype=np.int32), width), len(outer) * width
        )
        if np.array_equal(ranks, np.arange(width)):
            return inner.codes, present
        codes = np.empty(len(inner.codes), np.int32)
        renumber(inner.codes, ranks, codes)
        return codes, present
    return compact(pair_up(outer.codes, inner.codes, width), len(outer) * width)


def compact(values: Ints, size: int, low: int = 0) -> tuple[Ints, Ints]:
    """Ranks of whole numbers in [low, low + size), −1 for those below, and the distinct numbers."""
    if size <= 4 * len(values) + 1024:  # a table of the whole range then beats hashing
        ranks, codes = np.zeros(size, np.int32), np.empty(len(values), np.int32)
        rank_in_range(values.astype(np.int64, copy=False), low, ranks, codes)
        return codes, np.flatnonzero(ranks >= 0) + low
    codes, present = pd.factorize(values, sort=True)
    n_below = int(np.searchsorted(present, low))
    return np.maximum(codes - n_below, -1).astype(np.int32), present[n_below:]


def plain(value: Any) -> Any:
    """A label as JSON holds it, the same whatever dtype carried it: 3, 3.0 and Int8 3 are one."""
    if isinstance(value, str):
        return str(value)
    if is_number(value):
        number = as_label(value)
        if number == SAS_ZERO:
            return 0
        return int(value) if number.is_integer() else number
    if isinstance(value, datetime.date | np.datetime64):
        return pd.Timestamp(value).isoformat()
    return str(as_text(value))


def plain_labels(labels: pd.DataFrame) -> list[Label]:
    """Each row of a table of labels as a tuple of plain values."""
    if labels.shape[1] == 0:
        return [()] * len(labels)
    parts = [labels.iloc[:, j] for j in range(labels.shape[1])]
    return list(zip(*map(_plain_values, parts), strict=True))


def _plain_values(labels: pd.Series) -> list[Any]:
    """A missing label is None, which equals itself as NaN does not."""
    if labels.hasnans:
        pairs = zip(labels.tolist(), labels.isna(), strict=True)
        return [None if is_missing else plain(label) for label, is_missing in pairs]
    return labels.tolist() if labels.dtype.kind in "iu" else list(map(plain, labels.tolist()))


def plain_label(value: Any) -> Label:
    """A label that a user wrote, alone or as a tuple."""
    return tuple(map(plain, value)) if isinstance(value, tuple | list) else (plain(value),)


def locate(labels: Iterable[Label], known: Iterable[Label]) -> Ints:
    """Where each label stands among the known ones, or −1."""
    labels, position = list(labels), {label: i for i, label in enumerate(known)}
    found = np.array([position.get(label, -1) for label in labels], dtype=np.int32)
    lost = [i for i in np.flatnonzero(found < 0).tolist() if float in map(type, labels[i])]
    if lost:  # frames stored by release 0.2.0 have 1.2999999523162842 for a float32's 1.3
        position = {tuple(map(printed_label, label)): i for label, i in position.items()}
        found[lost] = [position.get(labels[i], -1) for i in lost]
    return found


def lookup(values: Any, codes: Ints, missing: Any = -1) -> Any:
    """`values[codes]`, with `missing` where the code is −1."""
    values = np.asarray(values)
    return np.append(values, np.array(missing, dtype=values.dtype))[codes]


def varies_within(values: Any, groups: Ints, count: int, tolerance: float = 1e-9) -> Mask:
    """Which of the groups hold more than one value, beyond rounding. Two NaNs are one value."""
    one_per_group = np.zeros(count + 1, dtype=values.dtype)
    one_per_group[groups] = values
    group_values = one_per_group[groups]
    differs = values != group_values
    if values.dtype.kind == "f" and differs.any():
        differs = ~np.isclose(values, group_values, rtol=tolerance, atol=0, equal_nan=True)
    return np.bincount(groups[differs & (groups >= 0)], minlength=count) > 0


def groups_named(labels: pd.DataFrame, which: Any) -> str:
    """The first few of the groups that a mask or positions pick, for a message."""
    picked = labels.iloc[which]
    if labels.shape[1] == 0:
        return "the whole sample"
    names = ", ".join(map(str, labels.columns))
    return f"{names} = {listed(plain_labels(picked.head(5)), total=len(picked))}"


def _factorize(series: pd.Series) -> tuple[Ints, pd.Index]:
    """Each row's code, −1 where it is missing, and the sorted levels that occur."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes, present = compact(series.array.codes, len(dtype.categories))
        return codes, pd.CategoricalIndex(pd.Categorical.from_codes(present, dtype=dtype))
    if dtype.kind == "i" and len(series) and (isinstance(dtype, np.dtype) or not series.hasnans):
        values = series.to_numpy(dtype=np.int64)
        low = int(values.min())
        codes, present = compact(values, int(values.max()) - low + 1, low)
        return codes, pd.Index(present).astype(dtype)
    if narrow_type(dtype) is np.float16:  # pandas has no index of these
        series = pd.Series(as_floats(series), name=series.name)
    try:
        codes, levels = pd.factorize(series)
        ranks, levels = pd.factorize(levels, sort=True)
    except (TypeError, NotImplementedError) as error:  # Arrow raises the second, as for lists
        raise SurveyError(
            f"Column {shown(series.name)} holds values that cannot be sorted as labels ({error}). "
            "Give it one type, for example with astype('string')."
        ) from error
    if levels.dtype.kind == "f" and (nan := np.isnan(levels.to_numpy(dtype=float))).any():
        return _recoded(lookup(ranks, codes), levels.where(~nan))  # Arrow's NaN is not its null
    return lookup(ranks.astype(np.int32), codes), levels


def _without_widened_twins(codes: Ints, levels: pd.Index) -> tuple[Ints, pd.Index]:
    """After a concat of float32 with float64, 1.2999999523162842 and 1.3 are one label."""
    values = levels.to_numpy(dtype=float, copy=True)
    with np.errstate(over="ignore"):
        narrow = values.astype(np.float32)
    is_close = narrow[1:] == narrow[:-1]
    suspects = np.flatnonzero(np.append(is_close, False) | np.append(False, is_close))
    suspects = suspects[narrow[suspects] == values[suspects]]
    decimals = np.array([as_label(value) for value in values[suspects]])
    is_twin = (decimals != values[suspects]) & np.isin(decimals, values)
    if not is_twin.any():
        return codes, levels
    values[suspects[is_twin]] = decimals[is_twin]
    return _recoded(codes, pd.Index(values, dtype=levels.dtype))


def _recoded(codes: Ints, levels: pd.Index) -> tuple[Ints, pd.Index]:
    """Codes and levels after some levels were changed, merged or made missing."""
    ranks, levels = pd.factorize(levels, sort=True)
    return lookup(ranks.astype(np.int32), codes), levels


def _table(parts: Sequence[Any], names: Sequence[Any]) -> pd.DataFrame:
    """Columns side by side, in their own dtypes. Names may repeat, or be tuples."""
    table = pd.DataFrame(
        {j: pd.Series(part.array, dtype=part.dtype) for j, part in enumerate(parts)}
    )
    table.columns = pd.Index(names, dtype=object, tupleize_cols=False)
    return table


def _warn_of_lookalikes(name: Any, levels: list[Any]) -> None:
    folded = [" ".join(str(level).split()).casefold() for level in levels]
    if len(set(folded)) < len(folded):
        alike = pd.Series(levels, index=folded, dtype=object)
        alike = alike[alike.index.duplicated(keep=False)].sort_index(kind="stable")
        warn(
            f"Column {shown(name)} has labels that differ only by case, spaces or type, and they "
            f"count as different groups: {listed(alike, 6)}. If they are the same, clean them with "
            "astype('string').str.strip().str.lower()."
        )
