"""Turns wide choice data, with one row per case, into long."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.storage import stored_design
from pandas_survey.errors import SurveyError, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.concatenation import on_one_dtype
from pandas_survey.frame.keys import Key, groups_named, locate, lookup, plain_label, plain_labels
from pandas_survey.frame.names import Name, has_column
from pandas_survey.frame.output import of_same_class, with_column
from pandas_survey.frame.values import printed_values
from pandas_survey.kernels.types import Ints, Mask


def choices_to_long(
    columns: Columns,
    choice: Name,
    *,
    varying: Mapping[str, str],
    alternatives: Sequence[Any] | None,
    available: str | None,
    case: Name | None,
) -> pd.DataFrame:
    frame, choices = columns.frame, columns.key([choice])
    if stored_design(frame):
        raise SurveyError(
            "This frame has a design, which cannot follow rows that are repeated. Call "
            "choices_to_long() first, and declare the design on its result."
        )
    labels = (
        printed_values(choices.labels.iloc[:, 0]) if alternatives is None else list(alternatives)
    )
    chosen = _chosen_positions(choices, labels)
    if not isinstance(varying, Mapping):
        raise SurveyError(
            "varying= must map each new column to the pattern of its wide columns, as in "
            "{'cost': 'cost_{}'}."
        )
    wide_names = {name: _wide_names(frame, pattern, labels) for name, pattern in varying.items()}
    availability_names = _wide_names(frame, available, labels) if available else []
    consumed = {choice, *availability_names}.union(*wide_names.values())
    case_data = frame.loc[:, [name not in consumed for name in frame.columns]]
    _check_new_names(case_data, list(wide_names), adds_case=case is None)
    if case is not None:
        _require_one_row_per_case(columns, case)

    # Long row i belongs to the wide row `rows[i]` and the alternative `positions[i]`.
    rows, positions = np.divmod(np.arange(len(frame) * len(labels)), len(labels))
    case_is_in_index = case is not None and case not in case_data.columns
    long = case_data.iloc[rows].reset_index(drop=not case_is_in_index)
    if case is None:
        long = with_column(long, "case", rows, first=True)
    long = with_column(long, "alternative", pd.Series(labels).iloc[positions].array)
    long = with_column(long, "chosen", _chosen_column(chosen[rows], positions))
    for name, sources in wide_names.items():
        stacked = pd.concat(
            on_one_dtype([columns.series(source) for source in sources]), ignore_index=True
        )
        long = with_column(long, name, stacked.iloc[positions * len(frame) + rows].array)
    long = of_same_class(long, frame)
    if not availability_names:
        return long
    is_available = _availability(columns, availability_names, chosen)
    return long[is_available.ravel()].reset_index(drop=True)


def _chosen_positions(choices: Key, labels: list[Any]) -> Ints:
    """The position among `labels` of each wide row's choice, or −1 if it is missing."""
    if len(labels) < 2 or len(set(labels)) < len(labels):
        raise SurveyError(
            f"The alternatives must be two or more different ones, not {listed(labels)}."
        )
    positions = locate(plain_labels(choices.labels), map(plain_label, labels))
    if (positions < 0).any():
        unlisted = groups_named(choices.labels, positions < 0)
        raise SurveyError(f"{unlisted} is not among alternatives=. Add it.")
    return lookup(positions, choices.codes)


def _wide_names(frame: pd.DataFrame, pattern: Any, labels: list[Any]) -> list[str]:
    """The column that a pattern such as "cost_{}" names for each alternative."""
    if not isinstance(pattern, str) or "{}" not in pattern:
        raise SurveyError(
            f"The pattern {shown(pattern)} must hold {{}} for the alternative, as in 'cost_{{}}'."
        )
    names = [pattern.replace("{}", str(plain_label(label)[0])) for label in labels]
    if absent := [name for name in names if not has_column(frame, name)]:
        raise SurveyError(
            f"There is no column {listed(absent)}. Add it, with 0 if it does not apply."
        )
    return names


def _check_new_names(case_data: pd.DataFrame, varying: list[str], *, adds_case: bool) -> None:
    new_names = ["alternative", "chosen", *varying]
    if adds_case:
        new_names.append("case")
    taken = [name for name in new_names if name in case_data.columns or new_names.count(name) > 1]
    if taken:
        raise SurveyError(
            f"The long frame gets a new column {listed(taken)}, but that name is taken. Rename the "
            "other column."
        )


def _require_one_row_per_case(columns: Columns, case: Name) -> None:
    columns.require_key([case], None, "Every row needs its case.", ids=True)
    is_repeat = columns.series(case).duplicated().to_numpy()
    columns.refuse(case, is_repeat, "repeats a case", "Give each case one row.")


def _chosen_column(chosen: Ints, positions: Ints) -> Any:
    """Plain booleans, or nullable ones if some case's choice is missing."""
    is_chosen, is_missing = chosen == positions, chosen < 0
    return pd.arrays.BooleanArray(is_chosen, is_missing) if is_missing.any() else is_chosen


def _availability(columns: Columns, names: list[str], chosen: Ints) -> Mask:
    """(wide rows, alternatives). Refuses a choice that was not available."""
    is_available = np.column_stack([columns.flags(name) for name in names])
    for position, name in enumerate(names):
        columns.refuse(
            name,
            (chosen == position) & ~is_available[:, position],
            "says that the chosen alternative was not available",
            "Correct it, or the choice.",
        )
    return is_available
