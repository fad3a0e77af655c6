"""The calibration variables of a step, as a sparse matrix of the rows at hand."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named, lookup
from pandas_survey.frame.names import Name
from pandas_survey.kernels.sparse import from_slots, sum_rows, take_rows
from pandas_survey.kernels.types import Floats, Mask, Sparse
from pandas_survey.weighting.calibration.targets import Margin

_IMPUTE = (
    "Calibration needs it for every weighted row. Impute it, make it a category, or pass "
    "missing='proportional' to rake() or calibrate()."
)


@dataclass(frozen=True)
class Auxiliary:
    margins: list[Margin]
    integrate: list[Name]  # the household, if the variables are its means
    partial: bool = False  # whether rows may lie outside the categories
    spreads_missing: bool = False  # whether a row that lacks a variable has its population mean

    @property
    def totals(self) -> Floats:
        return np.concatenate([margin.totals for margin in self.margins])

    @property
    def categorical(self) -> bool:
        """Whether a row's variables follow from its categories alone."""
        has_only_categories = all(margin.labels is not None for margin in self.margins)
        return has_only_categories and not self.integrate and not self.spreads_missing

    def name(self, variable: int) -> str:
        for margin in self.margins:
            if variable < len(margin.totals):
                label = f" = {shown(margin.labels[variable])}" if margin.labels else ""
                return margin.title + label
            variable -= len(margin.totals)
        raise IndexError(variable)

    def require_values(self, columns: Columns, names: list[Name], needed: Mask) -> None:
        columns.require_key(names, needed, _IMPUTE)

    def matrix(self, columns: Columns, needed: Mask) -> Sparse:
        """(rows, variables). Every `needed` row must have a value, and a target for it."""
        shape = len(self.margins), len(columns)
        slots, values, first = np.empty(shape, np.int32), np.ones(shape), 0
        is_missing = np.zeros(shape, dtype=bool)
        for m, margin in enumerate(self.margins):
            if margin.labels is None:
                values[m] = columns.numbers(margin.columns[0])
                is_missing[m] = np.isnan(values[m])
                position = np.where(is_missing[m], -1, 0)
            else:
                is_missing[m] = columns.key(margin.columns).codes < 0
                position = margin.categories(columns)
            if not self.partial:
                unmatched = needed & (position < 0) & ~(is_missing[m] & self.spreads_missing)
                _require_targets(columns, margin, unmatched)
            slots[m] = np.where(position >= 0, first + position, -1)
            first += len(margin.totals)
        matrix = from_slots(slots, values, first)
        if self.spreads_missing:
            matrix = matrix + sparse.csr_array(is_missing.T, dtype=float) @ self._population_means()
        if not self.integrate:
            return matrix
        columns.require_key(self.integrate, needed, "Every row needs its household.", ids=True)
        homes = columns.key(self.integrate, ids=True)
        sizes = np.bincount(homes.codes[homes.codes >= 0], minlength=len(homes))
        sums = sum_rows(matrix, homes.codes, np.ones(len(columns)), len(homes))
        return take_rows(sums, homes.codes, 1 / lookup(sizes, homes.codes, 1))

    def _population_means(self) -> Sparse:
        """Each margin's totals over the population's size, (margins, variables).

        With these in the rows that lack a variable, its target holds just when the rows that have
        it show the population's shares, or mean.
        """
        size = next(sum(margin.totals) for margin in self.margins if margin.labels)
        return sparse.csr_array(
            sparse.block_diag([np.array([m.totals]) / size for m in self.margins])
        )


def _require_targets(columns: Columns, margin: Margin, unmatched: Mask) -> None:
    if unmatched.any():
        columns.require_key(margin.columns, unmatched, _IMPUTE)
        key = columns.key(margin.columns)
        raise SurveyError(
            f"The sample has {groups_named(key.labels, np.unique(key.codes[unmatched]))}, but the "
            f"targets for {margin.title} do not. Add a total, or merge the category with another."
        )
