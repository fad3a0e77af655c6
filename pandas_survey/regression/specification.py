"""A regression as it was specified and coded, apart from any data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, counted, warn
from pandas_survey.fitting.families import Family
from pandas_survey.fitting.glm_likelihood import Rows
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder, response_values
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.numbers import RECODE_ANSWERS, rows_named
from pandas_survey.inference.model_sample import Variables
from pandas_survey.kernels.types import Floats, Mask

_CODES_OR_FAMILY = (
    "If these are codes for no answer, make them missing. If not, use another family."
)


@dataclass(frozen=True)
class Specification:
    """Turns the rows of any frame into a generalised linear model's arrays."""

    family: Family
    variables: Variables
    encoder: Encoder

    def rows_to_fit(self, columns: Columns, used: Mask, x: ModelMatrix | None = None) -> Rows:
        """The `used` rows, with their checked response. `x` is their matrix, if it is at hand."""
        offset = self._offset(columns, used)
        if x is None:
            x = self.encoder.coded(columns, used, of_the_fit=True)
        return Rows(used, x, self._response(columns, used), offset)

    def new_rows(self, columns: Columns, used: Mask | None = None) -> Rows:
        """Rows to predict for. By default, all that have the predictors and the offset."""
        if used is None:
            self.encoder.require_row_by_row()
            used = self.variables.has_predictors(columns)
        offset = self._offset(columns, used)
        return Rows(used, self.encoder.coded(columns, used), y=np.zeros(0), offset=offset)

    def mean(self, eta: Floats) -> Floats:
        """The predicted means, with a warning if some are impossible."""
        if self.family.needs_positive_eta and (eta <= 0).any():
            warn(
                f"{int((eta <= 0).sum()):,} predictions fall outside the gamma family's range, and "
                "are not positive. Use link='log', which keeps every prediction positive."
            )
        self.warn_of_probabilities_above_one(eta)
        return self.family.link.mean(eta)

    def warn_of_probabilities_above_one(self, eta: Floats) -> None:
        if self.family.needs_negative_eta and (eta > 0).any():
            warn(
                f"The predicted probability is above 1 in {counted(int((eta > 0).sum()), 'row')}. "
                "Use link='logit', which keeps every prediction between 0 and 1."
            )

    def _offset(self, columns: Columns, used: Mask) -> Floats:
        name = self.variables.offset
        return np.zeros(0) if name is None else columns.numbers(name)[used]

    def _response(self, columns: Columns, used: Mask) -> Floats:
        response, distribution = self.variables.response, self.family.distribution
        name = response.column
        is_words = name is not None and columns.series(name).dtype.kind not in "iuf"
        is_yes_or_no = is_words and distribution.name == "binomial"
        y = response_values(response, columns, used, binary=is_yes_or_no)
        if (is_wrong := distribution.is_outside(y) & used).any():
            raise SurveyError(
                f"With family={distribution.name!r} the response {response.label!r} must be "
                f"{distribution.allowed}, and is not in {rows_named(columns.frame, is_wrong)}. "
                + (RECODE_ANSWERS if distribution.name == "binomial" else _CODES_OR_FAMILY)
            )
        return y[used]


def eta_series(columns: Columns, rows: Rows, params: Floats) -> pd.Series:
    """The linear predictor of every row of the frame, NaN outside `rows`."""
    eta = np.full(len(columns), np.nan)
    eta[rows.used] = rows.eta(params)
    return pd.Series(eta, index=columns.frame.index)
