"""Reads numbers and yes/no answers from columns of any dtype."""

import decimal
import numbers
import re
from collections.abc import Collection
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, counted, listed, shown
from pandas_survey.frame.attrs import without_attrs
from pandas_survey.frame.values import as_float, as_floats, printed_values
from pandas_survey.kernels.screening import has_special_values
from pandas_survey.kernels.types import Floats, Ints, Mask, Numbers

SAS_ZERO = 16.0**-65  # what pandas reads for 0 from a SAS transport file
_KERNEL_DTYPES = tuple(map(np.dtype, ["float64", "float32", "int64", "int32"]))
_MANY_ROWS = 200_000  # from here on, reading a column once is worth a kernel
_COMMA_NUMBER = re.compile(r"[+-]?[\d. ]*,[\d,.]+")
RECODE_ANSWERS = (
    "Look up what each value means, and with map() give those for yes 1 and those for no 0. Leave "
    "out those for no answer, which then become missing."
)
USE_THE_CODES = (
    "read the file with convert_categoricals=False, and then make the codes for no answer missing"
)
_ANSWERS = {
    **dict.fromkeys(["yes", "y", "true", "1", "1.0"], 1.0),
    **dict.fromkeys(["no", "n", "false", "0", "0.0"], 0.0),
    "": np.nan,
}


def as_text(value: Any) -> Any:
    """Byte strings, as read_sas gives them, decoded; anything else as it is."""
    if not isinstance(value, bytes):
        return value
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def rows_named(series: pd.Series, rows: Mask) -> str:
    """How many rows are marked, and the first of their index labels."""
    count = int(rows.sum())
    labels = series.index[np.flatnonzero(rows)[:5]]
    return f"{counted(count, 'row')} (index {listed(labels, total=count)})"


def is_number(value: Any) -> bool:
    """Whether a value in a column is a number. Booleans and decimals are."""
    return isinstance(value, numbers.Real | decimal.Decimal | np.bool_)


def holds_numbers_as_categories(series: pd.Series) -> bool:
    """Whether a categorical's categories are all numbers, as read_stata makes them."""
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return False
    categories = series.dtype.categories
    return categories.inferred_type != "boolean" and all(map(is_number, categories))


def with_true_zeros(frame: pd.DataFrame, names: Collection[Any] | None = None) -> pd.DataFrame:
    """A shallow copy for a user's expression, with SAS's 5.4e-79 as 0 in these columns, or all."""
    cleaned = without_attrs(frame)
    for position, (name, dtype) in enumerate(zip(frame.columns, frame.dtypes, strict=True)):
        is_category = isinstance(dtype, pd.CategoricalDtype)
        if (names is not None and name not in names) or not (dtype.kind == "f" or is_category):
            continue
        series = cleaned.iloc[:, position]
        if is_category:
            if SAS_ZERO in list(dtype.categories) and 0 not in list(dtype.categories):
                cleaned.isetitem(position, series.cat.rename_categories({SAS_ZERO: 0.0}))
        elif dtype.itemsize == 8 and (is_zero := _floats(series) == SAS_ZERO).any():
            cleaned.isetitem(position, series.mask(is_zero, 0.0))
    cleaned.attrs = frame.attrs
    return cleaned


def reads_as_number(value: Any) -> bool:
    """Whether text would be a number once converted, with a decimal point or comma."""
    text = str(as_text(value)).strip()
    try:
        float(text)
    except ValueError:
        return bool(_COMMA_NUMBER.fullmatch(text))
    return True


def stored_numbers(series: pd.Series) -> Numbers:
    """The column where it lies, if kernels read its dtype; else as floats. Values are unchecked."""
    dtype = getattr(series.dtype, "numpy_dtype", series.dtype)
    if dtype is series.dtype or not series.hasnans:
        for stored in _KERNEL_DTYPES:
            if isinstance(dtype, np.dtype) and dtype == stored:
                return series.to_numpy(dtype=stored)
    return _floats(series, as_stored=True)


def to_numbers(series: pd.Series, *, as_stored: bool = False) -> Floats:
    """The column as float64, with NaN where it is missing. Infinities are refused.

    A float32 is the decimal that it prints as, unless it is wanted `as_stored`.
    """
    values = _floats(series, as_stored=as_stored)
    if series.dtype.kind in "iub":
        return values
    if len(values) >= _MANY_ROWS and not has_special_values(values, SAS_ZERO):
        return values
    if (infinite := np.isinf(values)).any():
        raise SurveyError(
            f"Column {shown(series.name)} is infinite in {rows_named(series, infinite)}. Correct "
            "them, or mark them missing: df.replace([np.inf, -np.inf], np.nan)."
        )
    if (is_sas_zero := values == SAS_ZERO).any():
        values = np.where(is_sas_zero, 0.0, values)
    return values


