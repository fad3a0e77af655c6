"""The stored form of a design: one JSON string in `attrs["survey"]`.

Frames saved by any release must open in every later one. The JSON's keys are the field names in
`description`, so renaming a field, or changing its meaning, needs a new FORMAT and a migration in
`_parse`. tests/design/stored holds frames' attrs from each format.
"""

import functools
import json
import zlib
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.description import (
    Design,
    Level,
    LinkedStage,
    Links,
    Replicates,
    Roster,
    Seal,
    Step,
)
from pandas_survey.design.tally import Tally
from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.names import Name
from pandas_survey.kernels.tally import MARK_ONLY, WHOLE_KEY

KEY = "survey"
FORMAT = 2
_ROLES = ("strata", "psu", "ssu", "certainty")


def stored_design(frame: Any) -> Design | None:
    text = frame.attrs.get(KEY)
    if text is None:
        return None
    try:
        return _parse(text)
    except SurveyError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, zlib.error) as error:
        raise SurveyError(
            f"attrs[{KEY!r}] is not a design that pandas-survey wrote. Declare the design again "
            "with df.survey.design(...)."
        ) from error


def require_design(frame: Any) -> Design:
    design = stored_design(frame)
    if design is None:
        raise SurveyError(
            "This frame has no survey design. Declare one with df.survey.design('weight', "
            "strata=..., psu=...). If a merge, join or concat dropped it, restore it with "
            "df.survey.design(like=other_frame). For groups, pass by= to the estimate on the whole "
            "frame: a design declared on one group would give wrong standard errors."
        )
    return design


def as_attrs(design: Design) -> dict[str, str]:
    data = {"format": FORMAT, **vars(design), "base_weight": _name_out(design.base_weight)}
    data["origin"] = data.pop("links")
    data |= {role: _names_out(getattr(design, role)) for role in _ROLES}
    data["steps"] = [
        vars(step)
        | {"before": _name_out(step.before), "after": _name_out(step.after)}
        | {"columns": {role: _names_out(names) for role, names in step.columns.items()}}
        for step in design.steps
    ]
    if design.replicates:
        data["replicates"] = vars(design.replicates) | {
            "columns": _names_out(design.replicates.columns)
        }
    if design.roster:
        data["roster"] = vars(design.roster) | {"fpc": _names_out(design.roster.fpc)}
    if design.links:
        data["origin"] = vars(design.links) | {"key": _names_out(design.links.key)}
    return {KEY: json.dumps(data, default=_plain, separators=(",", ":"), allow_nan=False)}


def _plain(value: Any) -> Any:
    if isinstance(value, Tally):
        return {"table": value.packed(), "limit": value.limit}
    return value.item() if isinstance(value, np.generic) else vars(value)


@functools.lru_cache(maxsize=8)
def _parse(text: str) -> Design:
    data = json.loads(text)
    if (version := data.pop("format")) not in range(1, FORMAT + 1):
        raise SurveyError(
            f"This frame's design has format {version}, and this release reads up to format "
            f"{FORMAT}. Upgrade pandas-survey."
        )
    data["base_weight"] = _name_in(data["base_weight"])
    data |= {role: _names_in(data[role]) for role in _ROLES}
    for level in ("stratum_level", "psu_level"):
        if found := data[level]:
            data[level] = Level(**found | {"labels": [*map(tuple, found["labels"])]})
    # Format 2 only added fields, and their defaults describe a design of format 1.
    if found := data.get("roster"):
        tally = Tally.unpacked(found["tally"]["table"], found["tally"]["limit"], WHOLE_KEY)
        data["roster"] = Roster(**found | {"tally": tally, "fpc": _names_in(found["fpc"])})
    if found := data["replicates"]:
        if seal := found.get("seal"):
            tally = Tally.unpacked(seal["tally"]["table"], seal["tally"]["limit"], MARK_ONLY)
            found["seal"] = Seal(**seal | {"tally": tally})
        data["replicates"] = Replicates(**found | {"columns": _names_in(found["columns"])})
    if found := data["origin"]:
        found |= {"key": _names_in(found["key"]), "labels": [*map(tuple, found["labels"])]}
        data["origin"] = Links(
            **found | {"feeds": [LinkedStage(**feed) for feed in found["feeds"]]}
        )
    data["steps"] = [
        Step(
            **step
            | {"before": _name_in(step["before"]), "after": _name_in(step["after"])}
            | {"columns": {role: _names_in(names) for role, names in step["columns"].items()}}
        )
        for step in data["steps"]
    ]
    data["links"] = data.pop("origin")
    return Design(**data)


def _names_out(names: Any) -> list[Any]:
    return [_name_out(name) for name in names]


def _names_in(names: list[Any]) -> list[Name]:
    return [_name_in(name) for name in names]


def _name_out(name: Name) -> Any:
    if isinstance(name, tuple):
        return _names_out(name)
    if isinstance(name, pd.Timestamp):
        return {"timestamp": name.isoformat()}
    if isinstance(name, str | int | float | np.integer | np.floating):
        return name
    raise SurveyError(f"A design cannot store the column name {shown(name)}. Rename it as text.")


def _name_in(name: Any) -> Name:
    if isinstance(name, list):
        return tuple(_names_in(name))
    return pd.Timestamp(name["timestamp"]) if isinstance(name, dict) else name
