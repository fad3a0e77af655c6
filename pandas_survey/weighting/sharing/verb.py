"""`weight_share()`: from its arguments to its step."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

import pandas as pd

from pandas_survey.design.checks import checked_design
from pandas_survey.design.declare import weight_only
from pandas_survey.design.description import FILTERED_OUT, Design
from pandas_survey.design.stages import stages_of
from pandas_survey.design.storage import stored_design
from pandas_survey.design.units import check_units, knows_units, weightless_units
from pandas_survey.errors import SurveyError, check_option, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Label, plain_label, plain_labels
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.numbers import is_number
from pandas_survey.frame.source import Source
from pandas_survey.weighting.sharing.checks import absent_mothers, require_own_strata
from pandas_survey.weighting.sharing.report import report_of
from pandas_survey.weighting.sharing.rule import Scheme, SharingRule
from pandas_survey.weighting.sharing.sample_arguments import panel_shares_of, top_ups_of
from pandas_survey.weighting.sharing.step import WeightShare

_NEEDED_BY_SCHEME = {
    "equal_household": ["origin"],
    "inverse_probability": ["origin", "probability"],
    "optimal": ["origin", "probability"],
}
_SCHEMES_THAT_TAKE = {
    "joint": ["inverse_probability", "optimal"],
    "shares": ["equal_person"],
    "mother": ["original_sample"],
}
_COMPANION = {"mother": "person", "person": "mother"}


def weight_share(
    source: Source,
    household: Names,
    *,
    eligible: Name,
    scheme: Scheme,
    origin: Names | None,
    probability: Name | None,
    joint: Any,
    shares: Name | None,
    within: Any,
    regions: Any,
    person: Name | None,
    mother: Name | None,
    top_up: Names | None,
    top_up_eligible: Names | None,
    panel_share: Any,
    weight: Name | None,
    name: str | None,
) -> Any:
    check_option("scheme", scheme, get_args(Scheme))
    frame, design = source.frame, _design_for(source, one_name(weight, source.frame))
    top_ups = top_ups_of(top_up, top_up_eligible, frame)
    rule = SharingRule(
        weight=design.weight,
        missing_is_zero=not design.declared and not design.steps and weight is not None,
        scheme=scheme,
        household=as_names(household, frame),
        eligible=one_name(eligible, frame),
        origin=as_names(origin, frame),
        probability=one_name(probability, frame),
        joint=None,
        own_shares=one_name(shares, frame),
        within=_region_pair("within", within, frame),
        regions=_region_pair("regions", regions, frame),
        person=one_name(person, frame),
        mother=one_name(mother, frame),
        top_ups=top_ups,
        panel_shares=panel_shares_of(panel_share, len(top_ups), frame),
    )
    after = WeightShare.free_name(source, design, name)
    step = WeightShare(before=design.weight, after=after, rows=len(source), rule=rule)
    _check_combination(step, has_joint=joint is not None)
    rule = replace(rule, joint=_joint_probabilities(joint, len(rule.origin)))
    if rule.top_ups and knows_units(source, design):
        require_own_strata(source, design, rule)
    if rule.mother is not None:
        rule = replace(rule, absent_mothers=absent_mothers(source, rule))
    if design.waves and FILTERED_OUT in design.waves[-1]:
        warn(
            f"The frame that follow() started from lacked {design.waves[-1][FILTERED_OUT]:,} of "
            "its people with a weight. If they count as eligible here, their households' weights "
            "are too small. Follow the whole frame, and filter after sharing."
        )
    step = replace(step, rule=rule)
    solved = step.solve(source, design)
    report = report_of(solved.source, step)
    if rule.joint:
        _warn_if_joint_is_unused(source, rule.origin, rule.joint)
    return replace(step, report=report).apply(source, design, solved)


def _region_pair(argument: str, names: Any, frame: Any) -> list[Name]:
    if names is None:
        return []
    if not isinstance(names, tuple | list) or len(names) != 2:
        raise SurveyError(f"{argument}= takes two columns: (region at wave 1, region now).")
    return as_names(list(names), frame)


def _check_combination(step: WeightShare, *, has_joint: bool) -> None:
    """Refuse arguments that the scheme lacks, or cannot use."""
    scheme, given = step.rule.scheme, set(step.record().columns)
    if has_joint:
        given.add("joint")
    for argument in ["household", "eligible", *_NEEDED_BY_SCHEME.get(scheme, [])]:
        if argument not in given:
            raise SurveyError(f"scheme={scheme!r} needs {argument}=. Name that column.")
    for argument, schemes in _SCHEMES_THAT_TAKE.items():
        if argument in given and scheme not in schemes:
            raise SurveyError(
                f"{argument}= goes with scheme={listed(schemes)}, not with {scheme!r}."
            )
    for argument, companion in _COMPANION.items():
        if argument in given and companion not in given:
            raise SurveyError(f"{argument}= needs {companion}= too.")


def _design_for(source: Source, weight: Name | None) -> Design:
    if weight is not None and stored_design(source.frame) is None:
        if not len(source):
            raise SurveyError("The frame has no rows. Check the filters before this step.")
        return weight_only(len(source), weight)
    design = checked_design(source)
    if weight is not None and weight != design.weight:
        raise SurveyError(
            f"weight={shown(weight)} is for frames with no design, and this one's weight is "
            f"{shown(design.weight)}. Drop weight=, or declare the design with that weight."
        )
    if len(source) != design.rows:
        raise SurveyError(
            f"The frame was filtered since design(), from {design.rows:,} rows to {len(source):,}, "
            "and sharing needs every member of each household. Filter after weight_share() and "
            "replicates, or use where= in the estimates."
        )
    check_units(source, design)
    if knows_units(source, design) and not design.links:
        _warn_of_unsampled_units(source, design)
    return design


def _warn_of_unsampled_units(source: Source, design: Design) -> None:
    """Cohabitants who keep their own wave-1 PSU make it count as sampled, with a total of 0."""
    for stage in stages_of(source, design):
        if (counts := weightless_units(source, stage)).any():
            named = listed([*design.strata, *design.psu, *design.ssu])
            warn(
                f"{counts.sum():,} of the design's {stage.sizes.sum():,} sampling units hold only "
                f"people whose {shown(design.base_weight)} is 0. They count as sampled, which "
                f"inflates the standard errors. If these are cohabitants, leave their {named} "
                "missing before design(). If the units were sampled and have died out, all is well."
            )
            return


def _joint_probabilities(joint: Any, width: int) -> list[Any] | None:
    if joint is None:
        return None
    if isinstance(joint, pd.DataFrame) and joint.shape[1] == 3:
        joint = joint.set_index(list(joint.columns[:2])).iloc[:, 0]
    form = "joint= maps tuples of two or more origins to the probability that all are selected"
    if not isinstance(joint, Mapping | pd.Series):
        raise SurveyError(f"{form}, or is a table of origin, origin and probability.")
    probabilities: dict[frozenset[Any], float] = {}
    for key, value in joint.items():
        origins = frozenset(map(plain_label, key)) if isinstance(key, tuple) else frozenset()
        fits = len(origins) > 1 and all(len(origin) == width for origin in origins)
        if not (fits and is_number(value) and 0 <= float(value) <= 1):
            raise SurveyError(f"{form}. {shown(key)}: {shown(value)} does not fit.")
        if probabilities.setdefault(origins, float(value)) != float(value):
            raise SurveyError(f"joint= gives {shown(key)} two probabilities. Keep one.")
    return [(sorted(origins, key=repr), value) for origins, value in probabilities.items()]


def _warn_if_joint_is_unused(source: Source, origin: list[Name], joint: list[Any]) -> None:
    named = {label for labels, _ in joint for label in labels}
    if not source.add(_count_matches, origin, named):
        warn(
            f"joint= names {listed(sorted(named, key=repr), 3)}, but none is a value of "
            f"{listed(origin)}, so draws are taken as independent. Check the labels."
        )


def _count_matches(columns: Columns, origin: list[Name], named: set[Label]) -> int:
    return len(named.intersection(plain_labels(columns.labels(origin, ids=True))))
