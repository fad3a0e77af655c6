"""`nonresponse()`: from its arguments to its step."""

from dataclasses import replace
from typing import Any

from pandas_survey.design.checks import checked_design
from pandas_survey.design.inclusion import has_finite_population
from pandas_survey.errors import SurveyError, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Ints
from pandas_survey.weighting.chain import steps_of
from pandas_survey.weighting.nonresponse import clusters
from pandas_survey.weighting.nonresponse.response_phase import responding_units
from pandas_survey.weighting.nonresponse.statuses import FEW_RESPONDENTS, REPORTED_AS, Status
from pandas_survey.weighting.nonresponse.step import Nonresponse


def nonresponse(
    source: Source,
    responded: Name,
    *,
    by: Names | None,
    propensity: str | None,
    in_scope: Name | None,
    cluster: Names | None,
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
        cluster=as_names(cluster, frame),
    ).following(design, steps_of(design))
    counts = step.tallies(source).rows
    step = replace(step, report=dict(zip(REPORTED_AS, counts.sum(axis=0).tolist(), strict=True)))
    if step.cluster:
        clusters.require_whole(source, step)
    elif step.nonrespondent_count and has_finite_population(design):
        step = replace(step, cluster=clusters.known_clusters(source, design, step))
        if not step.cluster and isinstance(source, Columns):
            clusters.warn_of_unknown_clusters(source, design, step)
    solved = step.solve(source, design, is_new=True)
    if propensity is None:
        _warn_of_few_respondents(source, step, counts)
    return step.apply(source, design, solved)


def _warn_of_few_respondents(source: Source, step: Nonresponse, counts: Ints) -> None:
    respondents = responding_units(source, step.cluster, step.cells, step.before, counts)
    absent = counts[:, [Status.REFUSED, Status.UNKNOWN]]
    if (is_thin := (respondents > 0) & (respondents <= 2) & absent.any(axis=1)).any():
        named = groups_named(source.labels(step.by), is_thin)
        where, fix = (f" in the class {named}", " Merge classes.") if step.by else ("", "")
        warn(
            f"Only one or two cases responded ({shown(step.responded)}){where}. "
            f"{FEW_RESPONDENTS}{fix}"
        )
