"""Finds columns by name."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, did_you_mean, listed, shown

Name: TypeAlias = Hashable
Names: TypeAlias = Hashable | Sequence[Hashable]


def as_names(names: Any, frame: Any) -> list[Name]:
    """One name, several or None, as a list. A tuple is one name if a column has it."""
    if names is None:
        return []
    if isinstance(names, tuple) and names in list(frame.columns):
        return [names]
    if not isinstance(names, list | tuple | pd.Index | np.ndarray):
        return [one_name(names, frame)]
    listed_names = names.tolist() if isinstance(names, pd.Index | np.ndarray) else list(names)
    seen = set()
    for name in listed_names:
        one_name(name, frame)
        if name in seen:
            raise SurveyError(f"Column {shown(name)} is listed twice. Name it once.")
        seen.add(name)
    return listed_names


def one_name(name: Any, frame: Any) -> Name:
    """An argument that names one column, or None."""
    _check_name(name, frame)
    if name is not None and not has_column(frame, name):
        _refuse_unknown(frame, name)
    return name


def column(frame: pd.DataFrame, name: Name) -> pd.Series:
    """The one column, or index level, of that name."""
    _check_name(name, frame)
    if name in frame.columns:
        selected = frame[name]
        if isinstance(selected, pd.DataFrame):
            raise SurveyError(
                f"The frame has {selected.shape[1]} columns named {shown(name)}. Rename them, or "
                "keep one: df.loc[:, ~df.columns.duplicated()]."
            )
        return selected
    if not has_column(frame, name):
        _refuse_unknown(frame, name)
    return frame.index.get_level_values(name).to_series(index=frame.index)


def _refuse_unknown(frame: Any, name: Name) -> NoReturn:
    advice = _formula_advice(name) or did_you_mean(name, frame.columns)
    raise SurveyError(f"There is no column {shown(name)}. {advice}")


def _formula_advice(name: Name) -> str | None:
    """How to name columns, for a user who wrote one of R's formulas, such as "~age + income"."""
    if not isinstance(name, str) or "~" not in name:
        return None
    response, _, right_side = (part.strip() for part in name.partition("~"))
    variables = [variable.strip() for variable in right_side.split("+")]
    is_constant = variables in (["0"], ["1"])
    rule = "Columns are given by name, not by a formula"
    if is_constant and not response:
        return f"{rule}. Where R has {name.strip()}, leave the argument out."
    if not all(re.fullmatch(r"[\w. ]+", variable) for variable in variables):
        return f"{rule}. Make the expression a column with assign(), and pass that column's name."
    spelling = repr(variables[0] if len(variables) == 1 else variables)
    if response and is_constant:
        return f"{rule}: write {response!r}."
    if response:
        return f"{rule}: write {response!r}, and for groups by={spelling}."
    if len(variables) == 1:
        return f"{rule}: write {spelling}."
    # In R, ids=~a + b names two stages. A list in psu= would be read as one key, with no error.
    return (
        f"{rule}. For two stages of sampling, give design() psu= and ssu= (or fpc= and ssu_fpc=) "
        f"one column each. Anywhere else, write {spelling}."
    )


def has_column(frame: Any, name: Name) -> bool:
    """Whether a column, or a level of the index, has this name."""
    return name in frame.columns or (name is not None and name in getattr(frame.index, "names", ()))


def is_list_of_columns(names: Any, frame: Any) -> bool:
    """Whether an argument lists names of columns, and is neither one name nor a row of values."""
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        return False
    if isinstance(names, tuple) and names in list(frame.columns):
        return False
    return len(names) > 0 and all(has_column(frame, name) for name in names)


def _check_name(name: Any, frame: Any) -> None:
    if isinstance(name, list) and is_list_of_columns(name, frame):
        raise SurveyError(
            f"Expected the name of one column, not the list [{listed(name)}]. Pass one name, "
            f"without brackets, as in {shown(name[0])}."
        )
    if not pd.api.types.is_hashable(name):
        raise SurveyError(
            f"Expected the name of one column, not a {type(name).__name__}. Put the values in the "
            "frame with assign(), and pass that column's name."
        )
