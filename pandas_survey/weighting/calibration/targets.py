"""Reads known totals, in the forms that users have them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.description import StepRecord
from pandas_survey.errors import SurveyError, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Label, locate, lookup, plain_label, plain_labels
from pandas_survey.frame.names import Name, as_names
from pandas_survey.frame.numbers import is_number
from pandas_survey.kernels.types import Ints


@dataclass(frozen=True)
class Margin:
    """Known totals: one for each listed category of some columns, or one of a numeric column."""

    columns: list[Name]
    labels: list[Label] | None
    totals: list[float]
    origin: float = 0.0  # taken from a numeric column's values other than 0
    offset: float = 0.0  # what that takes from its total

    @property
    def title(self) -> str:
        return shown(tuple(self.columns)) if self.columns else "the sum of the weights"

    def categories(self, columns: Columns) -> Ints:
        """Each row's place among the labels, or −1."""
        key = columns.key(self.columns)
        return lookup(locate(plain_labels(key.labels), self.labels or []), key.codes)


def margin_roles(margins: list[Margin]) -> dict[str, list[Name]]:
    """The margins' columns, as a step stores them."""
    return {f"margin{m}": margin.columns for m, margin in enumerate(margins)}


def margin_options(margins: list[Margin]) -> list[Any]:
    """The rest of them, which a step stores as its option "margins"."""
    return [(margin.labels, margin.totals) for margin in margins]


def origin_options(margins: list[Margin]) -> dict[str, Any]:
    """The option "origins", which a step has only if some margin has one."""
    origins = [(margin.origin, margin.offset) for margin in margins]
    return {"origins": origins} if any(margin.origin for margin in margins) else {}


def stored_margins(record: StepRecord) -> list[Margin]:
    margins = [
        Margin(record.named(f"margin{m}"), labels and [tuple(row) for row in labels], totals)
        for m, (labels, totals) in enumerate(record.options["margins"])
    ]
    origins = record.options.get("origins", [(0.0, 0.0)] * len(margins))
    return [
        replace(margin, origin=origin, offset=offset)
        for margin, (origin, offset) in zip(margins, origins, strict=True)
    ]


def margins_of(targets: Any, frame: Any, argument: str = "targets") -> list[Margin]:
    if not isinstance(targets, Mapping) or not targets:
        raise SurveyError(
            f"{argument} must map columns to their totals, as in {{'sex': {{'f': 510, 'm': 490}}}}."
        )
    return [margin_of(as_names(names, frame), totals) for names, totals in targets.items()]


def margin_of(names: list[Name], totals: Any) -> Margin:
    """From a number, a mapping, a Series, or a table of the key columns and the totals."""
    title = shown(tuple(names))
    if is_number(totals) and len(names) == 1 and np.isfinite(float(totals)):
        return Margin(names, None, [float(totals)])
    if isinstance(totals, pd.DataFrame):
        if totals.shape[1] != len(names) + 1 or not set(names) <= set(totals.columns):
            raise SurveyError(f"A table of totals needs the columns {title} and one more.")
        totals = totals.set_index(names).iloc[:, 0]
    if isinstance(totals, pd.Series) and len(names) > 1 and set(totals.index.names) == set(names):
        totals = totals.reorder_levels(names)
    if not isinstance(totals, Mapping | pd.Series) or not len(totals) or not names:
        raise SurveyError(
            f"The totals for {title} must be {{category: total}}, a Series or a finite number."
        )
    labels, values = zip(*((plain_label(key), value) for key, value in totals.items()), strict=True)
    if wrong := [label for label in labels if len(label) != len(names)]:
        raise SurveyError(f"The categories {listed(wrong)} need one value for each of {title}.")
    if len(set(labels)) < len(labels):
        repeated = pd.Series(labels)[pd.Series(labels).duplicated()]
        raise SurveyError(f"The totals for {title} list {listed(repeated)} twice. Add them up.")
    pairs = zip(labels, values, strict=True)
    if wrong := [key for key, v in pairs if not (is_number(v) and 0 <= float(v) < np.inf)]:
        raise SurveyError(f"The totals for {title} must be numbers from 0 up: see {listed(wrong)}.")
    if not any(values):
        raise SurveyError(f"The totals for {title} are all 0. Check them.")
    return Margin(names, list(labels), [float(value) for value in values])
