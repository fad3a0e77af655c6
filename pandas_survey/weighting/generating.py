"""Writes generated replicates, and replays the weighting steps on them."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pandas_survey.design.checks import check_fit, fitting_like
from pandas_survey.design.description import Design, Replicates
from pandas_survey.design.generators.plan import Plan, with_lonely_rule
from pandas_survey.design.generators.units import SecondStage, Units
from pandas_survey.design.lineage import digest, units_id
from pandas_survey.design.lonely_strata import refuse_lonely
from pandas_survey.design.plausibility import warn_of_centring
from pandas_survey.design.roster import sealed
from pandas_survey.design.stage import Stage
from pandas_survey.design.stages import linked_units, stages_of
from pandas_survey.design.storage import as_attrs, require_design
from pandas_survey.design.units import holds_every_unit, weightless_dof
from pandas_survey.design.weights import base_weights, require_columns
from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Label, lookup
from pandas_survey.frame.names import Name
from pandas_survey.frame.new_names import replicate_names, taken_names
from pandas_survey.frame.progress import progress
from pandas_survey.frame.source import Source
from pandas_survey.kernels.reweight import scale_by_cell
from pandas_survey.kernels.threads import in_threads, spans, thread_count
from pandas_survey.kernels.types import Floats
from pandas_survey.weighting.chain import steps_of
from pandas_survey.weighting.passes import reserve_weights

_STEP_OF_THE_BAR = 30_000_000  # weights


def with_replicates(source: Source, generator: Callable[[Units], Plan]) -> Any:
    """The frame with the generator's replicates of the design weight, taken through every step."""
    design, given = require_design(source.frame), source
    _check_replayable(source, design)
    first, *later = stages_of(source, design)
    if first.stratum_of is None and not isinstance(source, Columns):
        raise SurveyError("On Dask, replicates are made for PSUs. Declare design(psu=...).")
    refuse_lonely(first, design.lonely_psu, first.units_at_hand(source) > 0)
    second = later[0] if later and not design.links else None
    units = _units(source, design, first, second)
    plan = with_lonely_rule(generator(units), units, design.lonely_psu)
    _check_plan(source, design, plan, has_second_stage=bool(later))
    if second and plan.varies_second_stage:
        refuse_lonely(second, design.lonely_psu, second.units_at_hand(source) > 0)

    count = len(plan.rscales)
    names = _free_names(design.base_weight, source.frame, count, design.owned_columns)
    current = replace(
        design, steps=[], replicates=_description(plan, names, units_id(source, design))
    )
    frame = source.extended(
        functools.partial(_replicate_weights, design, first, second, units, plan),
        names,
        drop=design.owned_columns,
        attrs=as_attrs(current),
    )
    for step in progress(steps_of(design), "weighting steps"):
        source = type(source)(frame)
        names = _free_names(step.after, source.frame, count, current.replicate_columns)
        frame, current = step.replay(source, current, names), step.added_to(current, names)
    return fitting_like(given, sealed(type(source)(frame), current))


def _units(source: Source, design: Design, first: Stage, second: Stage | None) -> Units:
    stratum_of = first.stratum_of
    relative_factors = first.unequal.relative_factors if first.unequal else None
    if stratum_of is None:
        assert isinstance(source, Columns)
        placed = first.place(source)
        stratum_of, relative_factors = placed.units, placed.relative_factors
    reserve = functools.partial(_reserve, source, design)
    dof = first.dof - weightless_dof(source, design)
    labels = _stratum_labels(design)
    units = Units(first, stratum_of, dof, reserve, relative_factors=relative_factors, labels=labels)
    if second:
        assert second.stratum_of is not None and second.psu_of is not None
        inside = Units(second, second.stratum_of, second.dof, reserve)
        psu_of, is_inside = np.full(len(inside), -1), inside.at_hand >= 0
        psu_of[inside.at_hand[is_inside]] = units.at_hand[second.psu_of[is_inside]]
        units.second_stage = SecondStage(inside, psu_of, design.lonely_psu)
    return units


def _stratum_labels(design: Design) -> list[Label] | None:
    """The label of each stratum, and then that of each PSU's stratum."""
    if not design.strata:
        return None
    psus = design.psu_level.labels if design.psu_level else []
    return [*design.stratum_level.labels, *(label[: len(design.strata)] for label in psus)]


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


def _check_plan(source: Source, design: Design, plan: Plan, *, has_second_stage: bool) -> None:
    if plan.is_ordered and (not holds_every_unit(source, design) or design.links):
        raise SurveyError(
            "Successive differences need every sampled unit's place in the order. Call sdr() "
            "before filtering, and before follow(), households() or link_weights()."
        )
    if design.center == "replicates":
        warn_of_centring(plan.share_lost_by_centring())
    if has_second_stage and not plan.varies_second_stage:
        when = ", if it is called on the frame that was sampled" if design.links else ""
        warn(
            "These replicates vary PSUs only, so they leave out the second stage's part of the "
            f"variance. variance='taylor' includes it, and so does bootstrap(){when}."
        )


def _reserve(source: Source, design: Design, count: int) -> None:
    """A replayed step holds its old replicates beside its new ones."""
    fix = (
        "Use fewer: jackknife(kind='group', n_replicates=100), brr(n_replicates=80) or "
        "bootstrap(200). Taylor linearisation needs none."
    )
    reserve_weights(source.rows_in_memory(), count * (2 if design.steps else 1), fix)


def _description(plan: Plan, names: list[Name], units: str) -> Replicates:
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
        lineage=digest(units, plan.factors(0), plan.factors(len(names) - 1)),
    )


def _free_names(weight: Name, frame: Any, count: int, drop: list[Name]) -> list[Name]:
    prefix = weight
    while taken_names(replicate_names(prefix, count), frame, drop):
        prefix = f"{prefix}_rep"
    return replicate_names(prefix, count)


def _replicate_weights(
    design: Design, stage: Stage, second: Stage | None, units: Units, plan: Plan, columns: Columns
) -> Floats:
    placed, declared = stage.place(columns), units.at_hand
    inner_unit_of = np.zeros(0, np.int32)  # each row's declared unit of the second stage
    if second and units.second_stage:
        inner_unit_of = lookup(units.second_stage.units.at_hand, second.place(columns).units)
    unit_of = declared if stage.stratum_of is None else lookup(declared, placed.units)
    links = design.links if design.links and design.links.has_corrections else None
    linked_unit = linked_units(columns, links)(columns) if links else None
    weights = np.empty((len(plan.rscales), len(columns)))

    def fill(replicate: int) -> None:
        factors = plan.factors(replicate)
        if placed.rows is None:
            scale_by_cell(placed.weights, unit_of, factors, weights[replicate])
            if (inside := plan.second_stage_changes(replicate, factors)) is not None:
                weights[replicate] += placed.weights * lookup(inside, inner_unit_of, 0.0)
            return
        parts = placed.weights * lookup(factors, unit_of, 1.0)
        weights[replicate] = np.bincount(placed.rows, parts, len(columns))
        if links:  # the earlier frame's steps cannot be redone, but are known to first order
            changes = links.relative_changes(lookup(factors, declared, 1.0) - 1)
            weights[replicate] += base_weights(columns, design) * changes[linked_unit]

    at_once = max(_STEP_OF_THE_BAR // max(len(columns), 1), thread_count())
    for span in progress(spans(len(weights), at_once), "replicates"):
        in_threads(fill, range(span.start, span.stop), work=weights[span].size)
    return weights
