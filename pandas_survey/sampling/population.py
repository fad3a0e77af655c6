"""The list from which a sample is drawn: its strata, its units, and their sizes and sort keys."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Key, groups_named, varies_within
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.row_order import by_content, sort_keys
from pandas_survey.kernels.types import Floats, Ints

NEEDS_A_LABEL = "Such a row could never be drawn. Give it a label, or remove it from the frame."


@dataclass(frozen=True)
class Population:
    """Units are rows or PSUs. They are numbered by stratum, whatever the order of the rows."""

    columns: Columns
    strata: list[Name]
    psu: list[Name]  # empty if each row is a unit

    @classmethod
    def of(cls, columns: Columns, strata: Names | None, psu: Names | None) -> Population:
        strata_names, psu_names = as_names(strata, columns.frame), as_names(psu, columns.frame)
        if not len(columns):
            raise SurveyError("The frame has no rows to draw from. Check the filters.")
        own_names = [name for name in psu_names if name not in strata_names]
        if psu_names and not own_names:
            raise SurveyError(f"{listed(psu_names)} is both stratum and PSU. Choose one role.")
        columns.require_key([*strata_names, *own_names], None, NEEDS_A_LABEL, ids=True)
        return cls(columns, strata_names, own_names)

    @property
    def noun(self) -> str:
        return "PSU" if self.psu else "row"

    @property
    def stratum_key(self) -> Key:
        return self.columns.key(self.strata, ids=True)

    @property
    def psu_key(self) -> Key:
        return self.columns.key([*self.strata, *self.psu], ids=True)

    @cached_property
    def row_of_unit(self) -> Ints:
        """(units,) the position of each unit's row, or of one of its rows."""
        rows = np.arange(len(self.columns))
        if not self.psu:
            return by_content(self.columns.frame, rows, self.stratum_key.codes)
        one_row = np.empty(len(self.psu_key), np.int64)
        one_row[self.psu_key.codes] = rows
        return one_row

    @cached_property
    def available(self) -> Ints:
        """(strata,) the number of units."""
        codes = self.stratum_key.codes
        return np.bincount(codes[self.row_of_unit] if self.psu else codes).astype(np.int64)

    def sizes(self, size: Any) -> Floats:
        """(units,) the column `size`, summed over a PSU's rows; for `len`, their number."""
        if size is len:
            if not self.psu:
                raise SurveyError("size=len counts the rows of each PSU, so it needs psu= too.")
            return np.bincount(self.psu_key.codes).astype(float)
        columns, name = self.columns, one_name(size, self.columns.frame)
        sizes = columns.numbers(name)
        if not sizes.min() >= 0:
            fix = "Give every row a size: a rough one costs precision, but causes no bias."
            columns.refuse(name, np.isnan(sizes), "is a size, but is missing", fix)
            columns.refuse(name, sizes < 0, "is a size, but is negative", fix)
        fix = (
            "A unit of size 0 could never be drawn. Give it a small size, or remove it if it is "
            "out of scope."
        )
        if not self.psu:
            columns.refuse(name, sizes == 0, "is 0", fix)
            return sizes[self.row_of_unit]
        key = self.psu_key
        totals, n_rows = np.bincount(key.codes, sizes), np.bincount(key.codes)
        if (totals == 0).any():
            named = groups_named(key.labels, totals == 0)
            raise SurveyError(f"Column {shown(name)} is 0 throughout the PSU {named}. {fix}")
        if n_rows.min() < n_rows.max() and np.array_equal(totals, n_rows**2):
            warn(
                f"Column {shown(name)} holds each PSU's number of rows, and size= is summed over "
                "those rows, so PSUs are drawn by the square of that number. Write size=len."
            )
        return totals

    def sort_keys(self, order: list[Name]) -> list[Ints]:
        """For each column, a number for each unit that sorts as its value does."""
        keys = [self._sort_key(name) for name in order]
        for name, codes in zip(order, keys, strict=True):
            if self.psu and (varies := self._varies_in_psus(codes)).any():
                raise SurveyError(
                    f"order= sorts the PSUs, but {shown(name)} varies within "
                    f"{groups_named(self.psu_key.labels, varies)}. Sort by a column that has one "
                    "value in each PSU, such as its mean there."
                )
        return [codes[self.row_of_unit] for codes in keys]

    def _sort_key(self, name: Name) -> Ints:
        """Plain numbers are not ranked, which takes long if millions of them differ."""
        values = self.columns.series(name)
        if (
            isinstance(values.dtype, np.dtype)
            and values.dtype.kind in "iufM"
            and not values.hasnans
        ):
            return sort_keys(values)
        self.columns.require_key([name], None, "Fill it in, so that the row has a place in order=.")
        return self.columns.key([name]).codes

    def _varies_in_psus(self, codes: Ints) -> Any:
        return varies_within(codes, self.psu_key.codes, len(self.psu_key))
