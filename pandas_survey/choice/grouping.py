"""Arranges the rows of a frame case by case."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Key, compact, groups_named, varies_within
from pandas_survey.frame.names import Name
from pandas_survey.kernels.codes import rows_by_group
from pandas_survey.kernels.types import Ints, Mask, Numbers


@dataclass(frozen=True)
class Grouping:
    """Some rows of a frame, case by case."""

    used: Mask  # (all rows,)
    order: Ints | slice  # puts the used rows in the order of their cases
    rows: Ints  # (used rows,) their positions in the frame, in that order
    starts: Ints  # (cases + 1,) where each case begins in `rows`
    cases: Key  # its codes follow `rows`

    @classmethod
    def of(cls, columns: Columns, case: list[Name], used: Mask) -> "Grouping":
        """Group the `used` rows by the columns `case`, which none of them may lack."""
        key = columns.key(case, ids=True)
        codes, present = compact(key.codes if used.all() else key.codes[used], len(key))
        order: Ints | slice
        # Most frames are sorted by case already, and a slice spares them a copy of each array.
        if (codes[1:] >= codes[:-1]).all():
            order, starts = slice(None), np.flatnonzero(np.r_[True, codes[1:] != codes[:-1], True])
        else:
            order, starts = rows_by_group(codes, len(present))
        return cls(
            used=used,
            order=order,
            rows=np.flatnonzero(used)[order],
            starts=starts[: len(present) + 1],
            cases=Key(codes[order], key.labels.iloc[present]),
        )

    @property
    def sizes(self) -> Ints:
        """The number of rows in each case."""
        return np.diff(self.starts)

    @property
    def first_rows(self) -> Ints:
        """The position in the frame of each case's first row."""
        return self.rows[self.starts[:-1]]

    @property
    def is_first(self) -> Mask:
        """Marks `first_rows` among all rows of the frame."""
        is_first = np.zeros(len(self.used), dtype=bool)
        is_first[self.first_rows] = True
        return is_first

    def take(self, values: Numbers) -> Numbers:
        """A column of the frame in the grouped rows. It may be the column itself."""
        is_whole = isinstance(self.order, slice) and len(self.rows) == len(values)
        return values if is_whole else values[self.rows]

    def per_case(self, values: Numbers, name: Name, fix: str) -> Numbers:
        """The one value that each case has in a column of the frame. Refuses a case with two."""
        values = self.take(values)
        changes = values[1:] != values[:-1]
        changes[self.starts[1:-1] - 1] = False
        if not changes.any():
            return values[self.starts[:-1]]
        varies = varies_within(values, self.cases.codes, len(self.cases))
        if varies.any():
            cases = groups_named(self.cases.labels, varies)
            raise SurveyError(f"Column {shown(name)} varies within the case {cases}. {fix}")
        return values[self.starts[:-1]]


def cases_holding(cases: Key, rows: Mask) -> Mask:
    """Which cases hold one of the marked rows."""
    holds = np.zeros(len(cases) + 1, dtype=bool)  # the last is for the rows with no case
    holds[cases.codes.compress(rows)] = True
    return holds[:-1]
