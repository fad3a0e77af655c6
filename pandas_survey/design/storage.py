"""Finds a frame's design in `attrs["survey"]`, and puts one there, as one JSON string."""

import functools
import json
from typing import Any

from pandas_survey.design.description import Design
from pandas_survey.design.stored_form import read_design, written_design
from pandas_survey.design.stored_text import (
    CHECKSUM,
    refusing_damage,
    require_checksum,
    with_checksum,
)
from pandas_survey.design.stored_without_checksum import is_sound
from pandas_survey.errors import SurveyError

KEY = "survey"
_DAMAGED = (
    f"attrs[{KEY!r}] is not a design as pandas-survey wrote it: it was damaged or edited. Read the "
    "frame again from a sound copy, or declare its design and redo any weighting steps."
)


def stored_design(frame: Any) -> Design | None:
    text = frame.attrs.get(KEY)
    if text is None:
        return None
    with refusing_damage(_DAMAGED):
        return _parsed(text)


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
    return {KEY: with_checksum(written_design(design))}


@functools.lru_cache(maxsize=8)
def _parsed(text: str) -> Design:
    stored = json.loads(text, parse_constant=int)  # which refuses NaN, as the writer does
    design = read_design(stored)  # first, so that a later format is named as such
    if CHECKSUM in stored:
        require_checksum(text, stored)
    elif not is_sound(stored, design):
        raise SurveyError(_DAMAGED)
    return design
