"""One partition as a method sees it, and how partitions' totals add up."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, collected_warnings, listed
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Key, locate, lookup, plain_labels
from pandas_survey.frame.names import Name

DOMAIN = "__survey_where"
Known = dict[tuple[tuple[Name, ...], bool], pd.DataFrame]  # the whole data set's labels, by key


class Part(Columns):
    """Codes groups as the whole data set does, and notes which columns are read."""

    def __init__(self, frame: pd.DataFrame, known: Known) -> None:
        super().__init__(frame)
        self.known, self.read = known, set[Name]()
        if DOMAIN in frame.columns:
            self.read.add(DOMAIN)
            self.domain = frame[DOMAIN].to_numpy(dtype=bool, na_value=False)

    def series(self, name: Name) -> pd.Series:
        found = super().series(name)
        self.read.add(name)
        return found

    def key(self, names: Sequence[Name], *, ids: bool = False) -> Key:
        own, labels = super().key(names, ids=ids), self.known.get((tuple(names), ids))
        if labels is None or not names:
            return own

        def recoded() -> Key:
            position = locate(plain_labels(own.labels), plain_labels(labels))
            if (position < 0).any():
                raise SurveyError(
                    f"The values of {listed(names)} changed between two passes over the data. If a "
                    "step is random, persist() the frame first."
                )
            return Key(lookup(position, own.codes), labels)

        return self.once(("whole key", tuple(names), ids), recoded)


class Labels:
    """Distinct labels. Adding two sets gives their union."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    def __add__(self, other: "Labels") -> "Labels":
        if not len(self.table) or not len(other.table):
            return self if len(self.table) else other
        both = pd.concat([self.table, other.table], ignore_index=True)
        return Labels(Columns(both).key(list(both.columns)).labels)


class Specimens:
    """A few rows of each part. Adding two sets stacks them."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    def __add__(self, other: "Specimens") -> "Specimens":
        tables = [table for table in (self.table, other.table) if len(table)]
        return Specimens(pd.concat(tables)) if tables else self


class Reducer:
    """Runs a reduction on a worker, and brings its warnings back."""

    def __init__(
        self,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        options: dict[str, Any],
        known: Known,
    ) -> None:
        self.function, self.arguments, self.options = function, arguments, options
        self.known = dict(known)

    def reduce(self, columns: Columns) -> Any:
        return self.function(columns, *self.arguments, **self.options)

    def __call__(self, partition: pd.DataFrame) -> tuple[Any, set[str]]:
        with collected_warnings() as messages:
            return self.reduce(Part(partition, self.known)), messages


def add_all(*results: Any) -> Any:
    with collected_warnings(), np.errstate(all="ignore"):
        return functools.reduce(_added, results)


def _added(a: Any, b: Any) -> Any:
    if isinstance(a, tuple | list):
        return type(a)(map(_added, a, b))
    if isinstance(a, set):
        return a | b
    return None if a is None else a + b
