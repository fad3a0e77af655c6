"""A Dask DataFrame as a `Source`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Concatenate, TypeVar

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from pandas_survey.distributed.mapped import Change
from pandas_survey.distributed.part import (
    DOMAIN,
    KnownLabels,
    NewColumns,
    Part,
    Reducer,
    add_all,
    distinct_labels,
)
from pandas_survey.distributed.query import Query
from pandas_survey.errors import SurveyError, collected_warnings, listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.numbers import with_true_zeros
from pandas_survey.frame.output import with_columns
from pandas_survey.frame.source import Arguments
from pandas_survey.kernels.types import Floats, Mask

if TYPE_CHECKING:
    from pandas_survey.frame.formula import Encoder
    from pandas_survey.frame.terms import Terms

Totals = TypeVar("Totals")

_ROW, _INDEX = "__survey_row", "__survey_index"
_FAN_IN = 8  # totals that one task adds up
_MOST_WARNINGS = 3  # of one pass: each partition may word the same problem differently


@dataclass
class _Findings:
    """What one call of a verb has learnt so far. All views of its source share it."""

    labels: KnownLabels = field(default_factory=dict)
    n_rows: int | None = None
    plans: dict[Hashable, list[Any]] = field(default_factory=dict)  # delayed partitions


class Partitions:
    """Runs each reduction on every partition, and adds up the totals. `Source` has the contract."""

    def __init__(self, frame: Any) -> None:
        self.data = frame
        self.frame = frame._meta  # the columns, their dtypes and attrs, with no rows
        self._findings = _Findings()
        self._group: list[Name] = []  # rows that agree on these columns must share a partition
        self._only_first = False

    def __getstate__(self) -> dict[str, Any]:
        """A reduction may hold its source, but workers must not be sent the whole graph."""
        return {}

    def __len__(self) -> int:
        if self._findings.n_rows is None:
            self._findings.n_rows = self._as_stored().add(len)
        return self._findings.n_rows

    def version(self) -> Hashable:
        return dask.base.tokenize(self.data), self.frame.attrs.get("survey")

    def rows_in_memory(self) -> int:
        return len(self) // self.data.npartitions + 1

    def add(
        self,
        reduce: Callable[Concatenate[Columns, Arguments], Totals],
        /,
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Totals:
        reducer = Reducer(reduce, arguments, options, self._findings.labels)
        partitions = self._delayed_partitions(self._columns_read(reducer.reduce))
        if self._only_first:
            partitions = [_first_with_rows(partitions)]
        run = dask.delayed(reducer, traverse=False, pure=False)
        totals, messages = _tree_sum([run(partition) for partition in partitions]).compute()
        for message in sorted(messages)[:_MOST_WARNINGS]:
            warn(message)
        return totals

    def first_part(self) -> Partitions:
        view = self._view()
        view._only_first = True
        return view

    def labels(self, names: Sequence[Name], *, ids: bool = False) -> pd.DataFrame:
        if not names:
            return Columns(self.frame).labels(names)
        known, key = self._findings.labels, (tuple(names), ids)
        if key not in known:
            union = self._as_stored().add(distinct_labels, names, ids=ids)
            # Coding the union once more warns of lookalikes that lie in different partitions.
            known[key] = Columns(union.table).labels(names, ids=ids)
        return known[key]

    def restricted(self, where: Any) -> Partitions:
        if where is None:
            return self
        view = self._view()
        if isinstance(where, str):
            query = Query.of(where, self.frame)
            query.require_row_by_row(self._as_stored())
            view.data = query.change().on(self.data)
        else:
            view.data = _with_domain(self.data, where)
        return view

    def grouped(self, names: Sequence[Name]) -> Partitions:
        if self._group and self._group != list(names):
            raise SurveyError(
                f"On Dask, Taylor linearisation cannot follow steps on both {listed(self._group)} "
                f"and {listed(names)}. Use replicates."
            )
        view = self._view()
        view._group = list(names)
        return view

    def encoder(self, terms: Terms, rows: Callable[[Columns], Mask]) -> Encoder:
        from pandas_survey.distributed.formula import learn_coding

        return learn_coding(self, terms, rows)

    def extended(
        self,
        make: Callable[[Columns], Floats] | None,
        names: Sequence[Name],
        *,
        drop: Sequence[Name],
        attrs: dict[str, str],
    ) -> Any:
        needs = self._columns_read(make) if make and names else []
        new_columns = NewColumns(make, names, drop, attrs, dict(self._findings.labels))
        change = Change(new_columns, needs=needs, makes=names)
        return self._changed_in_groups(change, attrs) if self._group else change.on(self.data)

    def _view(self) -> Partitions:
        """A shallow copy. `copy.copy` would go through `__getstate__`, and come back empty."""
        view = object.__new__(Partitions)
        vars(view).update(vars(self))
        return view

    def _as_stored(self) -> Partitions:
        """All partitions, with no shuffle: for passes to which the order of rows is nothing."""
        view = self._view()
        view._group, view._only_first = [], False
        return view

    def _columns_read(self, function: Callable[[Columns], Any]) -> list[Name]:
        """The columns that a function reads, found by running it on no rows."""
        part = Part(self.data._meta, self._findings.labels)
        with collected_warnings(), np.errstate(all="ignore"):
            function(part)
        read = part.names_read | set(self._group)
        return [name for name in self.data.columns if name in read] or list(self.data.columns[:1])

    def _delayed_partitions(self, names: list[Name]) -> list[Any]:
        """These columns of each partition. Optimising a plan is slow, so passes share them."""
        shuffle_on = [] if self._only_first else self._group
        plans, key = self._findings.plans, (self.data._name, tuple(names), tuple(shuffle_on))
        if key not in plans:
            data = self.data[names]
            plans[key] = (data.shuffle(on=shuffle_on) if shuffle_on else data).to_delayed()
        return plans[key]

    def _changed_in_groups(self, change: Change, attrs: dict[str, str]) -> Any:
        """Bring each group together, make the change, and put the rows back in their order."""
        marked = Change(_with_row_marks, makes=[_ROW, _INDEX]).on(self.data)
        numbered = marked.assign(**{_ROW: marked[_ROW].cumsum()})
        changed = change.on(numbered.shuffle(on=self._group))
        edges = np.unique(np.linspace(0, len(self), self.data.npartitions + 1).astype(int))
        in_order = changed.set_index(_ROW, divisions=edges.tolist())
        restore = functools.partial(_with_first_index, name=self.frame.index.name, attrs=attrs)
        return Change(restore, needs=[_INDEX], keeps_index=False).on(in_order)


def _first_with_rows(partitions: list[Any]) -> Any:
    for partition in partitions:
        if dask.delayed(len)(partition).compute():
            return partition
    return partitions[0]


def _tree_sum(totals: list[Any]) -> Any:
    """The delayed sum of delayed totals, a few at a time, so that no worker holds them all."""
    while len(totals) > 1:
        batches = [totals[start : start + _FAN_IN] for start in range(0, len(totals), _FAN_IN)]
        totals = [dask.delayed(add_all, pure=False)(*batch) for batch in batches]
    return totals[0]


def _with_domain(data: Any, where: Any) -> Any:
    """The frame with a column that holds a mask, or what a callable makes of the frame."""
    mask = where
    if callable(where):
        data = Change(_with_true_zeros).on(data)
        mask = where(data)
    if not isinstance(mask, dd.Series) or not pd.api.types.is_bool_dtype(mask.dtype):
        raise SurveyError("On Dask, where= must be a query, or give a boolean Dask Series.")
    return data.assign(**{DOMAIN: mask})


def _with_true_zeros(partition: pd.DataFrame, wanted: bool) -> pd.DataFrame:
    return with_true_zeros(partition)


def _with_row_marks(partition: pd.DataFrame, wanted: bool) -> pd.DataFrame:
    """Add ones, whose running sum numbers the rows, and keep the index as a column."""
    return partition.assign(**{_ROW: 1, _INDEX: partition.index.array})


def _with_first_index(
    partition: pd.DataFrame, wanted: bool, *, name: Name, attrs: dict[str, str]
) -> pd.DataFrame:
    """Restore the index that `_with_row_marks` kept, and the attrs that a shuffle strips."""
    index = pd.Index(partition[_INDEX]).rename(name)
    return with_columns(partition.set_axis(index), None, names=[], drop=[_INDEX], attrs=attrs)
