"""`design()`: checks the design columns and records what later filters would hide."""

from dataclasses import replace
from typing import Any, get_args

from pandas_survey.design.checks import check_replicates_match
from pandas_survey.design.counting import Sample
from pandas_survey.design.description import Center, Design, Level, LonelyPsu, ReplicateMethod
from pandas_survey.design.like import design_on_same_units, restore_design
from pandas_survey.design.plausibility import warn_of_doubtful_replicates
from pandas_survey.design.redeclaring import warn_of_lost_information
from pandas_survey.design.roster import recorded
from pandas_survey.design.supplied import supplied_replicates
from pandas_survey.design.weights import weight_total
from pandas_survey.errors import SurveyError, check_option, check_positive
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.naming import free_name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats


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
    weight, fpc, ssu_fpc, certainty = (
        one_name(name, frame) for name in (weight, fpc, ssu_fpc, certainty)
    )
    supplied = supplied_replicates(frame, weight, replicates, method, fay, scale, rscales)
    keys = [as_names(names, frame) for names in (strata, psu, ssu)]
    sample = Sample(source, weight, keys[0], keys[1], keys[2], certainty)
    stratum_level, psu_level = sample.levels(fpc, ssu_fpc)

    def implied(columns: Columns) -> Floats:
        return sample.implied_weights(columns, stratum_level, psu_level)[None]

    if weight is None:
        weight = free_name("design_weight", frame, 0)
        source = type(source)(source.extended(implied, [weight], drop=[], attrs={}))
    total, weighted = weight_total(source, weight)
    design = Design(
        weight,
        rows=len(source),
        weighted_rows=weighted,
        weight_total=total,
        strata=sample.strata,
        psu=sample.psu,
        ssu=sample.ssu if psu_level else [],
        certainty=as_names(certainty, frame),
        has_fpc=fpc is not None,
        stratum_level=stratum_level,
        psu_level=psu_level,
        lonely_psu=lonely_psu,
        center=center,
        dof=dof,
        replicates=supplied,
    )
    if supplied:
        check_replicates_match(source, design)
        warn_of_doubtful_replicates(
            source, design, replicates, has_own_scale=scale is not None or rscales is not None
        )
    warn_of_lost_information(frame, design)
    return recorded(source, design, [name for name in (fpc, ssu_fpc) if name is not None])


def weight_only(rows: int, weight: Name) -> Design:
    """The design of a frame of which nothing is known but a weight."""
    level = Level([()], [0], [0.0], [False])
    design = Design(weight, rows, 0, 1.0, [], [], [], [], False, level, None)
    return replace(design, declared=False)
