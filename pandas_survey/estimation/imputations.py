"""Reads a long table of results as a grid of estimates by imputations."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, shown
from pandas_survey.estimation.domains import RESULT_COLUMNS
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.grouping import label_key
from pandas_survey.frame.keys import Key, combined_key, groups_named
from pandas_survey.frame.names import Name, one_name
from pandas_survey.kernels.types import Floats, Ints

_TEST_COLUMNS = ("statistic", "pvalue", "df", "df_denom", "missing_information")
_AREA_COLUMNS = ("mse", "direct", "gamma", "substitution_worse")


@dataclass(frozen=True)
class Imputations:
    """A table laid out as estimates by imputations."""

    columns: Columns
    labels: pd.DataFrame  # (estimates, label columns)
    rows: Ints  # (estimates, imputations) positions in the table

    @property
    def count(self) -> int:
        """m, the number of imputations."""
        return self.rows.shape[1]

    def has(self, *names: str) -> bool:
        """Whether the table has all these columns."""
        return all(name in self.columns.frame.columns for name in names)

    def grid(self, name: str) -> Floats:
        """A copy of one column's numbers, (estimates, imputations)."""
        series = self.columns.series(name)
        may_be_infinite = name in ("dof", "df") and series.dtype == float
        numbers = series.to_numpy() if may_be_infinite else self.columns.numbers(name)
        return numbers[self.rows]


def imputations_of(columns: Columns, over: Name) -> Imputations:
    """The estimates in the order of their first rows. Any column that is no result is a label."""
    table = columns.frame
    not_labels = {*RESULT_COLUMNS, *_TEST_COLUMNS, one_name(over, table)}
    if "mse" in table:
        not_labels.update(_AREA_COLUMNS)
    if over != "variable" and _variable_names_the_imputation(columns, over):
        not_labels.add("variable")
    label_names = [name for name in table.columns if name not in not_labels]
    columns.require_key([over], None, "Every row needs its labels.")
    estimates, imputations = label_key(columns, label_names), columns.key([over])
    _require_full_grid(estimates, imputations, over)
    rows = np.empty((len(estimates), len(imputations)), dtype=np.intp)
    rows[estimates.codes, imputations.codes] = np.arange(len(table))
    rows = rows[np.argsort(rows.min(axis=1))]
    return Imputations(columns, table.iloc[rows[:, 0]][label_names].reset_index(drop=True), rows)


def _variable_names_the_imputation(columns: Columns, over: Name) -> bool:
    """Whether each imputation has a `variable` of its own, as plausible values pv1, pv2, … do."""
    if "variable" not in columns.frame.columns:
        return False
    keys = ["variable"], [over], ["variable", over]
    return len({len(columns.key(names)) for names in keys}) == 1


def _require_full_grid(estimates: Key, imputations: Key, over: Name) -> None:
    count, row_count = len(imputations), len(estimates.codes)
    if count < 2:
        raise SurveyError(
            f"Pooling needs two or more imputations, and {shown(over)} tells only {count} apart. "
            "Stack the tables of all imputations, with a column that names each."
        )
    is_uneven = np.bincount(estimates.codes) != count
    has_repeats = len(combined_key([estimates, imputations], row_count)) != row_count
    if is_uneven.any() or has_repeats:
        suspects = is_uneven if is_uneven.any() else np.ones(len(estimates), dtype=bool)
        raise SurveyError(
            f"Each estimate must appear once for each of the {count} values of {shown(over)}, and "
            f"{groups_named(estimates.labels, suspects)} does not. Drop columns that are not "
            "labels, and if the index labels the rows, make it a column with reset_index()."
        )
