"""`nonresponse()`: from its arguments to its step."""

from dataclasses import replace
from typing import Any

import numpy as np

from pandas_survey.design.checks import checked_design
from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.weighting.nonresponse.step import REPORTED_AS, Nonresponse, Status


def nonresponse(
    columns: Columns,
    responded: Name,
    *,
    by: Names | None,
    propensity: str | None,
    in_scope: Name | None,
    name: str | None,
) -> Any:
    design, frame = checked_design(columns), columns.frame
    if by is not None and propensity is not None:
        raise SurveyError("by= and propensity= are two ways to adjust. Pass one of them.")
    step = Nonresponse(
        before=design.weight,
        after=Nonresponse.free_name(columns, design, name),
        rows=len(columns),
        responded=one_name(responded, frame),
        by=as_names(by, frame),
        in_scope=one_name(in_scope, frame),
        propensity=propensity,
    )
    counts = np.bincount(step.statuses(columns)[step.is_weighted(columns)], minlength=len(Status))
    report = dict(zip(REPORTED_AS, counts.tolist(), strict=True))
    return replace(step, report=report).apply(columns, design)
