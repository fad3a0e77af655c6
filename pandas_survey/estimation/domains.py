"""The domains that `by` and `where` mark out."""

import copy
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.checks import checked_design
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError, listed
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.grouping import By, are_columns, groupers_of, key_of, names_of
from pandas_survey.frame.keys import lookup
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import Where, columns_named
from pandas_survey.kernels.codes import rows_by_group
from pandas_survey.kernels.types import Floats, Ints

RESULT_COLUMNS = ("estimate", "se", "ci_low", "ci_high", "cv", "dof", "n", "deff", "n_category")
_RESERVED = ("variable", "category", "q", *RESULT_COLUMNS)


def refuse_reserved(names: list[Name], *, reserved: tuple[str, ...] = _RESERVED) -> None:
    """Refuse key columns whose names a table of estimates needs for its own."""
    if clashing := [name for name in names if name in reserved]:
        raise SurveyError(
            f"The column {listed(clashing)} cannot label domains, because results have a column of "
            "that name. Rename it first."
        )


class Domains:
    """The observed domains, in sorted order, on a frame that was checked against its design.

    A group is a combination of the `by` keys. A domain is a group with a row that meets `where`.
    Rows outside every domain stay in `source`, because their PSUs still count in the variance.
    `needed` are columns without which a row counts in no estimate.
    """

    def __init__(self, source: Source, by: By, where: Where, needed: Sequence[Name] = ()) -> None:
        self.design = checked_design(source)
        groupers = groupers_of(by, source)
        refuse_reserved(names_of(groupers))
        keys = [grouper for grouper in groupers if are_columns([grouper])]
        self.source = source.restricted(where, [*keys, *needed])
        self.has_where = where is not None
        self.columns_in_where = columns_named(where, source.frame)
        self._group_by(groupers)

    def without_first_keys(self, count: int) -> "Domains":
        """The domains that the same `where` and only the later keys mark out."""
        merged = copy.copy(self)
        merged._group_by(self._groupers[count:])
        return merged

    def _group_by(self, groupers: list[Any]) -> None:
        self._groupers = groupers
        self.by = names_of(groupers)  # as the labels have them; they need not be columns
        if are_columns(groupers):
            self.labels = self.source.labels(groupers)  # (domains, by)
        else:
            self.labels = key_of(groupers, self.in_memory()).labels
        self._domain_of_group: Ints | None = None  # (groups,) or −1; None if all are domains
        self._cache_key = object()
        if self.has_where:
            observed = self.source.add(self._count_rows_by_group) > 0
            self.labels = self.labels[observed].reset_index(drop=True)
            self._domain_of_group = np.where(observed, np.cumsum(observed) - 1, -1).astype(np.int32)
        if not len(self.labels):
            raise SurveyError(self._why_there_is_none())

    def __len__(self) -> int:
        return len(self.labels)

    def codes(self, columns: Columns) -> Ints:
        """Each row's domain, or −1."""
        groups = key_of(self._groupers, columns).codes
        if self._domain_of_group is None or columns.domain is None:
            return groups
        return columns.once(self._cache_key, partial(self._codes_under_where, columns, groups))

    def weights(self, columns: Columns) -> Floats:
        """Each row's current weight, whether or not it lies in a domain."""
        return current_weights(columns, self.design)

    def labels_for(self, variable: Any, *, repeats: int = 1) -> pd.DataFrame:
        """Each domain's labels `repeats` times, and the variable's name."""
        labels = self.labels
        if repeats > 1:
            labels = labels.iloc[np.repeat(np.arange(len(labels)), repeats)].reset_index(drop=True)
        # Going through a Series keeps a name that is a tuple as one value.
        return labels.assign(variable=pd.Series([variable]).repeat(len(labels)).array)

    def in_memory(self) -> Columns:
        """All rows at once, for a method that does not run on Dask."""
        assert isinstance(self.source, Columns)
        return self.source

    def row_positions(self) -> list[Ints]:
        """The positions of each domain's rows in a frame that is in memory."""
        rows, starts = rows_by_group(self.codes(self.in_memory()), len(self))
        return np.split(rows, starts[1:-1])

    def _codes_under_where(self, columns: Columns, groups: Ints) -> Ints:
        rows = self._rows_inside(columns)
        codes = np.full(len(groups), -1, dtype=np.int32)
        codes[rows] = lookup(self._domain_of_group, groups[rows])
        return codes

    def _count_rows_by_group(self, columns: Columns) -> Ints:
        """How many rows of each group meet `where`."""
        key = key_of(self._groupers, columns)
        return np.bincount(key.codes[self._rows_inside(columns)] + 1, minlength=len(key) + 1)[1:]

    def _rows_inside(self, columns: Columns) -> Ints:
        assert columns.domain is not None
        return np.flatnonzero(columns.domain)

    def _why_there_is_none(self) -> str:
        if not self.by:
            return "No row meets where=, so the domain is empty. Check the condition."
        if self.has_where:
            return (
                f"No row meets where= and has a value of {listed(self.by)}, so there is no domain. "
                "Check the condition and the columns in by=."
            )
        return (
            f"No row has a value of {listed(self.by)}, so there is no domain. Check the columns in "
            "by=."
        )
