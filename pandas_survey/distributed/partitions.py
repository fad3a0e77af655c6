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

from pandas_survey.distributed.facts import Facts
from pandas_survey.distributed.mapped import Change
from pandas_survey.distributed.part import (
    DOMAIN,
    EVERY_COLUMN,
    KnownLabels,
    NewColumn,
    NewColumns,
    Part,
    Reducer,
    distinct_labels,
    names_read_by,
)
from pandas_survey.distributed.query import Query, check_expression
from pandas_survey.distributed.running import Passes
from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.output import with_columns
from pandas_survey.frame.source import Arguments
from pandas_survey.frame.where import as_operands, called, is_expression
from pandas_survey.kernels.types import Floats, Ints, Mask

if TYPE_CHECKING:
    from pandas_survey.frame.formula import Encoder
    from pandas_survey.frame.terms import Terms

Totals = TypeVar("Totals")

_ROW, _INDEX, _PLACE = "__survey_row", "__survey_index", "__survey_place"
_MOST_WARNINGS = 3  # of one pass: each partition may word the same problem differently


@dataclass
class _Findings:
    """What one call of a verb has learnt so far. All views of its source share it."""

    labels: KnownLabels = field(default_factory=dict)
    passes: Passes = field(default_factory=Passes)
    plans: dict[Hashable, list[Any]] = field(default_factory=dict)  # delayed partitions


@dataclass(frozen=True, eq=False)
class _Marked:
    """A `where` argument that is a frame whose domain column is already made."""

    data: Any


class Partitions:
    """Runs each reduction on every partition, and adds up the totals. `Source` has the contract."""

    def __init__(self, frame: Any) -> None:
        self.data = frame
        self.frame = frame._meta  # the columns, their dtypes and attrs, with no rows
        self._findings = _Findings()
        self._group: list[Name] = []  # rows that agree on these columns must share a partition
        self._only_first = False
        self._facts = Facts.of(frame)
        self._unshuffled: Any = None  # `data` before `with_values`, for passes that need none

    def __getstate__(self) -> dict[str, Any]:
        """A reduction may hold its source, but workers must not be sent the whole graph."""
        return {}

    def __len__(self) -> int:
        n_rows = self._facts.n_rows
        return self._as_stored().add(len) if n_rows is None else n_rows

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
        totals, messages, n_rows = self._findings.passes.sum_of(list(map(run, partitions)))
        if not self._only_first:
            self._facts.n_rows = n_rows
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
            if key not in self._facts.labels:
                union = self._as_stored().add(distinct_labels, names, ids=ids)
                self._facts.labels[key] = union.table
            # Coding the union once more warns of lookalikes that lie in different partitions.
            known[key] = Columns(self._facts.labels[key]).labels(names, ids=ids)
        return known[key]

    def restricted(self, where: Any, needed: Sequence[Name] = ()) -> Partitions:
        if where is None:
            return self
        view = self._view()
        if isinstance(where, _Marked):
            view.data = where.data
        elif isinstance(where, str):
            query = Query.of(where, self.frame, needed)
            query.require_row_by_row(self._as_stored())
            view.data = query.change().on(self.data)
        else:
            view.data = _with_domain(self.data, where)
            if is_expression(where):
                check_expression(self._as_stored(), where, needed)
        return view

    def narrowed(
        self, where: Any, test: Callable[[Columns], Mask], needed: Sequence[Name] = ()
    ) -> _Marked:
        both = functools.partial(_in_domain_and_passing, test)
        return _Marked(self.restricted(where, needed)._with_column(DOMAIN, both))

    def assigned(self, name: Name, make: Callable[[Columns], Any]) -> Any:
        return self._heir(self._with_column(name, make), [name])

    def gathered(self, together: Callable[[Columns], Ints]) -> Partitions:
        view = self._view()
        if self._unshuffled is not None:
            view.data, view._unshuffled = self._unshuffled, None
        return view._shuffled(together, _PLACE)

    def with_values(
        self, name: Name, make: Callable[[Columns], Floats], *, together: Callable[[Columns], Ints]
    ) -> Partitions:
        view = self._shuffled(together, f"{name}_group")
        view.data = view._with_column(name, make)
        view._unshuffled = self.data if self._unshuffled is None else self._unshuffled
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
        labels = dict(self._findings.labels)
        new_columns = NewColumns(make, names, drop, attrs, labels, self.data._meta)
        new_columns.needs(EVERY_COLUMN)  # a missing column is refused now, not in a later pass
        change = Change(new_columns, needs=new_columns.needs, makes=names)
        frame = self._changed_in_groups(change, attrs) if self._group else change.on(self.data)
        return self._heir(frame, [*names, *drop])

    def _shuffled(self, together: Callable[[Columns], Ints], name: Name) -> Partitions:
        view = self._view()
        view.data = self._with_column(name, together).shuffle(on=[name])
        return view

    def _heir(self, frame: Any, changed: Sequence[Name]) -> Any:
        self._facts.pass_on(frame, changed)
        return frame

    def _with_column(self, name: Name, make: Callable[[Columns], Any]) -> Any:
        column = NewColumn(name, make, dict(self._findings.labels))
        return Change(column, needs=self._columns_read(make), makes=[name]).on(self.data)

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
        read = names_read_by(function, Part(self.data._meta, self._findings.labels))
        read |= set(self._group)
        return [name for name in self.data.columns if name in read] or list(self.data.columns[:1])

    def _delayed_partitions(self, names: list[Name]) -> list[Any]:
        """These columns of each partition. Optimising a plan is slow, so passes share them."""
        shuffle_on = [] if self._only_first else self._group
        data = self.data
        if self._unshuffled is not None and set(names) <= set(self._unshuffled.columns):
            data = self._unshuffled
        plans, key = self._findings.plans, (dask.base.tokenize(data), *names, tuple(shuffle_on))
        if key not in plans:
            data = data[names]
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


def _in_domain_and_passing(test: Callable[[Columns], Mask], columns: Columns) -> Mask:
    return test(columns) if columns.domain is None else test(columns) & columns.domain


def _with_domain(data: Any, where: Any) -> Any:
    """The frame with a column that holds a mask, or what a callable makes of the frame."""
    mask = where
    if callable(where):
        mask = called(where, Change(_as_operands).on(data))
        if isinstance(mask, dd.Series) and mask.dtype.kind == "i":  # `a + b` may stand for "or"
            mask = called(where, data)
    if not isinstance(mask, dd.Series) or not pd.api.types.is_bool_dtype(mask.dtype):
        raise SurveyError("On Dask, where= must be a query, or give a boolean Dask Series.")
    return data.assign(**{DOMAIN: mask})


def _as_operands(partition: pd.DataFrame, wanted: int) -> pd.DataFrame:
    return as_operands(partition)


def _with_row_marks(partition: pd.DataFrame, wanted: int) -> pd.DataFrame:
    """Add ones, whose running sum numbers the rows, and keep the index as a column."""
    return partition.assign(**{_ROW: 1, _INDEX: partition.index.array})


def _with_first_index(
    partition: pd.DataFrame, wanted: int, *, name: Name, attrs: dict[str, str]
) -> pd.DataFrame:
    """Restore the index that `_with_row_marks` kept, and the attrs that a shuffle strips."""
    index = pd.Index(partition[_INDEX]).rename(name)
    return with_columns(partition.set_axis(index), None, names=[], drop=[_INDEX], attrs=attrs)
