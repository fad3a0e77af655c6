"""Writes generated replicates, and replays the weighting steps on them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pandas_survey.design.checks import check_fit
from pandas_survey.design.description import Design, Replicates, Step
from pandas_survey.design.generators import Plan, Units
from pandas_survey.design.lonely_strata import refuse_lonely
from pandas_survey.design.plausibility import warn_of_centring
from pandas_survey.design.roster import sealed
from pandas_survey.design.stages import Stage, stages_of
from pandas_survey.design.storage import as_attrs, require_design
from pandas_survey.design.units import holds_every_unit, weightless_dof
from pandas_survey.design.weights import require_columns, weights_of
from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import lookup
from pandas_survey.frame.names import Name
from pandas_survey.frame.naming import replicate_names, taken_names
from pandas_survey.frame.source import Source
from pandas_survey.kernels.codes import rows_by_group
from pandas_survey.kernels.reweight import scale_by_cell
from pandas_survey.kernels.threads import in_threads
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.weighting.calibration.verbs import calibration
from pandas_survey.weighting.chain import refuse_changed, step_columns
from pandas_survey.weighting.nonresponse import adjustment
from pandas_survey.weighting.passes import Method, owned_columns, reserve_weights
from pandas_survey.weighting.sharing.verb import sharing
from pandas_survey.weighting.trimming import trimming

_METHODS: dict[str, Method] = {
    "weight_share": sharing,
    "nonresponse": adjustment,
    "trim": trimming,
    **dict.fromkeys(["poststratify", "rake", "calibrate", "adjust_movers"], calibration),
}
_SMALLER = (
    "Use fewer: jackknife(kind='group', n_replicates=100), brr(n_replicates=80) or bootstrap(200). "
    "Taylor linearisation needs none."
)


def with_replicates(source: Source, generator: Callable[[Units], Plan]) -> Any:
    design = require_design(source.frame)
    _check_replayable(source, design)
    first, *later = stages_of(source, design)
    if first.stratum_of is None and not isinstance(source, Columns):
        raise SurveyError("On Dask, replicates are made for PSUs. Declare design(psu=...).")

    def reserve(count: int) -> None:
        reserve_weights(source.rows_in_memory(), count * (2 if design.steps else 1), _SMALLER)

    refuse_lonely(first, design.lonely_psu, _strata_at_hand(source, first))
    units = Units(first, design.lonely_psu, first.dof - weightless_dof(source, design), reserve)
    plan = units.completed(generator(units))
    if plan.ordered and (not holds_every_unit(source, design) or design.links):
        raise SurveyError(
            "Successive differences need every sampled unit's place in the order. Call sdr() "
            "before filtering, and before households() or link_weights()."
        )
    if design.center == "replicates":
        warn_of_centring(plan.share_lost_by_centring())
    if later:
        warn(
            "Replicates vary PSUs only, so they leave out the second stage's part of the variance. "
            "variance='taylor' includes it; or declare no fpc, which overstates it."
        )
    drop, count = owned_columns(design), len(plan.rscales)
    names = _free_names(design.base_weight, source.frame, count, drop)
    rscales = plan.rscales.tolist()
    made = Replicates(names, plan.method, plan.fay, plan.scale, rscales, plan.dof, True, True)
    current = replace(design, steps=[], replicates=made)
    frame = source.extended(
        lambda columns: _replicate_weights(columns, first, units, plan),
        names,
        drop=drop,
        attrs=as_attrs(current),
    )
    for step in design.steps:
        frame, current = _replayed(type(source)(frame), current, step)
    return sealed(type(source)(frame), current)


def _check_replayable(source: Source, design: Design) -> None:
    check_fit(source, replace(design, replicates=None))
    if not design.declared or design.hides_units:
        raise SurveyError(
            "Replicates are made from strata and PSUs, and this design does not know its own. Use "
            "the replicates it has, or start from design(weight, strata=..., psu=...)."
        )
    for step in design.steps:
        require_columns(source.frame, step_columns(step))
        if step.rows != len(source):
            raise SurveyError(
                f"The frame was filtered after {step.kind}(), and replicates must redo that step "
                f"on all its {step.rows:,} rows. Make the replicates first, or use where=."
            )
    if design.links and design.links.ignored_steps:
        warn(
            f"These replicates hold the source's {listed(design.links.ignored_steps)} fixed. To "
            "redo them, make the replicates before the weights are carried over."
        )


def _strata_at_hand(source: Source, stage: Stage) -> Mask:
    strata = stage.stratum_of
    if strata is None:
        assert isinstance(source, Columns)
        strata = stage.place(source).units
    return np.bincount(strata[strata >= 0], minlength=len(stage.sizes)) > 0


def _free_names(weight: Name, frame: Any, count: int, drop: list[Name]) -> list[Name]:
    prefix = weight
    while taken_names(replicate_names(prefix, count), frame, drop):
        prefix = f"{prefix}_rep"
    return replicate_names(prefix, count)


def _slots(strata: Ints, units: Units) -> Ints:
    """The declared unit that each unit at hand is. Those that a filter removed come last."""
    order, starts = rows_by_group(strata.astype(np.int32), len(units.sizes))
    slots = np.full(len(strata), -1, dtype=np.int32)
    slots[order] = np.arange(len(order)) + (units.starts - starts[:-1])[strata[order]]
    return slots


def _replicate_weights(columns: Columns, stage: Stage, units: Units, plan: Plan) -> Floats:
    placed = stage.place(columns)
    if stage.stratum_of is None:
        slots = _slots(placed.units, units)
    else:
        slots = lookup(_slots(stage.stratum_of, units), placed.units)
    found = np.empty((len(plan.rscales), len(columns)))

    def fill(r: int) -> None:
        if placed.rows is None:
            scale_by_cell(placed.weights, slots, plan.factors(r), found[r])
        else:
            fed = placed.weights * lookup(plan.factors(r), slots, 1.0)
            found[r] = np.bincount(placed.rows, fed, len(columns))

    in_threads(fill, range(len(found)), work=found.size)
    return found


def _replayed(source: Source, design: Design, step: Step) -> tuple[Any, Design]:
    assert design.replicates is not None
    source, adjust = _METHODS[step.kind](source, design, step)

    def replicates_only(columns: Columns) -> Floats:
        found = adjust(columns)
        if not np.allclose(found[0], weights_of(columns, step.after), rtol=1e-5, atol=0):
            raise refuse_changed(step)
        return found[1:]

    drop = design.replicate_columns
    names = _free_names(step.after, source.frame, len(drop), drop)
    replicates = replace(design.replicates, columns=names)
    after = replace(design, steps=[*design.steps, step], replicates=replicates)
    return source.extended(replicates_only, names, drop=drop, attrs=as_attrs(after)), after
