"""The calibration variables of a step, as a sparse matrix of the rows at hand."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named, lookup
from pandas_survey.frame.names import Name
from pandas_survey.kernels.sparse import from_slots, sum_rows, take_rows
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.weighting.calibration.targets import Margin

_IMPUTE = (
    "Calibration needs it for every weighted row. Impute it, make it a category, or pass "
    "missing='proportional' to rake() or calibrate()."
)


@dataclass(frozen=True)
class Households:
    """The households of the rows at hand."""

    codes: Ints  # (rows,), −1 for none
    members: Ints  # (households,) how many rows each has
    one_member: Ints  # (households,) a row of each
    means: Sparse  # (households, variables)


@dataclass(frozen=True)
class Auxiliary:
    margins: list[Margin]
    integrate: list[Name]  # the household, if the variables are its means
    partial: bool = False  # whether rows may lie outside the categories
    spreads_missing: bool = False  # whether a row that lacks a variable has its population mean

    @property
    def totals(self) -> Floats:
        """The targets of the variables, each measured from its origin."""
        return np.concatenate([margin.totals for margin in self.margins]) - self.offsets

    @property
    def offsets(self) -> Floats:
        return np.concatenate([np.full(len(m.totals), m.offset) for m in self.margins])

    @property
    def categorical(self) -> bool:
        """Whether a row's variables follow from its categories alone."""
        has_only_categories = all(margin.labels is not None for margin in self.margins)
        return has_only_categories and not self.integrate and not self.spreads_missing

    @property
    def exclusive(self) -> Mask:
        """Variables of which no row has two: as a rule, the categories of the largest margin."""
        counts = [len(margin.totals) for margin in self.margins]
        is_largest = np.arange(len(counts)) == np.argmax(counts)
        return np.repeat(is_largest & (not self.integrate and not self.spreads_missing), counts)

    def name(self, variable: int) -> str:
        for margin in self.margins:
            if variable < len(margin.totals):
                label = (
                    f" = {shown(margin.labels[variable])}"
                    if margin.labels and margin.columns
                    else ""
                )
                return margin.title + label
            variable -= len(margin.totals)
        raise IndexError(variable)

    def require_values(self, columns: Columns, names: list[Name], needed: Mask) -> None:
        columns.require_key(names, needed, _IMPUTE)

    def matrix(self, columns: Columns, needed: Mask) -> Sparse:
        """(rows, variables). Every `needed` row must have a value, and a target for it."""
        if not self.integrate:
            return self._own_values(columns, needed)
        homes = self.households(columns, needed)
        return take_rows(homes.means, homes.codes, np.ones(len(columns)))

    def households(self, columns: Columns, needed: Mask) -> Households:
        matrix = self._own_values(columns, needed)
        columns.require_key(self.integrate, needed, "Every row needs its household.", ids=True)
        key = columns.key(self.integrate, ids=True)
        members = np.bincount(key.codes + 1, minlength=len(key) + 1)[1:]
        is_here = members > 0  # on Dask the key may list the households of other parts
        codes = lookup((np.cumsum(is_here) - 1).astype(np.int32), key.codes)
        members = members[is_here]
        one_member = np.empty(len(members) + 1, np.intp)  # the last takes the rows of none
        one_member[codes] = np.arange(len(codes))
        means = sum_rows(matrix, codes, lookup(1 / members, codes, 0.0), len(members))
        return Households(codes, members, one_member[:-1], means)

    def _own_values(self, columns: Columns, needed: Mask) -> Sparse:
        shape = len(self.margins), len(columns)
        slots, values, first = np.empty(shape, np.int32), np.ones(shape), 0
        is_missing = np.zeros(shape, dtype=bool)
        for m, margin in enumerate(self.margins):
            if margin.labels is None:
                values[m] = columns.numbers(margin.columns[0])
                if margin.origin:
                    values[m] -= margin.origin * (values[m] != 0)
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
        return matrix

    def _population_means(self) -> Sparse:
        """Each margin's totals over the population's size, (margins, variables).

        With these in the rows that lack a variable, its target holds just when the rows that have
        it show the population's shares, or mean.
        """
        size = next(sum(margin.totals) for margin in self.margins if margin.labels)
        return sparse.csr_array(
            sparse.block_diag([(np.array([m.totals]) - m.offset) / size for m in self.margins])
        )


def _require_targets(columns: Columns, margin: Margin, unmatched: Mask) -> None:
    if unmatched.any():
        columns.require_key(margin.columns, unmatched, _IMPUTE)
        key = columns.key(margin.columns)
        raise SurveyError(
            f"The sample has {groups_named(key.labels, np.unique(key.codes[unmatched]))}, but the "
            f"targets for {margin.title} do not. Add a total, or merge the category with another."
        )
