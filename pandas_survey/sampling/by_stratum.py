"""Reads an argument that is one number, or one number for each stratum."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, is_real, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Label, groups_named, locate, plain_label, plain_labels
from pandas_survey.frame.names import has_column
from pandas_survey.kernels.types import Floats, Ints

ByStratum: TypeAlias = float | Mapping[Any, float] | pd.Series | pd.DataFrame
_MOST_UNITS = 2**53  # up to here, floats hold every whole number


def counts_by_stratum(option: str, given: ByStratum, strata: pd.DataFrame) -> Ints:
    """A whole number of at least 1 for each of the strata, whose labels are given."""
    values = numbers_by_stratum(option, given, strata)
    if (is_zero := values == 0).any() and not is_real(given):
        raise SurveyError(
            f"{option}= is 0 for {groups_named(strata, is_zero)}. A stratum with no sample would "
            "be missing from every estimate. Give it at least 1, or remove its rows from the frame."
        )
    if (is_wrong := (values < 1) | (values % 1 != 0)).any():
        where = "" if is_real(given) else f" for {groups_named(strata, is_wrong)}"
        advice = " To share a total among strata in whole numbers, use allocate()."
        raise SurveyError(
            f"{option}= counts units, so it must be a whole number of at least 1, but is "
            f"{values[is_wrong][0]:g}{where}.{advice if option == 'n' else ''}"
        )
    return np.minimum(values, _MOST_UNITS).astype(np.int64)


def numbers_by_stratum(option: str, given: ByStratum, strata: pd.DataFrame) -> Floats:
    """A finite number for each of the strata. A stratum that the frame lacks may only have 0."""
    if is_real(given):
        return np.full(len(strata), _finite(option, [given])[0])
    if not isinstance(given, Mapping | pd.Series | pd.DataFrame):
        raise SurveyError(
            f"{option}={shown(given)} must be a number, or give one for each stratum by its "
            f"label, as in {option}={{'north': 20, 'south': 30}}."
        )
    if strata.shape[1] == 0:
        raise SurveyError(f"{option}= has a number for each stratum, so it needs strata= too.")
    labels, entries = _entries(option, given, list(strata.columns))
    values, known = _finite(option, entries), plain_labels(strata)
    position = locate(labels, known)
    if (is_unknown := (position < 0) & (values != 0)).any():
        raise SurveyError(
            f"{option}= names {listed(labels[i] for i in np.flatnonzero(is_unknown))}, which the "
            f"frame lacks; it has {groups_named(strata, slice(None))}. Correct the labels."
        )
    times_named = np.bincount(position[position >= 0], minlength=len(strata))
    if (times_named > 1).any():
        raise SurveyError(
            f"{option}= names {groups_named(strata, times_named > 1)} more than once. Give one "
            "number for each stratum, and name all the columns that form the strata in strata=."
        )
    if (times_named == 0).any():
        advice = ", or remove the rows of those that are out of scope" if option == "n" else ""
        raise SurveyError(
            f"{option}= has no number for {groups_named(strata, times_named == 0)}. Give one for "
            f"every stratum{advice}."
        )
    return values[locate(known, labels)]


def _entries(option: str, given: Any, names: list[Any]) -> tuple[list[Label], list[Any]]:
    """The labels that were given, and their values."""
    if isinstance(given, pd.DataFrame):
        if lacking := [name for name in [*names, option] if not has_column(given, name)]:
            raise SurveyError(
                f"The table in {option}= lacks {listed(lacking)}. It needs the columns of the "
                f"strata, and the column {option!r}."
            )
        table = Columns(given)
        labels = pd.DataFrame({j: table.series(name).array for j, name in enumerate(names)})
        return plain_labels(labels), table.series(option).tolist()
    if isinstance(given, pd.Series) and len(names) > 1 and set(given.index.names) == set(names):
        given = given.reorder_levels(names)
    pairs = list(given.items())
    return [plain_label(label) for label, _ in pairs], [value for _, value in pairs]


def _finite(option: str, values: list[Any]) -> Floats:
    if wrong := [value for value in values if not (is_real(value) and abs(value) < np.inf)]:
        raise SurveyError(f"{option}= holds {listed(wrong)}. Give finite numbers.")
    return np.array(values, dtype=float)
