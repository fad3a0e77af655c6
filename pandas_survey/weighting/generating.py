"""Writes generated replicates, and replays the weighting steps on them."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pandas_survey.design.checks import check_fit, fitting_like
from pandas_survey.design.description import Design, Replicates
from pandas_survey.design.generators.plan import Plan, Units, with_lonely_rule
from pandas_survey.design.lineage import digest, units_id
from pandas_survey.design.lonely_strata import refuse_lonely
from pandas_survey.design.plausibility import warn_of_centring
from pandas_survey.design.roster import sealed
from pandas_survey.design.stages import Stage, linked_units, stages_of
from pandas_survey.design.storage import as_attrs, require_design
from pandas_survey.design.units import holds_every_unit, weightless_dof
from pandas_survey.design.weights import base_weights, require_columns
from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import lookup
from pandas_survey.frame.names import Name
from pandas_survey.frame.new_names import replicate_names, taken_names
from pandas_survey.frame.progress import progress
from pandas_survey.frame.source import Source
from pandas_survey.kernels.codes import rows_by_group
from pandas_survey.kernels.reweight import scale_by_cell
from pandas_survey.kernels.threads import in_threads, spans, thread_count
from pandas_survey.kernels.types import Floats, Ints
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
    dof = first.dof - weightless_dof(source, design)
    units = Units(first, dof, functools.partial(_reserve, source, design))
    plan = with_lonely_rule(generator(units), units, design.lonely_psu)
    _check_plan(source, design, plan, has_second_stage=bool(later))

    count = len(plan.rscales)
    names = _free_names(design.base_weight, source.frame, count, design.owned_columns)
    current = replace(
        design, steps=[], replicates=_description(plan, names, units_id(source, design))
    )
    frame = source.extended(
        functools.partial(_replicate_weights, design, first, units, plan),
        names,
        drop=design.owned_columns,
        attrs=as_attrs(current),
    )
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


def _check_plan(source: Source, design: Design, plan: Plan, *, has_second_stage: bool) -> None:
    if plan.is_ordered and (not holds_every_unit(source, design) or design.links):
        raise SurveyError(
            "Successive differences need every sampled unit's place in the order. Call sdr() "
            "before filtering, and before follow(), households() or link_weights()."
        )
    if design.center == "replicates":
        warn_of_centring(plan.share_lost_by_centring())
    if has_second_stage:
        warn(
            "Replicates vary PSUs only, so they leave out the second stage's part of the variance. "
            "variance='taylor' includes it; or declare no fpc, which overstates it."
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
        lineage=digest(units, plan.factors(0), plan.factors(len(names) - 1)),
    )


def _free_names(weight: Name, frame: Any, count: int, drop: list[Name]) -> list[Name]:
    prefix = weight
    while taken_names(replicate_names(prefix, count), frame, drop):
        prefix = f"{prefix}_rep"
    return replicate_names(prefix, count)


def _declared_units(strata: Ints, units: Units) -> Ints:
    """The declared unit that each unit at hand is. Those that a filter removed come last."""
    order, starts = rows_by_group(strata.astype(np.int32), len(units.strata.sizes))
    declared = np.full(len(strata), -1, dtype=np.int32)
    declared[order] = np.arange(len(order)) + (units.starts - starts[:-1])[strata[order]]
    return declared


def _replicate_weights(
    design: Design, stage: Stage, units: Units, plan: Plan, columns: Columns
) -> Floats:
    placed = stage.place(columns)
    declared = _declared_units(
        placed.units if stage.stratum_of is None else stage.stratum_of, units
    )
    unit_of = declared if stage.stratum_of is None else lookup(declared, placed.units)
    links = design.links if design.links and design.links.has_corrections else None
    linked_unit = linked_units(columns, links)(columns) if links else None
    weights = np.empty((len(plan.rscales), len(columns)))

    def fill(replicate: int) -> None:
        factors = plan.factors(replicate)
        if placed.rows is None:
            scale_by_cell(placed.weights, unit_of, factors, weights[replicate])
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
