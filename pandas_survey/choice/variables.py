"""The part that each column plays in a choice model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.parsing import listed_terms, parse_formula
from pandas_survey.frame.terms import Terms
from pandas_survey.kernels.types import Mask


@dataclass(frozen=True, kw_only=True)
class Variables:
    """A model's columns and terms, checked against a frame."""

    case: list[Name]
    alternative: Name | None  # None in clogit, whose alternatives have no names
    response: Terms
    x_terms: Terms  # the right side of the formula
    z_terms: Terms  # casevars=
    offset: Name | None

    @classmethod
    def parse(
        cls,
        frame: pd.DataFrame,
        formula: str,
        *,
        case: Names,
        alternative: Name | None,
        casevars: Any,
        offset: Name | None,
    ) -> "Variables":
        case_columns = as_names(case, frame)
        if not case_columns:
            raise SurveyError("Name the column that identifies each case, or group.")
        response, x_terms = parse_formula(formula, frame)
        if not isinstance(casevars, list | tuple | pd.Index):
            casevars = [casevars]
        return cls(
            case=case_columns,
            response=response,
            x_terms=x_terms,
            z_terms=listed_terms(casevars, frame),
            offset=one_name(offset, frame),
            alternative=one_name(alternative, frame),
        )

    @property
    def column_names(self) -> list[Name]:
        """Every column that the model reads. A name may come twice."""
        names = [*self.case, self.alternative, self.offset]
        for terms in (self.response, self.x_terms, self.z_terms):
            names += terms.variables.values()
        return [name for name in names if name is not None]

    def has_predictors(self, columns: Columns) -> Mask:
        """The rows that have every variable of x and z, their offset and their alternative."""
        complete = self.x_terms.complete(columns) & self.z_terms.complete(columns)
        if self.offset is not None:
            complete &= ~np.isnan(columns.numbers(self.offset))
        if self.alternative is not None:
            complete &= columns.key([self.alternative]).codes >= 0
        return complete
