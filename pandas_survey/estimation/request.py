"""The options that the estimating verbs share, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from pandas_survey.errors import SurveyError, check_flag, check_fraction, check_option
from pandas_survey.frame.grouping import By
from pandas_survey.frame.names import Name, Names, as_names
from pandas_survey.frame.where import Where
from pandas_survey.variance.replicate_formula import VarianceMethod

DesignEffect = bool | Literal["replace"]


@dataclass(frozen=True, kw_only=True)
class Request:
    """A verb's options. The docstring of `df.survey.mean` explains each."""

    by: By = None
    overall: bool = False
    dropna: bool = True
    where: Where = None
    conf_level: float = 0.95
    deff: DesignEffect = False
    variance: VarianceMethod | None = None
    covariance: bool = False
    standardize: Mapping[Any, Any] | None = None

    def __post_init__(self) -> None:
        check_fraction("conf_level", self.conf_level)
        check_flag("overall", self.overall)
        check_flag("dropna", self.dropna)
        if self.by is None and not self.dropna:
            raise SurveyError(
                "dropna=False makes a group of the rows whose by= key is missing, and there is no "
                "by=. To count a column's missing values as a category, label them with fillna()."
            )
        check_flag("covariance", self.covariance)
        check_option("variance", self.variance, (None, *get_args(VarianceMethod)))
        if isinstance(self.deff, str):
            check_option("deff", self.deff, (True, False, "replace"))
        else:
            check_flag("deff", self.deff)


def variables_of(names: Names, frame: Any) -> list[Name]:
    """The columns to estimate, of which there must be at least one."""
    variables = as_names(names, frame)
    if not variables:
        raise SurveyError("Name at least one column to estimate.")
    return variables
