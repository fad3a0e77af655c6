"""`nonresponse()`: from its arguments to its step."""

from dataclasses import replace
from typing import Any

import numpy as np

from pandas_survey.design.checks import checked_design
from pandas_survey.design.description import Design
from pandas_survey.design.inclusion import has_finite_population
from pandas_survey.design.units import knows_units
from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Ints
from pandas_survey.weighting.chain import steps_of
from pandas_survey.weighting.nonresponse.statuses import FEW_RESPONDENTS, REPORTED_AS, Status
from pandas_survey.weighting.nonresponse.step import Nonresponse
from pandas_survey.weighting.whole_clusters import whole_clusters

_NEGLIGIBLE_FRACTION = 0.1  # of the population; below it, the fpc hides little of any variance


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
    if propensity is not None:
        # The stored step is solved again by later calls, which do not see this caller's variables.
        from pandas_survey.frame.parsing import with_values_written_out  # formulaic is slow to load

        propensity = with_values_written_out(propensity, frame)
    step = Nonresponse(
        before=design.weight,
        after=Nonresponse.free_name(source, design, name),
        rows=len(source),
        responded=one_name(responded, frame),
        by=as_names(by, frame),
        in_scope=one_name(in_scope, frame),
        propensity=propensity,
    ).following(design, steps_of(design))
    counts = step.tallies(source).rows
    step = replace(step, report=dict(zip(REPORTED_AS, counts.sum(axis=0).tolist(), strict=True)))
    solved = step.solve(source, design, is_new=True)
    if propensity is None:
        _warn_of_few_respondents(source, step, counts)
    _warn_of_whole_clusters(source, design, step)
    return step.apply(source, design, solved)


def _warn_of_few_respondents(source: Source, step: Nonresponse, counts: Ints) -> None:
    respondents, absent = counts[:, Status.RESPONDED], counts[:, [Status.REFUSED, Status.UNKNOWN]]
    if (is_thin := (respondents > 0) & (respondents <= 2) & absent.any(axis=1)).any():
        named = groups_named(source.labels(step.by), is_thin)
        where, fix = (f" in the class {named}", " Merge classes.") if step.by else ("", "")
        warn(
            f"Only one or two cases responded ({shown(step.responded)}){where}. "
            f"{FEW_RESPONDENTS}{fix}"
        )


def _warn_of_whole_clusters(source: Source, design: Design, step: Nonresponse) -> None:
    """The part of the response variance that an fpc would hide is that of independent rows."""
    if not design.psu or not isinstance(source, Columns) or not has_finite_population(design):
        return
    if not knows_units(source, design) or not (inclusion := step.inclusion(source, design)):
        return
    statuses = step.statuses(source)
    responded = statuses == Status.RESPONDED
    at_risk = step.is_weighted(source) & (statuses != Status.OUT_OF_SCOPE)
    at_risk &= inclusion(source) > _NEGLIGIBLE_FRACTION
    if responded[at_risk].all():
        return
    chances = np.where(at_risk, 1 - responded[at_risk].mean(), 0)
    if names := whole_clusters(source, design, responded, chances):
        warn(
            f"The rows of each {listed(names)} responded all together or not at all. Under an fpc "
            "they are taken to respond one by one, so standard errors can be too small. Adjust a "
            "frame with a row for each cluster, and pass its weights on with link_weights(). Or "
            "leave out the fpc, which overstates them."
        )
