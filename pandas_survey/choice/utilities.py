"""A conditional logit's utilities and choice probabilities, on any rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.choice.coding import CodedRows, Coding
from pandas_survey.choice.grouping import Grouping
from pandas_survey.choice.sample import predictable_rows
from pandas_survey.choice.state import FittedState
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.types import Floats


@dataclass(frozen=True)
class Utilities:
    """The utility of each grouped row, as a function of the reported coefficients."""

    coding: Coding
    grouping: Grouping
    rows: CodedRows

    @classmethod
    def of(cls, coding: Coding, columns: Columns, grouping: Grouping) -> "Utilities":
        return cls(coding, grouping, coding.encode(columns, grouping))

    def at(self, params: Floats) -> Floats:
        """x′β + z′α + offset, (rows,)."""
        rows = self.rows
        beta, alpha = self.coding.split(params)
        z, cases, effects = rows.z, self.grouping.cases.codes, rows.z.table @ alpha.T
        utilities = rows.x @ beta
        for values, by_alternative in zip(z.numeric, effects, strict=False):
            utilities += values.take(cases) * by_alternative.take(rows.alternatives)
        for codes, values in zip(z.codes, z.values, strict=True):
            utilities += values.take(cases) * effects[codes.take(cases), rows.alternatives]
        return utilities + rows.offset if len(rows.offset) else utilities


def choice_probabilities(utilities: Floats, grouping: Grouping) -> Floats:
    """exp(u) / Σ exp(u) within each case: a row's probability if its case chooses one."""
    starts, cases = grouping.starts[:-1], grouping.cases.codes
    # Taking away each case's highest utility changes no probability, and prevents overflow.
    odds = np.exp(utilities - np.maximum.reduceat(utilities, starts)[cases])
    return odds / np.add.reduceat(odds, starts)[cases]


def predict(state: FittedState, data: pd.DataFrame | None, *, linear: bool) -> pd.Series:
    """The probability or utility of each row of `data`, or else of the estimation sample."""
    coding, sample = state.coding, state.sample
    if data is None:
        columns, used = Columns(sample.data), sample.grouping.used
    else:
        columns = Columns(data)
        used = predictable_rows(columns, coding.variables, altwise=sample.altwise)
        coding.require_row_by_row()
    predictions = np.full(len(columns), np.nan)
    if used.any():
        grouping = Grouping.of(columns, coding.variables.case, used)
        values = Utilities.of(coding, columns, grouping).at(state.maximum.params)
        predictions[grouping.rows] = values if linear else choice_probabilities(values, grouping)
    return pd.Series(predictions, index=columns.frame.index, name="prediction")
