"""Names new columns so that they overwrite none of the user's."""

from collections.abc import Collection
from typing import Any

from pandas_survey.errors import SurveyError, listed, shown
from pandas_survey.frame.names import Name, has_column


def free_name(wanted: str, frame: Any, replicates: int, drop: Collection[Name] = ()) -> str:
    """`wanted`, with a number added if it or one of its replicates would overwrite a column."""
    name, number = wanted, 1
    while taken_names([name, *replicate_names(name, replicates)], frame, drop):
        number += 1
        name = f"{wanted}{number}"
    return name


def taken_names(names: list[Name], frame: Any, drop: Collection[Name]) -> list[Name]:
    """Those of the names that the frame will still have once `drop` is gone."""
    dropped = set(drop)
    return [name for name in names if has_column(frame, name) and name not in dropped]


def replicate_names(name: Name, count: int) -> list[Name]:
    """The names of a weight's replicates: w_1, w_2 and so on."""
    return [f"{name}_{r}" for r in range(1, count + 1)]


def new_column_name(name: str | None, default: str, frame: Any, count: int, drop: Any) -> str:
    """The user's name if it overwrites nothing; the default, numbered if need be, for None."""
    if name is None:
        return free_name(default, frame, count, drop)
    if not isinstance(name, str):
        raise SurveyError(f"name={shown(name)} must be text, since it names the new column.")
    if taken := taken_names([name, *replicate_names(name, count)], frame, drop):
        raise SurveyError(f"name={name!r} would overwrite {listed(taken)}. Choose another name.")
    return name
