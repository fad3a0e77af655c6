"""Decides which rows a choice model uses, and counts those it does not."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pandas_survey.errors import SurveyError, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Key, compact, groups_named, lookup, varies_within
from pandas_survey.frame.names import Name
from pandas_survey.frame.terms import Terms
from pandas_survey.kernels.codes import rows_by_group
from pandas_survey.kernels.types import Floats, Ints, Mask, Numbers


@dataclass(frozen=True)
class Grouping:
    """Some rows of a frame, case by case."""

    used: Mask  # (all rows,)
    order: Ints | slice  # puts the used rows in the order of their cases
    rows: Ints  # (used rows,) their positions in the frame, in that order
    starts: Ints  # (cases + 1,)
    cases: Key  # its codes follow `rows`

    @classmethod
    def of(cls, columns: Columns, case: list[Name], used: Mask) -> "Grouping":
        key, rows = columns.key(case, ids=True), np.flatnonzero(used)
        codes, present = compact(key.codes[used], len(key))
        order, starts = rows_by_group(codes, len(present))
        pick = slice(None) if (codes[1:] >= codes[:-1]).all() else order
        return cls(used, pick, rows[pick], starts, Key(codes[pick], key.labels.iloc[present]))

    @property
    def first_rows(self) -> Ints:
        return self.rows[self.starts[:-1]]

    @property
    def is_first(self) -> Mask:
        """Marks `first_rows` among all rows of the frame."""
        first = np.zeros(len(self.used), dtype=bool)
        first[self.first_rows] = True
        return first

    def per_case(self, values: Numbers, name: Name, fix: str) -> Numbers:
        """The one value that each case has in a column of the frame."""
        values = values[self.rows]
        if (varies := varies_within(values, self.cases.codes, len(self.cases))).any():
            where = groups_named(self.cases.labels, varies)
            raise SurveyError(f"Column {shown(name)} varies within the case {where}. {fix}")
        return values[self.starts[:-1]]


def cases_holding(cases: Key, rows: Mask) -> Mask:
    """Which cases hold one of the marked rows."""
    return np.bincount(cases.codes[rows & (cases.codes >= 0)], minlength=len(cases)) > 0


def complete_rows(
    columns: Columns, sides: Sequence[Terms], alternative: Name | None, offset: Name | None
) -> Mask:
    """The rows that have every variable of `sides`, their alternative and their offset."""
    complete = np.logical_and.reduce([side.complete(columns) for side in sides])
    if offset is not None:
        complete &= ~np.isnan(columns.numbers(offset))
    if alternative is not None:
        complete &= columns.key([alternative]).codes >= 0
    return complete


def estimation_sample(
    columns: Columns,
    case: list[Name],
    inside: Mask,
    complete: Mask,
    chosen: Floats,
    altwise: bool,
) -> tuple[Mask, dict[str, int]]:
    """The rows to use, and how many rows or cases were dropped for each reason."""
    key = columns.key(case, ids=True)

    def count(rows: Mask) -> Ints:
        return np.bincount(key.codes[rows], minlength=len(key))

    dropped = {"rows with no case": int((inside & (key.codes < 0)).sum())}
    used = inside & (key.codes >= 0)
    if altwise:
        dropped["rows with missing values"] = int((used & ~complete).sum())
        used &= complete
    else:
        broken = cases_holding(key, used & ~complete)
        dropped["cases with missing values"] = int(broken.sum())
        used &= ~lookup(broken, key.codes, False)
    sizes, picks = count(used), count(used & (chosen == 1))
    none, every = (sizes > 0) & (picks == 0), (sizes > 0) & (picks == sizes)
    dropped |= {
        "cases with none chosen": int(none.sum()),
        "cases with all chosen": int(every.sum()),
    }
    used &= ~lookup(none | every, key.codes, False)
    dropped = {reason: number for reason, number in dropped.items() if number}
    if not used.any():
        raise SurveyError(
            f"No case of {listed(case)} has both a chosen row and one not chosen "
            f"({told(dropped) or 'no row is in the domain'}). The data need one row per case and "
            "alternative."
        )
    return used, dropped


def told(dropped: dict[str, int]) -> str:
    return "; ".join(f"{number:,} {reason}" for reason, number in dropped.items())
