"""Reads how long each row was followed, and finds who is at risk at each event."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pandas_survey.errors import SurveyError, listed, shown
from pandas_survey.estimation.cdf import checked_points
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import single_key
from pandas_survey.frame.names import Name, one_name
from pandas_survey.kernels.types import Floats, Ints, Mask

_NEGATIVE = "Count time from an origin before every row's, and make codes for no answer NaN."
_ROUNDING = 1e-10  # times that differ by this share are one time, as 0.3 and 0.1 + 0.2 are


@dataclass(frozen=True)
class FollowUp:
    """A row is at risk after `start`, up to and including `time`. Each field is (rows,)."""

    time: Floats
    event: Floats  # 1 for an event, 0 for censoring, NaN where missing
    start: Floats  # −∞ with no delayed entry, so that an event at the time 0 counts

    @classmethod
    def read(cls, columns: Columns, time: Floats, event: Name, start: Name | None) -> FollowUp:
        events = _events(columns, one_name(event, columns.frame))
        if start is None:
            return cls(time, events, np.full(len(time), -np.inf))
        return cls(time, events, times_of(columns, one_name(start, columns.frame)))

    @property
    def complete(self) -> Mask:
        return ~(np.isnan(self.time) | np.isnan(self.event) | np.isnan(self.start))

    def check(self, columns: Columns, used: Mask, time: Name, start: Name | None) -> None:
        """Refuse impossible times in the `used` rows. `time` and `start` name the columns."""
        columns.refuse(time, used & (self.time < 0), "gives a negative time", _NEGATIVE)
        if start is not None:
            columns.refuse(start, used & (self.start < 0), "gives a negative time", _NEGATIVE)
            fix = (
                "A row is at risk only after its start. Correct them, or leave them out by where=."
            )
            is_late = used & (just_after(self.start) >= self.time)
            columns.refuse(start, is_late, f"is not before {shown(time)}", fix)

    def require_events(self, event: Name) -> None:
        if not self.event.any():
            raise SurveyError(
                f"Column {shown(event)} marks no event in the rows used. It must be 1 or True for "
                "an event, and 0 or False for a censored time. Check it, and where=."
            )

    def take(self, rows: Ints | Mask) -> FollowUp:
        return FollowUp(self.time[rows], self.event[rows], self.start[rows])


@dataclass(frozen=True)
class RiskSets:
    """The distinct event times of each stratum, in order, and the run of them that a row is in."""

    times: Floats  # (sets,)
    strata: Ints  # (sets,)
    first: Ints  # (rows,) the first set that holds the row
    last: Ints  # (rows,) one past the last, which for an event is its own
    is_event: Mask  # (rows,)

    @classmethod
    def of(cls, rows: FollowUp, strata: Ints | None = None) -> RiskSets:
        is_event = rows.event == 1
        distinct, rank = np.unique(rows.time, return_inverse=True)
        is_new = np.append(True, distinct[1:] > just_after(distinct[:-1]))[: len(distinct)]
        distinct, rank = distinct[is_new], (np.cumsum(is_new) - 1)[rank]
        span = len(distinct) + 1
        origin = np.zeros(len(rank), np.int64) if strata is None else strata * np.int64(span)
        exits = origin + rank + 1
        entries = origin + np.minimum(distinct.searchsorted(just_after(rows.start), "right"), rank)
        first: Ints
        last: Ints
        if strata is None:  # a table of all ranks is faster than searching
            has_event = np.bincount(exits[is_event], minlength=span) > 0
            keys, passed = np.flatnonzero(has_event), np.cumsum(has_event, dtype=np.int64)
            first, last = passed[entries], passed[exits]
        else:
            keys = np.unique(exits[is_event])
            first = np.searchsorted(keys, entries, side="right")
            last = np.searchsorted(keys, exits, side="right")
        return cls(distinct[keys % span - 1], keys // span, first, last, is_event)

    def __len__(self) -> int:
        return len(self.times)


def just_after(times: Floats) -> Floats:
    """The latest times that differ from these by rounding alone."""
    return times * (1 + _ROUNDING)


def times_of(columns: Columns, name: Name) -> Floats:
    refuse_dates(columns, name)
    return columns.numbers(name)


def refuse_dates(columns: Columns, name: Name) -> None:
    kind = columns.series(name).dtype.kind
    if kind in ("m", "M"):
        length = f"df[{shown(name)}]" if kind == "m" else f"(df[{shown(name)}] - origin)"
        raise SurveyError(
            f"Column {shown(name)} holds {'durations' if kind == 'm' else 'dates'}, and a time "
            f"must be a number. Choose a unit, as in {length} / pd.Timedelta(days=1)."
        )


def _events(columns: Columns, name: Name) -> Floats:
    """The usual advice for a yes/no column reads 1 as yes, where R's 1/2 coding has it censored."""
    columns.series(name)  # refuses a column that is not there
    try:
        return columns.answers(name)
    except SurveyError:
        values = single_key(columns.in_domain(name)).labels.iloc[:, 0].tolist()
        raise SurveyError(
            f"Column {shown(name)} must be yes/no: 1 or True for an event, and 0 or False for a "
            f"censored time. It holds {listed(values)}. Recode it with df[{shown(name)}].map(), "
            "and leave out codes for no answer. In R's coding by 1 and 2, the event is 2."
        ) from None


def checked_times(at: Any) -> Floats:
    """The times that `at=` asks for."""
    times = checked_points(at)
    if (times < 0).any():
        raise SurveyError(f"at={shown(at)} holds a negative time. Give times of 0 or more.")
    return times
