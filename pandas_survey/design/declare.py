"""`design()`: checks the design columns and records what later filters would hide."""

import functools
from typing import Any, get_args

from pandas_survey.design.counting import DesignColumns
from pandas_survey.design.declare_unequal import (
    check_arguments,
    declared_probabilities,
    needs_labels,
    with_rows_as_psus,
)
from pandas_survey.design.description import Center, Design, Level, LonelyPsu, ReplicateMethod
from pandas_survey.design.like import design_on_same_units, restore_design
from pandas_survey.design.plausibility import warn_of_doubtful_replicates
from pandas_survey.design.redeclaring import warn_of_lost_information
from pandas_survey.design.replicate_checks import check_replicates_match
from pandas_survey.design.roster import recorded
from pandas_survey.design.supplied import supplied_replicates
from pandas_survey.design.weights import weight_total
from pandas_survey.errors import SurveyError, check_option, check_positive, listed
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.new_names import free_name
from pandas_survey.frame.source import Source


def declare(
    source: Source,
    weight: Name | None = None,
    *,
    strata: Names | None = None,
    psu: Names | None = None,
    fpc: Name | None = None,
    ssu: Names | None = None,
    ssu_fpc: Name | None = None,
    certainty: Name | None = None,
    probability: Name | None = None,
    joint: Any = None,
    lonely_psu: LonelyPsu = "error",
    replicates: Any = None,
    method: ReplicateMethod | None = None,
    fay: float = 0.0,
    scale: float | None = None,
    rscales: Any = None,
    center: Center = "estimate",
    dof: float | None = None,
    like: Any = None,
) -> Any:
    if like is not None:
        others = (
            strata,
            psu,
            fpc,
            ssu,
            ssu_fpc,
            certainty,
            probability,
            joint,
            replicates,
            method,
            scale,
            rscales,
            dof,
        )
        changed = (lonely_psu, fay, center) != ("error", 0.0, "estimate")
        if changed or any(option is not None for option in others):
            raise SurveyError(
                "like= brings the strata, PSUs and options. Pass no other argument with it but "
                "the weight."
            )
        if weight is None:
            return restore_design(source, like)
        return design_on_same_units(source, one_name(weight, source.frame), like)
    check_option("lonely_psu", lonely_psu, get_args(LonelyPsu))
    check_option("center", center, get_args(Center))
    if dof is not None:
        check_positive("dof", dof)
    frame = source.frame
    named = _design_columns(
        source,
        weight,
        strata=strata,
        psu=psu,
        ssu=ssu,
        fpc=fpc,
        ssu_fpc=ssu_fpc,
        certainty=certainty,
        probability=probability,
    )
    check_arguments(named, joint)
    supplied = supplied_replicates(
        frame, weight, replicates, method=method, fay=fay, scale=scale, rscales=rscales
    )
    if is_on_index := needs_labels(joint) and not named.psu:
        source, named = with_rows_as_psus(source, named)
    levels = named.levels(source)
    probabilities = declared_probabilities(source, named, levels, joint, is_on_index=is_on_index)
    if weight is None:
        weight = free_name("design_weight", frame, 0)
        implied = functools.partial(named.implied_weights, levels=levels)
        source = type(source)(source.extended(implied, [weight], drop=[], attrs={}))
    weights = weight_total(source, weight)
    design = Design(
        base_weight=weight,
        rows=len(source),
        weighted_rows=weights.weighted_rows,
        weight_total=weights.total,
        strata=named.strata,
        psu=named.psu,
        ssu=named.ssu if levels.psus else [],
        certainty=as_names(certainty, frame),
        has_fpc=named.is_without_replacement,
        stratum_level=levels.strata,
        psu_level=levels.psus,
        lonely_psu=lonely_psu,
        center=center,
        dof=dof,
        replicates=supplied,
        probabilities=probabilities,
    )
    if supplied:
        check_replicates_match(source, design)
        has_own_scale = scale is not None or rscales is not None
        warn_of_doubtful_replicates(source, design, replicates, has_own_scale=has_own_scale)
    warn_of_lost_information(frame, design)
    return recorded(source, design, [name for name in (fpc, ssu_fpc) if name is not None])


def weight_only(rows: int, weight: Name) -> Design:
    """The design of a frame of which nothing is known but a weight."""
    return Design(
        base_weight=weight,
        rows=rows,
        weighted_rows=0,
        weight_total=1.0,
        strata=[],
        psu=[],
        ssu=[],
        certainty=[],
        has_fpc=False,
        stratum_level=Level(labels=[()], counts=[0], fractions=[0.0], certain=[False]),
        psu_level=None,
        declared=False,
    )


def _design_columns(
    source: Source,
    weight: Name | None,
    *,
    strata: Names | None,
    psu: Names | None,
    ssu: Names | None,
    fpc: Name | None,
    ssu_fpc: Name | None,
    certainty: Name | None,
    probability: Name | None,
) -> DesignColumns:
    frame = source.frame
    strata_names, psu_names = as_names(strata, frame), as_names(psu, frame)
    named = DesignColumns(
        weight=one_name(weight, frame),
        strata=strata_names,
        psu=[name for name in psu_names if name not in strata_names],  # PSUs are nested anyway
        ssu=as_names(ssu, frame),
        fpc=one_name(fpc, frame),
        ssu_fpc=one_name(ssu_fpc, frame),
        certainty=one_name(certainty, frame),
        probability=one_name(probability, frame),
    )
    if not len(source):
        raise SurveyError("The frame has no rows, so it can have no design. Check the filters.")
    if psu_names and not named.psu:
        raise SurveyError(f"{listed(psu_names)} is both stratum and PSU. Choose one role.")
    if named.ssu and not named.psu:
        raise SurveyError("ssu= names the units inside each PSU, so it needs psu= too.")
    if ssu_fpc is not None and not named.ssu:
        raise SurveyError("ssu_fpc= counts second-stage units, so it needs ssu= too.")
    return named
