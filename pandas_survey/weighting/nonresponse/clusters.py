"""Finds the clusters of rows that respond together, such as households."""

import itertools
from functools import partial

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name, has_column
from pandas_survey.frame.source import Source
from pandas_survey.weighting.nonresponse.statuses import Status
from pandas_survey.weighting.nonresponse.step import Nonresponse
from pandas_survey.weighting.whole_clusters import ClusterOutcomes, Outcomes, declared_clusters

_NEGLIGIBLE_FRACTION = 0.1  # of the population; below it, the fpc hides little of any variance
_COLUMNS_TRIED = 30
_FEWEST_CLUSTERS = 5  # that responded, and that did not; a status code has fewer


def require_whole(source: Source, step: Nonresponse) -> None:
    """Refuse a cluster= that does not fit the responses."""
    source.add(_require_labels, step)
    is_split = ClusterOutcomes.of(source, step.cluster, partial(_outcomes, step)).is_split
    if is_split.any():
        named = groups_named(source.labels(step.cluster, ids=True), is_split)
        raise SurveyError(
            f"Only some rows of {named} responded ({shown(step.responded)}), but the rows of a "
            "cluster= respond together. Adjust for whole clusters first, and then for single rows "
            "in a second call."
        )


def known_clusters(source: Source, design: Design, step: Nonresponse) -> list[Name]:
    """The PSUs, second-stage units or sharing households that responded whole, or none."""
    shared = [one.roles()["household"] for one in step.earlier if one.moves_weight][-1:]
    for key in [*shared, *declared_clusters(source, design)]:
        if not all(has_column(source.frame, name) for name in key):
            continue
        found = ClusterOutcomes.of(source, key, partial(_outcomes, step))
        if found.are_whole and not source.add(_rows_without_label, step, key):
            return key
    return []


def warn_of_unknown_clusters(columns: Columns, design: Design, step: Nonresponse) -> None:
    """A column may identify households that the design does not know."""
    inclusion = step.inclusion(columns, design)
    if inclusion is None or inclusion(columns).max() <= _NEGLIGIBLE_FRACTION:
        return
    taken = {*step.all_columns, *design.weight_columns, *design.psu_key}
    names = (name for name in columns.frame.columns if name not in taken)
    outcomes, inside = _outcomes(step, columns), declared_clusters(columns, design)[:1]
    for name in itertools.islice(names, _COLUMNS_TRIED):
        try:
            found = ClusterOutcomes.of(columns, [name], lambda _: outcomes)
        except SurveyError:  # it holds no labels
            continue
        key = [name]
        if inside and found.is_split.sum() > 1:  # households may be numbered within each PSU
            key = [*inside[0], name]
            found = ClusterOutcomes.of(columns, key, lambda _: outcomes)
        sizes = [found.rows[(found.kept > 0) == kept] for kept in (True, False)]
        if found.are_whole and all((each > 1).sum() >= _FEWEST_CLUSTERS for each in sizes):
            warn(
                f"The rows of each {listed(key)} responded all together or not at all. Under an "
                "fpc that makes standard errors larger than those of rows that respond one by "
                f"one. Pass cluster={key[0] if len(key) == 1 else key!r}."
            )
            return


def _outcomes(step: Nonresponse, columns: Columns) -> Outcomes:
    statuses = step.statuses(columns)
    at_risk = step.is_weighted(columns) & (statuses != Status.OUT_OF_SCOPE)
    lost = step.nonrespondent_count / (step.nonrespondent_count + step.report["respondents"] or 1)
    return Outcomes(statuses == Status.RESPONDED, at_risk * lost)


def _require_labels(columns: Columns, step: Nonresponse) -> None:
    fix = "Every sampled case needs its cluster."
    columns.require_key(step.cluster, step.is_weighted(columns), fix, ids=True)


def _rows_without_label(columns: Columns, step: Nonresponse, key: list[Name]) -> int:
    lacks_label = columns.key(key, ids=True).codes < 0
    return int(np.count_nonzero(lacks_label & step.is_weighted(columns)))
