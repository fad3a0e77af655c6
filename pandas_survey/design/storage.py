"""Finds a frame's design in `attrs["survey"]`, and puts one there, as one JSON string."""

import functools
import json
import zlib
from typing import Any

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.stored_form import read_design, written_design
from pandas_survey.errors import SurveyError

KEY = "survey"


def stored_design(frame: Any) -> Design | None:
    text = frame.attrs.get(KEY)
    if text is None:
        return None
    try:
        return _parsed(text)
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
    stored = written_design(design)
    return {
        KEY: json.dumps(stored, default=np.generic.item, separators=(",", ":"), allow_nan=False)
    }


@functools.lru_cache(maxsize=8)
def _parsed(text: str) -> Design:
    return read_design(json.loads(text))
