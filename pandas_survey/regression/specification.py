"""A regression as it was specified and coded, apart from any data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, warn
from pandas_survey.fitting.weighted_glm import Family, Rows
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder, response_values
from pandas_survey.frame.names import Name
from pandas_survey.frame.numbers import rows_named
from pandas_survey.frame.terms import Terms
from pandas_survey.kernels.types import Floats, Mask


@dataclass(frozen=True)
class Specification:
    formula: str
    family: Family
    response: Terms
    encoder: Encoder
    offset: Name | None

    def rows(self, columns: Columns, used: Mask) -> Rows:
        found = self.predictors(columns, used, of_the_fit=True)
        return Rows(used, found.x, self._response(columns, used), found.offset)

    def complete(self, columns: Columns) -> Mask:
        """The rows that have the response, the predictors and the offset."""
        complete = self.encoder.source.complete(columns) & self.response.complete(columns)
        return (
            complete if self.offset is None else complete & ~np.isnan(columns.numbers(self.offset))
        )

    def predictors(
        self, columns: Columns, used: Mask | None = None, *, of_the_fit: bool = False
    ) -> Rows:
        """Rows with no response. By default, all that have the predictors and the offset."""
        offset = np.zeros(0) if self.offset is None else columns.numbers(self.offset)
        if used is None:
            self.encoder.require_row_by_row()
            used = self.encoder.source.complete(columns)
            used &= ~np.isnan(offset) if len(offset) else True
        x = self.encoder.matrix(columns, used, of_the_fit=of_the_fit)
        return Rows(used, x, np.zeros(0), offset[used] if len(offset) else offset)

    def fitted(self, columns: Columns, rows: Rows, params: Floats) -> pd.Series:
        """The linear predictor of every row, NaN outside `rows`."""
        eta = np.full(len(columns), np.nan)
        eta[rows.used] = rows.eta(params)
        return pd.Series(eta, index=columns.frame.index)

    def mean(self, eta: Floats) -> Floats:
        if self.family.name == "gamma" and self.family.link != "log" and (eta <= 0).any():
            warn(
                f"{int((eta <= 0).sum()):,} predictions fall outside the gamma family's range, and "
                "are not positive. link='log' cannot do that."
            )
        return self.family.mean(eta)

    def _response(self, columns: Columns, used: Mask) -> Floats:
        name, column = self.family.name, self.response.column
        words = column is not None and columns.series(column).dtype.kind not in "iuf"
        y = response_values(self.response, columns, used, binary=name == "binomial" and words)
        wrong, rule = {
            "binomial": ((y < 0) | (y > 1), "from 0 to 1"),
            "poisson": (y < 0, "0 or more"),
            "gamma": (y <= 0, "above 0"),
        }.get(name, (np.isnan(y), "a number"))
        if (wrong := wrong & used).any():
            raise SurveyError(
                f"With family={name!r} the response {self.response.label!r} must be {rule}, and is "
                f"not in {rows_named(columns.frame, wrong)}. Recode it, or use another family."
            )
        return y[used]
