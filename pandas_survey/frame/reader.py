"""A checked view of one DataFrame, which reads each column once."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.attrs import cheap_to_read
from pandas_survey.frame.keys import Key, combined_key, single_key
from pandas_survey.frame.names import Name, column
from pandas_survey.frame.numbers import rows_named, stored_numbers, to_answers, to_numbers
from pandas_survey.frame.values import standard_column
from pandas_survey.kernels.types import Floats, Ints, Mask, Numbers

Value = TypeVar("Value")


class ColumnReader:
    """Lives for one call of a verb. Its arrays may be the frame's own: never write to them."""

    def __init__(self, frame: pd.DataFrame) -> None:
        if not isinstance(frame, pd.DataFrame):
            if type(frame).__module__.startswith("dask"):
                raise SurveyError("Expected a pandas DataFrame, not a Dask one. Call compute().")
            raise SurveyError(f"Expected a pandas DataFrame, not a {type(frame).__name__}.")
        self.frame = frame
        self.domain: Mask | None = None  # the rows that `where` keeps; None for all
        self._remembered: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def once(self, what: Hashable, compute: Callable[[], Value]) -> Value:
        """`compute()`, remembered under `what` for later passes over the same rows."""
        if what not in self._remembered:
            self._remembered[what] = compute()
        return self._remembered[what]

    def series(self, name: Name) -> pd.Series:
        """The one column, or index level, of that name."""
        if not isinstance(name, str) and not pd.api.types.is_hashable(name):
            return column(self.frame, name)  # which refuses it
        if (known := self._remembered.get(("series", name))) is not None:
            return known
        frame = self.once("frame to read", functools.partial(cheap_to_read, self.frame))
        return self.once(("series", name), lambda: standard_column(column(frame, name)))

    def in_domain(self, name: Name) -> pd.Series:
        """The values in the rows that `where` keeps."""
        series = self.series(name)
        if self.domain is None:
            return series
        return pd.Series(
            series.array[self.domain], dtype=series.dtype, name=series.name, copy=False
        )

    def readable(self, name: Name) -> pd.Series:
        """The column, less any values that `numbers` had to leave out, for a result to keep."""
        series = self.series(name)
        if ("in domain", to_numbers, name, id(self.domain)) not in self._remembered:
            return series
        return pd.Series(self.numbers(name), series.index, name=series.name)

    def numbers(self, name: Name) -> Floats:
        """Finite float64 values, NaN where missing."""
        return self._converted(name, to_numbers)

    def weights(self, name: Name) -> Floats:
        """`numbers` of every row, but a float32 keeps its binary value, as in `stored`.

        A replicate weight that equals the weight must differ from it by exactly 0.
        """
        series = self.series(name)
        return self.once(("as stored", name), functools.partial(to_numbers, series, as_stored=True))

    def stored(self, name: Name, rows: Ints | slice | None = None) -> Numbers:
        """Numbers in their own dtype, neither copied nor checked: for replicate weights."""
        series = self.series(name)
        if rows is None:
            return stored_numbers(series)
        if isinstance(values := series.values, np.ndarray) and values.dtype.kind in "iuf":
            return values[rows]
        if series.dtype.kind in "iuf":
            return series.array[rows].to_numpy(dtype=float, na_value=np.nan)
        return stored_numbers(series.iloc[rows])

    def answers(self, name: Name) -> Floats:
        """A yes/no column as 1, 0 and NaN."""
        return self._converted(name, to_answers)

    def flags(self, name: Name, needed: Mask | None = None) -> Mask:
        """A yes/no column that may not be missing in the `needed` rows (default: any row)."""
        answers = self.answers(name)
        missing = np.isnan(answers) if needed is None else np.isnan(answers) & needed
        self.refuse(name, missing, "is missing", "Fill in yes or no.")
        return answers == 1

    def key(self, names: Sequence[Name], *, ids: bool = False) -> Key:
        """The groups that these columns form. In `ids` (PSUs, households) blank text is missing."""
        parts = [self.series(name) for name in names]
        combine = functools.partial(self._combined_key, parts, ids=ids)
        return self.once(("key", tuple(names), ids), combine)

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
            codes = ColumnReader.key(self, [name], ids=ids).codes
            if codes.min(initial=0) < 0:
                missing = codes < 0 if needed is None else (codes < 0) & needed
                self.refuse(name, missing, "is missing", fix)

    def _converted(self, name: Name, convert: Callable[[pd.Series], Floats]) -> Floats:
        """If the whole column cannot be converted, the rows that `where` leaves out are NaN."""
        series, domain = self.series(name), self.domain
        # Views with other domains share what is remembered. Keeping the mask keeps its id unique.
        in_domain = ("in domain", convert, name, id(domain))
        if in_domain not in self._remembered:
            try:
                return self.once((convert, name), functools.partial(convert, series))
            except SurveyError:
                if domain is None:
                    raise
            values = np.full(len(series), np.nan)
            values[domain] = convert(series[domain])
            self._remembered[in_domain] = values, domain
        return self._remembered[in_domain][0]

    def _combined_key(self, parts: Sequence[pd.Series], *, ids: bool) -> Key:
        return combined_key([self._single_key(series, ids=ids) for series in parts], len(self))

    def _single_key(self, series: pd.Series, *, ids: bool) -> Key:
        may_hold_blanks = ids and series.dtype.kind not in "iuf"
        code = functools.partial(single_key, series, blank_is_missing=ids)
        return self.once(("single key", series.name, may_hold_blanks), code)
