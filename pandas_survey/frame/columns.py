"""A pandas DataFrame as a `Source`."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Concatenate, ParamSpec, TypeVar

import pandas as pd

from pandas_survey.frame.names import Name
from pandas_survey.frame.output import with_column, with_columns
from pandas_survey.frame.reader import ColumnReader
from pandas_survey.frame.where import where_mask
from pandas_survey.kernels.types import Floats, Mask

Totals = TypeVar("Totals")
Arguments = ParamSpec("Arguments")


class Columns(ColumnReader):
    """Checked columns, and the source whose one part they are. `Source` has the contract."""

    def add(
        self,
        reduce: Callable[Concatenate[Columns, Arguments], Totals],
        /,
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Totals:
        return reduce(self, *arguments, **options)

    def first_part(self) -> Columns:
        return self

    def labels(self, names: Sequence[Name], *, ids: bool = False) -> pd.DataFrame:
        return self.key(names, ids=ids).labels

    def restricted(self, where: Any, needed: Sequence[Name] = ()) -> Columns:
        view = copy.copy(self)
        view.domain = None if where is None else where_mask(self.frame, where, needed)
        return view

    def narrowed(
        self, where: Any, test: Callable[[Columns], Mask], needed: Sequence[Name] = ()
    ) -> Mask:
        view = self.restricted(where, needed)
        return test(view) if view.domain is None else test(view) & view.domain

    def assigned(self, name: Name, make: Callable[[Columns], Any]) -> pd.DataFrame:
        return with_column(self.frame, name, make(self))

    def weights_wanted(self, count: int) -> Sequence[int]:
        """Which of a step's new weights will be read. A pass on Dask often reads only the first."""
        return range(count)

    def grouped(self, names: Sequence[Name]) -> Columns:
        return self

    def version(self) -> Hashable | None:
        return None

    def rows_in_memory(self) -> int:
        return len(self)

    def encoder(self, terms: Any, rows: Callable[[Columns], Mask]) -> Any:
        from pandas_survey.frame.powers import encode_to_fit  # only models load formulaic

        encoder, _ = encode_to_fit(terms, self, rows(self))
        return encoder

    def extended(
        self,
        make: Callable[[Columns], Floats] | None,
        names: Sequence[Name],
        *,
        drop: Sequence[Name],
        attrs: dict[str, str],
    ) -> pd.DataFrame:
        values = make(self) if make and names else None
        return with_columns(self.frame, values, names, drop, attrs)


def already_known(value: Totals, columns: Columns) -> Totals:
    """With `functools.partial`, a function of a part whose result was worked out beforehand.

    It is right only on pandas, where the one part is the whole frame.
    """
    return value
