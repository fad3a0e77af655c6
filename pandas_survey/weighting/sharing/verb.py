"""The weight share method for households."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from pandas_survey.design.checks import checked_design
from pandas_survey.design.declare import weight_only
from pandas_survey.design.description import Design, Step
from pandas_survey.design.stages import stages_of
from pandas_survey.design.storage import stored_design
from pandas_survey.design.units import check_units, knows_units, weightless_units
from pandas_survey.errors import SurveyError, check_fraction, check_option, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named, plain_label, plain_labels
from pandas_survey.frame.names import Name, as_names, one_name
from pandas_survey.frame.numbers import is_number
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats
from pandas_survey.weighting.passes import Adjust, each_weight, new_step, weight_reader, with_step
from pandas_survey.weighting.sharing.report import report_of
from pandas_survey.weighting.sharing.shares import remembered_shares, starting_weights

Scheme = Literal[
    "equal_person", "equal_household", "inverse_probability", "optimal", "original_sample"
]

_NEEDS = {
    "equal_household": ["origin"],
    "inverse_probability": ["origin", "probability"],
    "optimal": ["origin", "probability"],
}
_SINGLE = ("eligible", "probability", "shares", "person", "mother", "top_up", "top_up_eligible")


def weight_share(
    source: Source,
    roles: dict[str, Any],
    scheme: Scheme,
    joint: Any,
    panel_share: float | None,
    weight: Name | None,
    name: str | None,
) -> Any:
    """`roles` holds the arguments that name columns."""
    for role in _SINGLE:
        one_name(roles[role], source.frame)
    columns = {role: _listed(role, names, source.frame) for role, names in roles.items()}
    _check_arguments(columns, scheme, joint, panel_share)
    design = _design_for(source, one_name(weight, source.frame))
    options = {
        "scheme": scheme,
        "joint": _joint_probabilities(joint, len(columns["origin"])),
        "panel_share": panel_share,
        "missing_is_zero": not design.declared and not design.steps and weight is not None,
    }
    step = new_step(source, design, "weight_share", name, "shared_weight", columns, options)
    if step.named("top_up") and design.declared:
        _check_samples_apart(source, design, step)
    grouped, adjust = sharing(source, design, step)
    report = report_of(grouped, step)
    if options["joint"]:
        _check_joint_is_used(source, step)
    return with_step(grouped, design, replace(step, report=report), adjust)


def sharing(source: Source, design: Design, step: Step) -> tuple[Source, Adjust]:
    def adjust(columns: Columns) -> Floats:
        found, read = remembered_shares(columns, step), weight_reader(columns, design)
        return each_weight(
            columns,
            design,
            lambda _, old, new: found.fill(old, new),
            lambda r: read(r) if r else starting_weights(columns, step),
        )

    return source.grouped(step.named("household")), adjust


def _listed(role: str, names: Any, frame: Any) -> list[Name]:
    if role not in ("within", "regions") or names is None:
        return as_names(names, frame)
    if not isinstance(names, tuple | list) or len(names) != 2:
        raise SurveyError(f"{role}= takes two columns: (region at wave 1, region now).")
    return as_names(list(names), frame)


def _check_arguments(
    columns: dict[str, list[Name]], scheme: str, joint: Any, panel_share: float | None
) -> None:
    check_option("scheme", scheme, get_args(Scheme))
    for role in ["household", "eligible", *_NEEDS.get(scheme, [])]:
        if not columns[role]:
            raise SurveyError(f"scheme={scheme!r} needs {role}=. Name that column.")
    given = {role for role, names in columns.items() if names}
    given |= {"joint"} if joint is not None else set()
    given |= {"panel_share"} if panel_share is not None else set()
    belongs = {
        "joint": ("inverse_probability", "optimal"),
        "shares": ("equal_person",),
        "top_up": ("equal_person",),
        "mother": ("original_sample",),
    }
    for role, schemes in belongs.items():
        if role in given and scheme not in schemes:
            raise SurveyError(f"{role}= goes with scheme={listed(schemes)}, not with {scheme!r}.")
    for role, other in [
        ("mother", "person"),
        ("person", "mother"),
        ("top_up", "panel_share"),
        ("panel_share", "top_up"),
        ("top_up_eligible", "top_up"),
    ]:
        if role in given and other not in given:
            raise SurveyError(f"{role}= needs {other}= too.")
    if {"shares", "top_up"} <= given:
        raise SurveyError("shares= and top_up= each set the shares. Pass one of them.")
    if panel_share is not None:
        check_fraction("panel_share", panel_share)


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
    found: dict[frozenset[Any], float] = {}
    for key, value in joint.items():
        origins = frozenset(map(plain_label, key)) if isinstance(key, tuple) else frozenset()
        fits = len(origins) > 1 and all(len(origin) == width for origin in origins)
        if not (fits and is_number(value) and 0 <= float(value) <= 1):
            raise SurveyError(f"{form}. {shown(key)}: {shown(value)} does not fit.")
        if found.setdefault(origins, float(value)) != float(value):
            raise SurveyError(f"joint= gives {shown(key)} two probabilities. Keep one.")
    return [(sorted(origins, key=repr), value) for origins, value in found.items()]


def _check_joint_is_used(source: Source, step: Step) -> None:
    named = {origin for origins, _ in step.options["joint"] for origin in origins}

    def matches(columns: Columns) -> int:
        return len(named.intersection(plain_labels(columns.labels(step.named("origin"), ids=True))))

    if not source.add(matches):
        warn(
            f"joint= names {listed(sorted(named, key=repr), 3)}, but none is a value of "
            f"{listed(step.named('origin'))}, so draws are taken as independent. Check the labels."
        )


def _check_samples_apart(source: Source, design: Design, step: Step) -> None:
    def count(columns: Columns) -> Floats:
        key = columns.key(design.strata, ids=True)
        drawn = (starting_weights(columns, step) != 0) & (key.codes >= 0)
        cells = 2 * key.codes + columns.flags(step.column("top_up"), drawn)
        return np.bincount(cells[drawn], minlength=2 * len(key)).reshape(-1, 2) * 1.0

    labels = source.labels(design.strata, ids=True)
    if (mixed := (source.add(count) > 0).all(axis=1)).any():
        raise SurveyError(
            f"The panel and the top-up sample share the stratum {groups_named(labels, mixed)}. "
            "They were drawn apart, so give each its own strata in design()."
        )
