"""A checked view of one DataFrame, which reads each column once."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Concatenate, TypeVar

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.keys import Key, combined_key, single_key
from pandas_survey.frame.names import Name, column
from pandas_survey.frame.numbers import rows_named, stored_numbers, to_answers, to_numbers
from pandas_survey.frame.output import with_columns
from pandas_survey.frame.source import Arguments
from pandas_survey.frame.where import where_mask
from pandas_survey.kernels.types import Floats, Ints, Mask, Numbers

Value = TypeVar("Value")


class Columns:
    """Lives for one call of a verb. Its arrays may be the frame's own: never write to them."""

    def __init__(self, frame: pd.DataFrame) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise SurveyError(f"Expected a pandas DataFrame, not a {type(frame).__name__}.")
        self.frame = frame
        self.domain: Mask | None = None  # the rows that `where` keeps; None for all
        self._known: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def once(self, what: Hashable, compute: Callable[[], Value]) -> Value:
        """`compute()`, remembered under `what` for later passes over the same rows."""
        if what not in self._known:
            self._known[what] = compute()
        return self._known[what]

    def series(self, name: Name) -> pd.Series:
        if not pd.api.types.is_hashable(name):
            return column(self.frame, name)
        return self.once(("series", name), lambda: column(self.frame, name))

    def numbers(self, name: Name) -> Floats:
        """Finite float64 values, NaN where missing."""
        series = self.series(name)
        return self.once(("numbers", name), lambda: to_numbers(series))

    def stored(self, name: Name, rows: Ints | slice | None = None) -> Numbers:
        """Numbers in their own dtype, neither copied nor checked: for replicate weights."""
        series = self.series(name)
        if rows is None:
            return stored_numbers(series)
        if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
            return series.values[rows]
        if series.dtype.kind in "iuf":
            return series.array[rows].to_numpy(dtype=float, na_value=np.nan)
        return stored_numbers(series.iloc[rows])

    def answers(self, name: Name) -> Floats:
        """A yes/no column as 1, 0 and NaN."""
        return to_answers(self.series(name))

    def flags(self, name: Name, needed: Mask | None = None) -> Mask:
        """A yes/no column that may not be missing in the `needed` rows (default: any row)."""
        answers = self.answers(name)
        missing = np.isnan(answers) if needed is None else np.isnan(answers) & needed
        self.refuse(name, missing, "is missing", "Fill in yes or no.")
        return answers == 1

    def key(self, names: Sequence[Name], *, ids: bool = False) -> Key:
        """The groups that these columns form. In `ids` (PSUs, households) blank text is missing."""
        found = [self.series(name) for name in names]

        def single(series: pd.Series) -> Key:
            what = ("single key", series.name, ids and series.dtype.kind not in "iuf")
            return self.once(what, lambda: single_key(series, blank_is_missing=ids))

        what = ("key", tuple(names), ids)
        return self.once(what, lambda: combined_key([*map(single, found)], len(self)))

    def refuse(self, name: Name, rows: Mask, problem: str, fix: str) -> None:
        """Raise if any row is marked: "Column 'name' <problem> in 2 rows (index 4, 7). <fix>"."""
        if rows.any():
            where = rows_named(self.series(name), rows)
            raise SurveyError(f"Column {shown(name)} {problem} in {where}. {fix}")

    def require_key(
        self, names: Sequence[Name], needed: Mask | None, fix: str, *, ids: bool = False
    ) -> None:
        """Refuse a missing label in any of the `needed` rows (None: in any row)."""
        for name in names:
            missing = Columns.key(self, [name], ids=ids).codes < 0
            self.refuse(name, missing if needed is None else missing & needed, "is missing", fix)

    # The Source protocol, for a single part.

    def add(
        self,
        reduce: Callable[Concatenate[Columns, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Value:
        return reduce(self, *arguments, **options)

    def first_part(self) -> Columns:
        return self

    def labels(self, names: Sequence[Name], *, ids: bool = False) -> pd.DataFrame:
        return self.key(names, ids=ids).labels

    def restricted(self, where: Any) -> Columns:
        view = copy.copy(self)
        view.domain = None if where is None else where_mask(self.frame, where)
        return view

    def grouped(self, names: Sequence[Name]) -> Columns:
        return self

    def version(self) -> Hashable | None:
        return None

    def rows_in_memory(self) -> int:
        return len(self)

    def encoder(self, terms: Any, rows: Callable[[Columns], Mask]) -> Any:
        from pandas_survey.frame.formula import encode

        return encode(terms, self, rows(self))[0]

    def extended(
        self,
        make: Callable[[Columns], Floats] | None,
        names: Sequence[Name],
        *,
        drop: Sequence[Name],
        attrs: dict[str, str],
    ) -> pd.DataFrame:
        return with_columns(self.frame, make(self) if make and names else None, names, drop, attrs)