def to_answers(series: pd.Series) -> Floats:
    """A yes/no column as 1, 0 and NaN. It may hold booleans, 0 and 1, or the words."""
    if series.dtype.kind in "iubf":
        values = to_numbers(series)
        invalid = pd.unique(values[(values != 0) & (values != 1) & ~np.isnan(values)])
    else:
        codes, levels = _distinct(series)
        answers = [_answer(level) for level in levels]
        invalid = [level for level, answer in zip(levels, answers, strict=True) if answer is None]
        values = np.array([*answers, np.nan], dtype=float)[codes]
    if len(invalid):
        _refuse_answers(series, invalid)
    return values


def _refuse_answers(series: pd.Series, invalid: Collection[Any]) -> NoReturn:
    """A mapping is spelt out only for the words. Among other codes, 1 may mean no and 0 nothing."""
    name, (_, levels) = shown(series.name), _distinct(series)
    words = [level for level in levels if not is_number(level) and not reads_as_number(level)]
    known = {word: _answer(word) for word in words if _answer(word) in (0, 1)}
    fix = RECODE_ANSWERS
    if set(known.values()) == {0, 1}:
        mapping = ", ".join(f"{shown(word)}: {answer:g}" for word, answer in known.items())
        fix = (
            f"If these mean no answer, use df[{name}].map({{{mapping}}}), which makes them "
            "missing. Add to it any that means yes or no."
        )
    raise SurveyError(
        f"Column {name} must be yes/no (True/False, 1/0 or those words), but holds "
        f"{listed(invalid)}. {fix}"
    )


def _answer(level: Any) -> float | None:
    """1 for yes, 0 for no, NaN for a blank, and None for what is no answer."""
    if is_number(level):
        return {0.0: 0.0, SAS_ZERO: 0.0, 1.0: 1.0}.get(float(level))
    return _ANSWERS.get(str(as_text(level)).strip().casefold())


def _distinct(series: pd.Series) -> tuple[Ints, list[Any]]:
    """Each row's code, −1 where it is missing, and the values in the order of first use."""
    try:
        codes, levels = pd.factorize(series)
    except TypeError:  # lists, dicts and the like
        codes, levels = pd.factorize(series.astype(str))
    return codes, printed_values(levels)


def _floats(series: pd.Series, *, as_stored: bool = False) -> Floats:
    """The column as float64, with no check for infinities."""
    if series.dtype.kind in "iubf":
        if not as_stored:
            return as_floats(series)
        if isinstance(series.dtype, np.dtype):
            return series.to_numpy().astype(np.float64, copy=False)
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    codes, levels = _distinct(series)
    if non_numbers := [level for level in levels if not is_number(level)]:
        if all(_answer(level) is not None and not reads_as_number(level) for level in levels):
            return to_answers(series)  # value labels such as Yes and No
        refuse_text(series, non_numbers)
    return np.array([*map(as_float, levels), np.nan])[codes]


def refuse_text(series: pd.Series, values: list[Any]) -> NoReturn:
    """Explain why `values`, found in the column, are not numbers."""
    name = shown(series.name)
    values = [as_text(value) for value in values[:1000]]
    words = [value for value in values if not reads_as_number(value)]
    commas = [value for value in values if _COMMA_NUMBER.fullmatch(str(value).strip())]
    if commas:
        raise SurveyError(
            f"Column {name} holds text with decimal commas or thousands separators, such as "
            f"{listed(commas[:3])}. Read the file with decimal=',' or thousands=','."
        )
    if not words:
        raise SurveyError(
            f"Column {name} holds numbers as text, such as {listed(values[:3])}. Convert it with "
            f"pd.to_numeric(df[{name}]), and make any codes for no answer missing."
        )
    if isinstance(series.dtype, pd.CategoricalDtype):
        fix = f"If they are value labels, {USE_THE_CODES}."
    elif len(words) < len(values):
        fix = "If these mean a missing value, read the file with na_values=."
    else:
        fix = "Give each its number with map(), and leave out those that mean no answer."
    raise SurveyError(
        f"Column {name} must hold numbers, but holds {listed(words[:3])}. {fix} For shares of "
        "categories, use proportion()."
    )
