"""A fitted choice model's predictions, for its own rows or for new ones."""

import numpy as np
import pandas as pd

from pandas_survey.choice.grouping import Grouping
from pandas_survey.choice.sample import predictable_rows
from pandas_survey.choice.state import FittedState
from pandas_survey.choice.utilities import Utilities
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.types import Floats


def predict(
    state: FittedState, data: pd.DataFrame | None, *, linear: bool, params: Floats | None = None
) -> pd.Series:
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
        utilities = Utilities.of(coding, columns, grouping)
        params = state.maximum.params if params is None else params
        values = utilities.at(params) if linear else state.probabilities(utilities, params)
        predictions[grouping.rows] = values
    return pd.Series(predictions, index=columns.frame.index, name="prediction")
