"""Finds the people of one wave's file in the file of an earlier wave."""

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name
from pandas_survey.frame.numbers import SAS_ZERO, as_text
from pandas_survey.frame.values import as_floats
from pandas_survey.kernels.matching import match_unique
from pandas_survey.kernels.types import Ints, Mask


def earlier_rows(now: Columns, earlier: Columns, person: list[Name], is_weighted: Mask) -> Ints:
    """Each row's position in the earlier frame, or −1. There, only weighted rows need an id."""
    if len(person) == 1:
        rows = _matched_integers(now.series(person[0]), earlier.series(person[0]))
        if rows is not None:
            return rows
    both = {name: _on_one_dtype(now.series(name), earlier.series(name)) for name in person}
    key = Columns(pd.DataFrame(both, copy=False)).key(person, ids=True)
    codes_now, codes_earlier = key.codes[: len(now)], key.codes[len(now) :]
    if (codes_now < 0).any():
        now.require_key(person, None, "Every person needs an identifier, newcomers too.", ids=True)
    if ((codes_earlier < 0) & is_weighted).any():
        fix = "In the earlier frame, everyone with a weight needs an identifier."
        earlier.require_key(person, is_weighted, fix, ids=True)
    for which, codes in (("This frame", codes_now), ("The earlier frame", codes_earlier)):
        if (is_repeated := np.bincount(codes + 1, minlength=len(key) + 1)[1:] > 1).any():
            raise SurveyError(
                f"{which} has several rows for {groups_named(key.labels, is_repeated)}. Keep one "
                "row for each person of one wave. If people are numbered within households, pass "
                "the original household and the number together, as a list."
            )
    row_of = np.full(len(key) + 1, -1, dtype=np.int32)
    row_of[codes_earlier] = np.arange(len(earlier), dtype=np.int32)
    rows = row_of[codes_now]
    is_gone = np.ones(len(earlier), dtype=bool)
    is_gone[rows[rows >= 0]] = False
    is_unmatched = np.concatenate([rows < 0, is_gone])
    _refuse_lookalikes(pd.DataFrame(both)[is_unmatched], len(now))
    return rows


def _refuse_lookalikes(unmatched: pd.DataFrame, rows_now: int) -> None:
    """Text that was padded in one file only would turn stayers into leavers and newcomers."""
    if all(dtype.kind in "iuf" for dtype in unmatched.dtypes):
        return
    unmatched = unmatched.dropna()
    text = unmatched.astype("string")
    bare = pd.MultiIndex.from_arrays(
        [values.str.strip().str.lstrip("0").str.casefold() for _, values in text.items()]
    )
    is_now = unmatched.index < rows_now
    if (is_alike := bare[is_now].isin(bare[~is_now])).any():
        examples = [" ".join(row) for row in text[is_now][is_alike].head(3).to_numpy()]
        raise SurveyError(
            f"In {listed(unmatched.columns)}, {is_alike.sum():,} identifiers such as "
            f"{listed(examples)} differ from earlier ones only in leading zeros, spaces or case. "
            "Write them alike in both frames."
        )


def _matched_integers(now: pd.Series, earlier: pd.Series) -> Ints | None:
    """The usual case, quickly. None unless both are plain integers with no repeat."""
    if not all(isinstance(s.dtype, np.dtype) and s.dtype.kind == "i" for s in (now, earlier)):
        return None
    ids = np.concatenate([earlier.to_numpy(), now.to_numpy()], dtype=np.int64)
    slots = np.zeros(1 << (len(ids) * 3 // 2).bit_length(), np.int32)
    is_dense, rows = int(ids.max()) - int(ids.min()) < len(slots), np.empty(len(now), np.int32)
    return rows if match_unique(ids.view(np.uint64), len(earlier), is_dense, slots, rows) else None


def _on_one_dtype(now: pd.Series, earlier: pd.Series) -> pd.Series:
    """Both columns, one under the other, so that 7, 7.0 and "007" are one person."""
    sides = [_plain(now), _plain(earlier)]
    if any(side.dtype.kind in "iuf" for side in sides):
        sides = [_as_numbers(side) for side in sides]
    return pd.concat(sides, ignore_index=True)


def _plain(series: pd.Series) -> pd.Series:
    """Categories and objects as the numbers or text that they are."""
    if series.dtype.kind in "iuf":
        return series
    values = series.astype(object)
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind in ("integer", "floating", "mixed-integer-float"):
        return values.astype("Int64" if kind == "integer" else float)
    return values.map(as_text) if kind == "bytes" else values


def _as_numbers(series: pd.Series) -> pd.Series:
    name = shown(series.name)
    if series.dtype.kind in "iu":
        return series.astype("Int64")
    if series.dtype.kind == "f":
        values = as_floats(series)
        exact_below = 2.0**24 if series.dtype.itemsize == 4 else 2.0**53
        if (np.abs(values) >= exact_below).any():
            raise SurveyError(
                f"Column {name} holds identifiers as {series.dtype}, which cannot tell numbers "
                f"from {exact_below:,.0f} up apart. Read it as integers or as text in both frames."
            )
        numbers = pd.Series(np.where(values == SAS_ZERO, 0, values))
        return numbers.astype("Float64" if (numbers % 1 > 0).any() else "Int64")
    text = series.astype("string").str.strip().replace("", pd.NA)
    digits = text.str.extract(r"^(-?\d{1,18})(?:\.0*)?$", expand=False)
    if (is_other := digits.isna() & text.notna()).any():
        raise SurveyError(
            f"Column {name} holds numbers in one frame, and in the other text such as "
            f"{listed(text[is_other].head(3))}. Give it one type in both."
        )
    return pd.Series([None if pd.isna(one) else int(one) for one in digits], dtype="Int64")
