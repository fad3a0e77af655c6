"""Lays out the rows of a panel with one line for each area."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Floats, Ints, Mask

_BLOCK_ARRAYS = 24  # that the MSE holds at once


@dataclass(frozen=True)
class Panel:
    order: Ints  # the frame's rows, by area and then time
    is_row: Mask  # (areas, slots)
    lags: Ints  # (areas, slots, slots) in steps, which are the times' greatest common divisor

    @classmethod
    def read(cls, columns: Columns, area: Sequence[Name], time: Name) -> "Panel":
        is_number = pd.api.types.is_numeric_dtype(columns.frame[time])
        times = columns.numbers(time) if is_number else None
        if times is None or (times != np.round(times)).any() or np.abs(times).max() > 2.0**62:
            raise SurveyError(
                f"Column {shown(time)} must hold whole numbers to be the time. Number the "
                "periods, as with the year, or 12 * year + month."
            )
        _warn_of_calendar_codes(times, time)
        codes = columns.key(area).codes
        order, counts = np.lexsort((times, codes)), np.bincount(codes)
        require_memory(
            _BLOCK_ARRAYS * len(counts) * float(counts.max()) ** 2,
            f"The model of {len(counts):,} areas at {counts.max():,} times",
            "Use fewer times.",
        )
        is_row = np.arange(counts.max()) < counts[:, None]
        grid = np.zeros(is_row.shape, np.int64)
        grid[is_row] = times[order]
        lags = np.abs(grid[:, :, None] - grid[:, None, :]) * both(is_row)
        return cls(order, is_row, lags // max(np.gcd.reduce(lags, axis=None), 1))

    def spread(self, values: Any) -> Any:
        """(rows, ...) as (areas, slots, ...), with 0 in empty slots."""
        result = np.zeros(self.is_row.shape + values.shape[1:], values.dtype)
        result[self.is_row] = values
        return result

    def error_correlations(self, given: Any) -> Floats:
        """The correlations of each area's sampling errors, from `sampling_correlation`."""
        try:
            values = np.asarray(0.0 if given is None else given, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.ndim > 1 or not (np.abs(values) < 1).all():
            raise SurveyError(
                "sampling_correlation= must be a number between -1 and 1, or a list of them for "
                f"estimates 1, 2, ... steps apart, not {given!r}."
            )
        if values.ndim == 0:
            return values**self.lags
        return np.concatenate([[1], values, [0]])[np.minimum(self.lags, len(values) + 1)]


def _warn_of_calendar_codes(times: Floats, name: Name) -> None:
    """202012 and 202101 are a month apart, but 89 steps. Quarters such as 20204 are alike."""
    for base, per_year in ((100, 12), (10, 4)):
        years, parts = np.divmod(times, base)
        is_code = ((years >= 1900) & (years <= 2100) & (parts >= 1) & (parts <= per_year)).all()
        if is_code and np.ptp(years) and np.ptp(parts):
            warn(
                f"Column {shown(name)} looks like a year followed by a period, as in "
                f"{times[0]:.0f}, so each new year counts as a long gap. If it is, use "
                f"{per_year} * year + period."
            )


def both(mask: Mask) -> Mask:
    """The pairs of slots of which both are in the (areas, slots) `mask`."""
    return mask[:, :, None] & mask[:, None, :]
