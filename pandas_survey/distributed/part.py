"""What runs on a worker: one partition as a method sees it, and how partitions' totals add up."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, collected_warnings, listed
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Key, locate, lookup, plain_labels
from pandas_survey.frame.names import Name
from pandas_survey.frame.output import with_columns
from pandas_survey.kernels.types import Floats

DOMAIN = "__survey_where"  # the column that marks the rows that `where` keeps
EVERY_COLUMN = -1  # as the bits that say which of a step's new columns are wanted
# The labels of the whole data set, by the key's columns and by whether these are identifiers.
KnownLabels = dict[tuple[tuple[Name, ...], bool], pd.DataFrame]


class Part(Columns):
    """Codes groups as the whole data set does, and notes which columns are read."""

    def __init__(self, frame: pd.DataFrame, known_labels: KnownLabels) -> None:
        super().__init__(frame)
        self.known_labels = known_labels
        self.names_read: set[Name] = set()
        self.wanted: list[bool] = []  # for each column that a step makes, whether it is read
        if DOMAIN in frame.columns:
            self.names_read.add(DOMAIN)
            self.domain = frame[DOMAIN].to_numpy(dtype=bool, na_value=False)

    def series(self, name: Name) -> pd.Series:
        series = super().series(name)
        self.names_read.add(name)
        return series

    def weights_wanted(self, count: int) -> Sequence[int]:
        if count != len(self.wanted):  # the new columns are not simply these weights
            return range(count)
        return [number for number in range(count) if number == 0 or self.wanted[number]]

    def key(self, names: Sequence[Name], *, ids: bool = False) -> Key:
        local_key = super().key(names, ids=ids)
        labels = self.known_labels.get((tuple(names), ids))
        if labels is None or not names:
            return local_key
        recode = functools.partial(_recoded, local_key, labels)
        return self.once(("whole key", tuple(names), ids), recode)


def _recoded(local_key: Key, labels: pd.DataFrame) -> Key:
    """A partition's key, with codes that point into the whole data set's labels."""
    positions = locate(plain_labels(local_key.labels), plain_labels(labels))
    if (positions < 0).any():
        raise SurveyError(
            f"The values of {listed(labels.columns)} changed between two passes over the data. If "
            "a step is random, persist() the frame first."
        )
    return Key(lookup(positions, local_key.codes), labels)


class Labels:
    """Distinct labels. Adding two sets gives their union."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    def __add__(self, other: "Labels") -> "Labels":
        if not len(self.table) or not len(other.table):
            return self if len(self.table) else other
        both = pd.concat([self.table, other.table], ignore_index=True)
        return Labels(Columns(both).key(list(both.columns)).labels)


def names_read_by(function: Callable[[Columns], Any], empty: Part) -> set[Name]:
    """The columns that a function reads, found by running it on no rows."""
    with collected_warnings(), np.errstate(all="ignore"):
        function(empty)
    return empty.names_read


def distinct_labels(part: Columns, names: Sequence[Name], *, ids: bool) -> Labels:
    """The labels that occur in this part, whatever is known of the others."""
    return Labels(Columns.key(part, names, ids=ids).labels)


class Specimens:
    """A few rows of each part. Adding two sets stacks them."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    def __add__(self, other: "Specimens") -> "Specimens":
        tables = [table for table in (self.table, other.table) if len(table)]
        return Specimens(pd.concat(tables)) if tables else self


class Reducer:
    """Runs a reduction on a worker, and brings back its warnings and the number of rows."""

    def __init__(
        self,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        options: dict[str, Any],
        known_labels: KnownLabels,
    ) -> None:
        self.function = function
        self.arguments = arguments
        self.options = options
        self.known_labels = dict(known_labels)

    def reduce(self, columns: Columns) -> Any:
        return self.function(columns, *self.arguments, **self.options)

    def __call__(self, partition: pd.DataFrame) -> tuple[Any, set[str], int]:
        with collected_warnings() as messages:
            return self.reduce(Part(partition, self.known_labels)), messages, len(partition)


@dataclass(frozen=True, eq=False)
class NewColumns:
    """Does to one partition what `Source.extended` does to the whole frame."""

    make: Callable[[Columns], Floats] | None
    names: Sequence[Name]
    drop: Sequence[Name]
    attrs: dict[str, str]
    known_labels: KnownLabels
    empty: pd.DataFrame  # the frame's columns, with no rows
    _needs: dict[int, list[Name]] = field(default_factory=dict)

    def __call__(self, partition: pd.DataFrame, wanted: int) -> pd.DataFrame:
        values, names = self._values(partition, wanted) if wanted else None, self.names
        kept = np.flatnonzero(self._flags(wanted)).tolist()
        if values is not None and len(kept) < len(names):  # the others were never filled in
            values, names = values[kept], [names[position] for position in kept]
        return with_columns(partition, values, names, self.drop, self.attrs)

    def needs(self, wanted: int) -> list[Name]:
        """The columns from which the wanted ones are made."""
        if self.make is None or not self.names:
            return []
        if wanted not in self._needs:
            self._needs[wanted] = list(names_read_by(self.make, self._part(self.empty, wanted)))
        return self._needs[wanted]

    def _values(self, partition: pd.DataFrame, wanted: int) -> Floats | None:
        if self.make is None or not self.names:
            return None
        if not len(partition):  # the optimiser often asks, to learn the columns
            return np.empty((len(self.names), 0))
        with collected_warnings():  # the verb gave them when it checked the data
            return self.make(self._part(partition, wanted))

    def _part(self, partition: pd.DataFrame, wanted: int) -> Part:
        part = Part(partition, self.known_labels)
        part.wanted = self._flags(wanted)
        return part

    def _flags(self, wanted: int) -> list[bool]:
        return [bool(wanted >> position & 1) for position in range(len(self.names))]


@dataclass(frozen=True, eq=False)
class NewColumn:
    """Adds or replaces one column, of any dtype."""

    name: Name
    make: Callable[[Columns], Any]
    known_labels: KnownLabels

    def __call__(self, partition: pd.DataFrame, wanted: int) -> pd.DataFrame:
        if not wanted:
            return partition
        with collected_warnings(), np.errstate(all="ignore"):
            return Part(partition, self.known_labels).assigned(self.name, self.make)


def add_all(*totals: Any) -> Any:
    """The sum of several parts' totals. Tuples and lists add item by item, and sets by union."""
    with collected_warnings(), np.errstate(all="ignore"):
        return functools.reduce(_sum_of_two, totals)


def _sum_of_two(first: Any, second: Any) -> Any:
    if isinstance(first, tuple | list):
        return type(first)(map(_sum_of_two, first, second))
    if isinstance(first, set):
        return first | second
    return None if first is None else first + second
