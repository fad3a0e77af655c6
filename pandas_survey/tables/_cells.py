"""Numbers and labels as the text of a cell."""

import math
from typing import Any

import pandas as pd

from pandas_survey.errors import check_count
from pandas_survey.frame.numbers import as_text

NO_VALUE = "–"
_MOST_DECIMALS = 12


def check_digits(digits: int | None) -> None:
    if digits is not None:
        check_count("digits", digits, 0)


def label_text(label: Any) -> str:
    """A label on one line. A whole number that is stored as a float loses its decimal."""
    if pd.api.types.is_scalar(label) and pd.isna(label):
        return "Missing"
    if isinstance(label, float) and label.is_integer():
        return f"{label:.0f}"
    text = str(as_text(label))
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def number_text(value: float, decimals: int) -> str:
    return NO_VALUE if math.isnan(value) else f"{value:z,.{decimals}f}"


def decimals_for(spread: float, digits: int | None, least: int) -> int:
    """The user's number of decimals, or enough to show two digits of the spread."""
    if digits is not None:
        return digits
    if not 0 < spread < math.inf:
        return least
    return min(max(least, 1 - math.floor(math.log10(spread))), _MOST_DECIMALS)


def interval_text(estimate: float, low: float, high: float, decimals: int) -> str:
    if math.isnan(estimate):
        return NO_VALUE
    middle, first, last = (number_text(value, decimals) for value in (estimate, low, high))
    has_none = math.isnan(low) and math.isnan(high)
    return f"{middle} (no interval)" if has_none else f"{middle} ({first} to {last})"
