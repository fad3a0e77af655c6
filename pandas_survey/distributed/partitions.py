"""A Dask DataFrame as a `Source`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, Concatenate, TypeVar

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from pandas_survey.distributed.mapped import Change
from pandas_survey.distributed.part import DOMAIN, Known, Labels, Part, Reducer, add_all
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
_FAN_IN = 8


class Partitions:
    def __init__(self, frame: Any) -> None:
        self.data = frame
        self.frame = frame._meta  # the columns, their dtypes and attrs, with no rows
        self._known: Known = {}
        self._group: list[Name] = []
        self._only_first = False
        self._rows: list[int] = []  # shared with the sources made from this one

    def __getstate__(self) -> dict[str, Any]:
        """A reduction may hold its source, but workers must not be sent the whole graph."""
        return {}

    def __len__(self) -> int:
        if not self._rows:
            self._rows.append(self._view(_group=[]).add(len))
        return self._rows[0]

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
        reducer = Reducer(reduce, arguments, options, self._known)
        data = self.data[self._columns_read(reducer.reduce)]
        if self._group and not self._only_first:
            data = data.shuffle(on=self._group)
        run = dask.delayed(reducer, traverse=False, pure=False)
        parts = data.to_delayed()
        if self._only_first:
            parts = [next((part for part in parts if dask.delayed(len)(part).compute()), parts[0])]
        results = [run(part) for part in parts]
        while len(results) > 1:
            groups = (results[at : at + _FAN_IN] for at in range(0, len(results), _FAN_IN))
            results = [dask.delayed(add_all, pure=False)(*group) for group in groups]
        total, messages = results[0].compute()
        for message in sorted(messages)[:3]:
            warn(message)
        return total

    def first_part(self) -> Partitions:
        return self._view(_only_first=True)

    def labels(self, names: Sequence[Name], *, ids: bool = False) -> pd.DataFrame:
        if not names:
            return Columns(self.frame).labels(names)
        if (key := (tuple(names), ids)) not in self._known:
            found = self._view(_group=[]).add(
                lambda part: Labels(Columns.key(part, names, ids=ids).labels)
            )
            # Coding the union once more warns of lookalikes that lie in different partitions.
            self._known[key] = Columns(found.table).labels(names, ids=ids)
        return self._known[key]

    def restricted(self, where: Any) -> Partitions:
        if where is None:
            return self
        if isinstance(where, str):
            query = Query.of(where, self.frame)
            query.require_row_by_row(self._view(_group=[]))
            data = query.change().on(self.data)
        else:
            data = Change(_with_true_zeros).on(self.data) if callable(where) else self.data
            mask = where(data) if callable(where) else where
            if not isinstance(mask, dd.Series) or not pd.api.types.is_bool_dtype(mask.dtype):
                raise SurveyError("On Dask, where= must be a query, or give a boolean Dask Series.")
            data = data.assign(**{DOMAIN: mask})
        return self._view(data=data)

    def grouped(self, names: Sequence[Name]) -> Partitions:
        if self._group and self._group != list(names):
            raise SurveyError(
                f"On Dask, Taylor linearisation cannot follow steps on both {listed(self._group)} "
                f"and {listed(names)}. Use replicates."
            )
        return self._view(_group=list(names))

    def encoder(self, terms: Terms, rows: Callable[[Columns], Mask]) -> Encoder:
        from pandas_survey.distributed.formula import learn

        return learn(self, terms, rows)

    def extended(
        self,
        make: Callable[[Columns], Floats] | None,
        names: Sequence[Name],
        *,
        drop: Sequence[Name],
        attrs: dict[str, str],
    ) -> Any:
        known, needs = dict(self._known), self._columns_read(make) if make and names else []

        def extend(partition: pd.DataFrame, wanted: bool) -> pd.DataFrame:
            values = None
            if make and names and wanted and not len(partition):  # as the optimiser often asks
                values = np.empty((len(names), 0))
            elif make and names and wanted:
                with collected_warnings():  # the verb gave them when it checked the data
                    values = make(Part(partition, known))
            return with_columns(partition, values, names, drop, attrs)

        change = Change(extend, needs, names)
        return self._in_groups(change, attrs) if self._group else change.on(self.data)

    def _view(self, **changes: Any) -> Partitions:
        view = object.__new__(Partitions)
        vars(view).update(vars(self), **changes)
        return view

    def _columns_read(self, function: Callable[[Columns], Any]) -> list[Name]:
        """Found by running the function on no rows."""
        part = Part(self.data._meta, self._known)
        with collected_warnings(), np.errstate(all="ignore"):
            function(part)
        read = part.read | set(self._group)
        return [name for name in self.data.columns if name in read] or list(self.data.columns[:1])

    def _in_groups(self, change: Change, attrs: dict[str, str]) -> Any:
        """Bring each group together, make the change, and put the rows back in their order."""
        index_name, count = self.frame.index.name, self.data.npartitions

        def mark(partition: pd.DataFrame, wanted: bool) -> pd.DataFrame:
            return partition.assign(**{_ROW: 1, _INDEX: partition.index.array})

        def restore(partition: pd.DataFrame, wanted: bool) -> pd.DataFrame:
            index = pd.Index(partition[_INDEX]).rename(index_name)
            return with_columns(partition.set_axis(index), None, [], [_INDEX], attrs)

        data = Change(mark, makes=[_ROW, _INDEX]).on(self.data)
        data = change.on(data.assign(**{_ROW: data[_ROW].cumsum()}).shuffle(on=self._group))
        edges = np.unique(np.linspace(0, len(self), count + 1).astype(int)).tolist()
        return Change(restore, [_INDEX], keeps_index=False).on(
            data.set_index(_ROW, divisions=edges)
        )


def _with_true_zeros(partition: pd.DataFrame, wanted: bool) -> pd.DataFrame:
    return with_true_zeros(partition)
