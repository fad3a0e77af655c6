"""`nonresponse()`: from its arguments to its step."""

from dataclasses import replace
from typing import Any

from pandas_survey.design.checks import checked_design
from pandas_survey.errors import SurveyError
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.source import Source
from pandas_survey.weighting.nonresponse.step import REPORTED_AS, Nonresponse


def nonresponse(
    source: Source,
    responded: Name,
    *,
    by: Names | None,
    propensity: str | None,
    in_scope: Name | None,
    name: str | None,
) -> Any:
    design, frame = checked_design(source), source.frame
    if by is not None and propensity is not None:
        raise SurveyError("by= and propensity= are two ways to adjust. Pass one of them.")
    step = Nonresponse(
        before=design.weight,
        after=Nonresponse.free_name(source, design, name),
        rows=len(source),
        responded=one_name(responded, frame),
        by=as_names(by, frame),
        in_scope=one_name(in_scope, frame),
        propensity=propensity,
    )
    counts = source.add(step.status_counts)
    report = dict(zip(REPORTED_AS, counts.tolist(), strict=True))
    return replace(step, report=report).apply(source, design)
