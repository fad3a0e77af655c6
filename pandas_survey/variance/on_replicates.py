"""The replicate variance of estimates, with what generated replicates cannot know by themselves."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised
from pandas_survey.design.lonely_strata import has_lonely_strata
from pandas_survey.design.units import has_second_stage
from pandas_survey.errors import warn
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.replicate_formula import replicated
from pandas_survey.variance.result import Unknown, Variance
from pandas_survey.variance.taylor import lonely_strata
from pandas_survey.weighting.chain import can_trace_units, has_estimated_factors

_SECOND_STAGE_ONLY = (
    "no replicate moves it, and these leave out the second stage's variance. Use "
    "variance='taylor', or bootstrap()."
)


def variance_on_replicates(
    source: Source,
    design: Design,
    linear: Linearised,
    deviations: Floats,
    *,
    full: bool,
    grand_totals: Callable[[], Floats] | None = None,
) -> Variance:
    """The variance from θ_r − θ, (estimates, replicates), which it overwrites.

    `linear` tells which rows each estimate uses. If it is not the estimates' own linearisation,
    `grand_totals` gives their derivatives in a factor on all weights.
    """
    assert design.replicates is not None
    unknown: tuple[Unknown, ...] = ()
    if has_estimated_factors(design) or not design.replicates.generated:
        return replicated(design, deviations, full=full)
    if design.lonely_psu in ("adjust", "average") and has_lonely_strata(design):
        if can_trace_units(source, design):
            lonely = lonely_strata(source, design, linear)
            lonely.adapt_deviations(deviations, (grand_totals or lonely.grand_totals)())
            unknown = lonely.unknown()
        else:
            warn(
                f"The frame no longer tells which strata hold its rows, so lonely_psu="
                f"{design.lonely_psu!r} counts all strata, also for a domain that misses some. "
                "Keep the design's columns, and after weight sharing select rows with where=."
            )
    if has_second_stage(design) and not design.replicates.varies_second_stage:
        unknown += (Unknown(~np.any(deviations, axis=1), _SECOND_STAGE_ONLY),)
    return replace(replicated(design, deviations, full=full), unknown=unknown)
