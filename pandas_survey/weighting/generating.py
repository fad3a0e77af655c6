"""Writes generated replicates, and replays the weighting steps on them."""

from dataclasses import replace
from typing import Any

from pandas_survey.design.checks import check_fit, fitting_like
from pandas_survey.design.description import Design, Generator, Replicates
from pandas_survey.design.generators.base_replicates import BaseReplicates, repeatable, storable
from pandas_survey.design.generators.plan import Plan
from pandas_survey.design.plausibility import warn_of_centring
from pandas_survey.design.roster import sealed
from pandas_survey.design.storage import as_attrs, require_design
from pandas_survey.design.units import has_second_stage, holds_every_unit
from pandas_survey.design.weights import require_columns
from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.frame.names import Name
from pandas_survey.frame.new_names import replicate_names, taken_names
from pandas_survey.frame.progress import progress
from pandas_survey.frame.source import Source
from pandas_survey.weighting.chain import steps_of


def with_replicates(source: Source, generator: Generator) -> Any:
    """The frame with the generator's replicates of the design weight, taken through every step."""
    design, given, generator = require_design(source.frame), source, repeatable(generator)
    _check_replayable(source, design)
    has_later_phase = any(step.keeps_rows_by_chance for step in steps_of(design))
    base = BaseReplicates.of(source, design, generator, has_later_phase=has_later_phase)
    _check_plan(source, design, base)

    count = len(base.plan.rscales)
    names = _free_names(design.base_weight, source.frame, count, design.owned_columns)
    replicates = _description(base.plan, names, base.lineage(source), storable(generator))
    current = replace(design, steps=[], replicates=replicates)
    frame = source.extended(base.weights, names, drop=design.owned_columns, attrs=as_attrs(current))
    for step in progress(steps_of(design), "weighting steps"):
        source = type(source)(frame)
        names = _free_names(step.after, source.frame, count, current.replicate_columns)
        frame, current = step.replay(source, current, names), step.added_to(current, names)
    return fitting_like(given, sealed(type(source)(frame), current))


def _check_replayable(source: Source, design: Design) -> None:
    check_fit(source, replace(design, replicates=None))
    if not design.declared or design.hides_units:
        raise SurveyError(
            "Replicates are made from strata and PSUs, and this design does not know its own. Use "
            "the replicates it has, or start from design(weight, strata=..., psu=...)."
        )
    for step in steps_of(design):
        require_columns(source.frame, step.all_columns)
        if step.rows != len(source):
            raise SurveyError(
                f"The frame was filtered after {step.kind}(), and replicates must redo that step "
                f"on all its {step.rows:,} rows. Make the replicates first, or use where=."
            )
    if design.links and design.links.fixed_steps:
        warn(
            f"These replicates hold the source's {listed(design.links.fixed_steps)} fixed. To "
            "redo them, make the replicates before the weights are carried over."
        )


def _check_plan(source: Source, design: Design, base: BaseReplicates) -> None:
    plan = base.plan
    if plan.is_ordered and (not holds_every_unit(source, design) or design.links):
        raise SurveyError(
            "Successive differences need every sampled unit's place in the order. Call sdr() "
            "before filtering, and before follow(), households() or link_weights()."
        )
    if design.center == "replicates":
        warn_of_centring(plan.share_lost_by_centring())
    if (
        base.second or (design.links and has_second_stage(design))
    ) and not plan.varies_second_stage:
        when = ", if it is called on the frame that was sampled" if design.links else ""
        warn(
            "These replicates vary PSUs only, so they leave out the second stage's part of the "
            f"variance. variance='taylor' includes it, and so does bootstrap(){when}."
        )


def _description(plan: Plan, names: list[Name], lineage: str, generator: Generator) -> Replicates:
    return Replicates(
        columns=names,
        method=plan.method,
        fay=plan.fay,
        scale=plan.scale,
        rscales=plan.rscales.tolist(),
        dof=plan.dof,
        generated=True,
        owned=True,
        varies_second_stage=plan.varies_second_stage,
        lineage=lineage,
        generator=generator,
    )


def _free_names(weight: Name, frame: Any, count: int, drop: list[Name]) -> list[Name]:
    prefix = weight
    while taken_names(replicate_names(prefix, count), frame, drop):
        prefix = f"{prefix}_rep"
    return replicate_names(prefix, count)
