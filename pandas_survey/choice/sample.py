"""Decides which rows a choice model uses, and counts those it does not."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.choice.grouping import Grouping, cases_holding
from pandas_survey.choice.variables import Variables
from pandas_survey.choice.weights import Sampling
from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import response_values
from pandas_survey.frame.keys import Key, lookup
from pandas_survey.frame.names import Name
from pandas_survey.frame.output import COPY_ON_WRITE
from pandas_survey.kernels.types import Floats, Ints, Mask


@dataclass(frozen=True, kw_only=True)
class EstimationSample:
    """The cases that a model is fitted on."""

    data: pd.DataFrame  # the model's columns in all rows, safe from later changes to the frame
    grouping: Grouping  # the rows that are used
    chosen: Mask  # (used rows,) case by case
    n_chosen: Ints  # (cases,)
    weights: Floats  # (cases,)
    frequencies: Floats  # (cases,) how many cases each stands for: 1 without frequency weights
    altwise: bool  # whether a missing value drops only its row, and not its case
    dropped: dict[str, int]  # how many rows or cases were left out, by reason

    @property
    def nobs(self) -> int:
        return int(self.frequencies @ self.grouping.sizes)

    @property
    def n_cases(self) -> int:
        return int(self.frequencies.sum())

    @property
    def has_single_choices(self) -> bool:
        """Whether every case chose exactly one row. None chose fewer."""
        return bool(self.chosen.sum() == len(self.weights))


def select_sample(
    columns: Columns, variables: Variables, sampling: Sampling, *, altwise: bool
) -> EstimationSample:
    """Keep the cases that say something about the coefficients, and warn of the others."""
    response = response_values(variables.response, columns, binary=True)
    complete = ~np.isnan(response) & variables.has_predictors(columns)
    is_chosen = response == 1
    in_domain = _weighted_domain(columns, variables.case, sampling)

    selection = _RowSelection(columns.key(variables.case, ids=True), in_domain)
    selection.drop_rows(selection.cases.codes < 0, "rows with no case")
    if altwise:
        selection.drop_rows(~complete, "rows with missing values")
    else:
        incomplete = cases_holding(selection.cases, selection.used & ~complete)
        selection.drop_cases(incomplete, "cases with missing values")
    selection.drop_cases_without_a_choice(is_chosen)
    selection.report(variables.case)

    grouping = Grouping.of(columns, variables.case, selection.used)
    weights = sampling.case_weights(grouping)
    chosen = grouping.take(is_chosen)
    return EstimationSample(
        data=_copy_of(columns, variables.column_names),
        grouping=grouping,
        chosen=chosen,
        n_chosen=np.add.reduceat(chosen, grouping.starts[:-1], dtype=np.int64),
        weights=weights,
        frequencies=weights if sampling.options.has_frequency_weights else np.ones(len(weights)),
        altwise=altwise,
        dropped=selection.dropped,
    )


def predictable_rows(columns: Columns, variables: Variables, *, altwise: bool) -> Mask:
    """The rows of new data that the model would not drop for a missing value."""
    cases = columns.key(variables.case, ids=True)
    complete = variables.has_predictors(columns) & (cases.codes >= 0)
    if altwise:
        return complete
    return complete & ~lookup(cases_holding(cases, ~complete), cases.codes, False)


class _RowSelection:
    """The rows that are still in use, and a count of the others by reason."""

    def __init__(self, cases: Key, used: Mask) -> None:
        self.cases = cases
        self.used = used
        self.dropped: dict[str, int] = {}

    def drop_rows(self, rows: Mask, reason: str) -> None:
        if count := int((self.used & rows).sum()):
            self.dropped[reason] = count
            self.used = self.used & ~rows

    def drop_cases(self, cases: Mask, reason: str) -> None:
        if count := int(cases.sum()):
            self.dropped[reason] = count
            self.used = self.used & ~lookup(cases, self.cases.codes, False)

    def drop_cases_without_a_choice(self, is_chosen: Mask) -> None:
        """Given how many it chose, a case that chose none or all has the probability 1."""
        has_chosen = cases_holding(self.cases, self.used & is_chosen)
        has_rejected = cases_holding(self.cases, self.used & ~is_chosen)
        self.drop_cases(has_rejected & ~has_chosen, "cases with none chosen")
        self.drop_cases(has_chosen & ~has_rejected, "cases with all chosen")

    def report(self, case: list[Name]) -> None:
        """Warn of what was dropped, and refuse to go on if nothing remains."""
        counts = "; ".join(f"{count:,} {reason}" for reason, count in self.dropped.items())
        if not self.used.any():
            raise SurveyError(
                f"No case of {listed(case)} has both a chosen row and one not chosen "
                f"({counts or 'no row is in the domain'}). The data need one row per case and "
                "alternative."
            )
        if counts:
            warn(f"The model leaves out {counts}.")


def _weighted_domain(columns: Columns, case: list[Name], sampling: Sampling) -> Mask:
    """The rows that `where` selects, less those of weight 0."""
    in_domain = np.ones(len(columns), dtype=bool) if columns.domain is None else columns.domain
    is_weightless = sampling.row_weights() == 0
    if is_weightless.any():
        # A weight of 0 on only part of a case is refused now: once those rows are gone, the case
        # would pass for one that was offered fewer alternatives.
        has_case = columns.key(case, ids=True).codes >= 0
        sampling.case_weights(Grouping.of(columns, case, in_domain & has_case))
    return in_domain & ~is_weightless


def _copy_of(columns: Columns, names: list[Name]) -> pd.DataFrame:
    series = {name: columns.readable(name) for name in names}
    data = pd.DataFrame(dict(enumerate(series.values())), copy=not COPY_ON_WRITE)
    # The names are set afterwards, or pandas would turn tuples into a MultiIndex.
    data.columns = pd.Index(list(series), dtype=object, tupleize_cols=False)
    return data
