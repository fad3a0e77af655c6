"""Numbers and labels as the text of a cell."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pandas_survey.errors import SurveyError, check_count
from pandas_survey.frame.numbers import as_text
from pandas_survey.frame.values import printed_label
from pandas_survey.mistakes import as_mapping

NO_VALUE = "–"
_MOST_DECIMALS = 12


def check_digits(digits: int | None) -> None:
    if digits is not None:
        check_count("digits", digits, 0)


def checked_labels(labels: Any) -> dict[Any, Any]:
    """The text to show for each name. A name whose label is missing or empty shows as itself."""
    if labels is None:
        return {}
    labels = as_mapping(labels, "labels")
    if not isinstance(labels, Mapping):
        raise SurveyError(
            "labels= maps names to the text to show for them, as in {'bmi': 'Body mass index'}. "
            "Pass a dict or a Series."
        )
    return {name: text for name, text in labels.items() if not is_missing(text) and text != ""}


def is_missing(value: Any) -> bool:
    return bool(pd.api.types.is_scalar(value) and pd.isna(value))


def label_text(label: Any) -> str:
    """A label on one line. A whole number that is stored as a float loses its decimal."""
    if is_missing(label):
        return "Missing"
    if isinstance(label, float) and label.is_integer():
        return f"{label:.0f}"
    text = str(as_text(printed_label(label)))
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
