"""Each level of one label less a base level, within the other labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_fraction, did_you_mean, listed, shown, warn
from pandas_survey.estimation.contrasts import contrast_table, dof_of, usable_variances
from pandas_survey.estimation.stored_covariance import stored_covariance
from pandas_survey.frame.keys import Label, groups_named, locate, plain, plain_labels
from pandas_survey.frame.names import Name, one_name
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.variance.result import Variance, blanked


@dataclass(frozen=True)
class _Pairs:
    """The table's rows that each difference compares."""

    labels: pd.DataFrame  # (differences, label columns)
    compared: Ints  # (differences,)
    base: Ints  # (differences,) the compared row itself, where its group lacks the base

    @property
    def lacks_base(self) -> Mask:
        return self.base == self.compared


def difference(table: pd.DataFrame, over: Name, *, base: Any, conf_level: float) -> pd.DataFrame:
    """θ_level − θ_base in each group, with the covariance of all these differences."""
    check_fraction("conf_level", conf_level)
    covariance = stored_covariance(table)
    _check_labels(covariance.labels, one_name(over, table))
    pairs = _Layout(covariance.labels, over).pairs(base)
    estimates, dof = table["estimate"].to_numpy(dtype=float), dof_of(table)
    values = np.where(pairs.lacks_base, np.nan, estimates[pairs.compared] - estimates[pairs.base])
    matrix = _covariance_of(pairs, estimates, covariance.matrix)
    variance = Variance(np.diag(matrix), np.minimum(dof[pairs.compared], dof[pairs.base]), matrix)
    return contrast_table(pairs.labels, values, variance, conf_level)


def _check_labels(labels: pd.DataFrame, over: Name) -> None:
    if over not in list(labels.columns):
        raise SurveyError(
            f"over={shown(over)} is not a column that labelled the estimates when they were made. "
            f"Choose from {listed(labels.columns, 10)}, or estimate again with that column in by=."
        )
    if "pvalue" in list(labels.columns):
        raise SurveyError(
            "Column 'pvalue' labels the estimates, but differences need that name for their own "
            "column. Rename it, and estimate again."
        )


class _Layout:
    """Each row's level of `over`, and its group: its values in the other label columns."""

    def __init__(self, labels: pd.DataFrame, over: Name) -> None:
        self._labels, self._over = labels, over
        is_over = np.array([name == over for name in labels.columns])
        self._other_labels = labels.iloc[:, ~is_over]
        # Plain labels, since the categories of several variables may not sort together.
        self._levels = [label[0] for label in plain_labels(labels.iloc[:, is_over])]
        self._level_codes = _codes([(level,) for level in self._levels])
        self._group_codes = _codes(plain_labels(self._other_labels))

    def pairs(self, base: Any) -> _Pairs:
        """Each row that is not of the base level, with the base row of its group."""
        first_base_row = 0 if base is None else self._row_with(base)
        is_base = self._level_codes == self._level_codes[first_base_row]
        base_of_group = np.full(len(is_base), -1)
        base_of_group[self._group_codes[is_base]] = np.flatnonzero(is_base)
        base_rows, compared = base_of_group[self._group_codes], np.flatnonzero(~is_base)
        self._check_groups(self._levels[first_base_row], is_base, has_base=base_rows >= 0)
        if base is None:
            self._warn_of_earlier_level(base_rows)
        bases = np.where(base_rows[compared] >= 0, base_rows[compared], compared)
        return _Pairs(self._labels.iloc[compared], compared, bases)

    def _row_with(self, base: Any) -> int:
        if plain(base) not in self._levels:
            raise SurveyError(
                f"base={shown(base)} is not a value of column {shown(self._over)} in this table. "
                f"{did_you_mean(base, dict.fromkeys(self._levels))}"
            )
        return self._levels.index(plain(base))

    def _check_groups(self, base: Any, is_base: Mask, *, has_base: Mask) -> None:
        base_named = f"{self._over} = {shown(base)}"
        if is_base.all():
            raise SurveyError(
                f"Every row has {base_named}, so there is nothing to compare. Keep two or more "
                "levels in the table, or choose another column for over=."
            )
        has_others = np.isin(self._group_codes, self._group_codes[~is_base])
        if not (has_base & has_others).any():
            raise SurveyError(
                f"There is nothing to compare with {base_named}: no other level has the same "
                f"values of {listed(self._other_labels.columns)}. Choose another base=, or "
                f"estimate again without the labels that depend on {shown(self._over)}."
            )
        if not has_base.all():
            warn(
                f"The table has no row with {base_named} for {self._groups_named(~has_base)}, so "
                "the differences there are NaN. Choose a base= that every group has, or drop "
                "those rows."
            )
        if not has_others.all():
            warn(
                f"The table has only the base, {base_named}, for "
                f"{self._groups_named(~has_others)}, so there is no difference there. Drop those "
                "rows, or merge the group with another."
            )

    def _warn_of_earlier_level(self, base_rows: Ints) -> None:
        """The first level may be first only because the first group lacks an earlier one."""
        in_first_group = self._group_codes == self._group_codes[0]
        is_absent = ~np.isin(self._level_codes, self._level_codes[in_first_group])
        earlier = np.flatnonzero(is_absent & (np.arange(len(base_rows)) < base_rows))
        if len(earlier):
            warn(
                f"The base is {self._over} = {shown(self._levels[0])}, the first in the table, but "
                f"{shown(self._levels[earlier[0]])} comes before it in a later group. Name the "
                "one that you mean with base=."
            )

    def _groups_named(self, rows: Mask) -> str:
        first_rows = np.unique(self._group_codes, return_index=True)[1]
        return groups_named(self._other_labels, first_rows[rows[first_rows]])


def _codes(labels: list[Label]) -> Ints:
    """Numbers the distinct labels in the order in which they first appear."""
    return locate(labels, dict.fromkeys(labels))


def _covariance_of(pairs: _Pairs, estimates: Floats, covariance: Floats) -> Floats:
    """CVC′, where a row of C holds 1 and −1. Indexing keeps one estimate's NaN from the others."""
    with_estimates = covariance[pairs.compared] - covariance[pairs.base]
    matrix = with_estimates[:, pairs.compared] - with_estimates[:, pairs.base]
    of_estimates = np.diag(covariance)
    uncorrelated = of_estimates[pairs.compared] + of_estimates[pairs.base]
    sizes = np.abs(estimates[pairs.compared]) + np.abs(estimates[pairs.base])

    variances, paired = np.full(len(matrix), np.nan), ~pairs.lacks_base
    variances[paired] = usable_variances(
        pairs.labels.iloc[paired],
        np.diag(matrix)[paired],
        uncorrelated=uncorrelated[paired],
        sizes=sizes[paired],
    )
    # A difference that cannot vary has covariances of pure rounding error, which could make the
    # variance of a second difference negative.
    is_constant = variances == 0
    matrix[is_constant], matrix[:, is_constant] = 0, 0
    np.fill_diagonal(matrix, variances)
    return blanked(matrix, np.isnan(variances))
