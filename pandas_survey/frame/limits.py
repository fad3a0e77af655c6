"""Refuses work that would not fit in memory, before any is allocated."""

import os

from pandas_survey.errors import SurveyError
from pandas_survey.machine import address_space_left, usable_memory

_VARIABLE = "PANDAS_SURVEY_MAX_BYTES"


def require_memory(floats: float, what: str, fix: str) -> None:
    """Refuse an array of so many float64s if it passes the limit: half the machine's memory."""
    needed, limit = 8 * floats, _limit_in_bytes()
    if needed > limit:
        raise SurveyError(
            f"{what} would take {needed / 1e9:,.3g} GB of memory, past the limit of "
            f"{limit / 1e9:,.3g} GB (half the machine's, or {_VARIABLE}). {fix}"
        )
    if needed > (left := address_space_left()):
        raise SurveyError(
            f"{what} would take {needed / 1e9:,.3g} GB of memory, and the process's ulimit leaves "
            f"{left / 1e9:,.3g} GB. {fix}"
        )


def _limit_in_bytes() -> float:
    text = os.environ.get(_VARIABLE)
    try:
        return float(text) if text else usable_memory() / 2
    except ValueError:
        raise SurveyError(f"{_VARIABLE} is {text!r}. Set it to a number of bytes.") from None
