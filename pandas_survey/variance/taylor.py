"""The Taylor variance of linearised estimates: that of each stage, and of later phases."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised, Strand, strands_of
from pandas_survey.design.stage import Stage
from pandas_survey.design.stages import stages_of
from pandas_survey.design.unequal import Draw
from pandas_survey.design.unit_totals import UnitTable, UnitTotals
from pandas_survey.errors import warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.progress import progress
from pandas_survey.frame.source import Source
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.variance.lonely_rules import LonelyStrata
from pandas_survey.variance.result import Unknown, Variance
from pandas_survey.variance.signed_sum import SignedSum, diagonal
from pandas_survey.variance.small_strata import SmallStrata, side_by_side
from pandas_survey.variance.stage_formula import (
    StageVariance,
    count_units_holding,
    stage_variance,
    stratum_totals,
)
from pandas_survey.variance.sum_of_squares import StratifiedSumOfSquares
from pandas_survey.weighting.chain import can_trace_units, linearised, traced
from pandas_survey.weighting.phases import PhaseTerm

FEWEST_ROWS_APART = 20_000  # on fewer, it is faster to take all variables at once
_STRANDS_IN_A_STEP = 32  # of the progress bar
NEGATIVE = (
    "the unbiased estimate of the variance is negative, as it can be with joint probabilities or "
    "a second phase. Use bootstrap(). Or leave out joint= for Brewer's approximation, or give "
    "subsample() its classes in calibrate= too, as categories."
)


def taylor(source: Source, design: Design, linear: Linearised, *, full: bool = False) -> Variance:
    """The variances of the estimates, and with `full` their covariance."""
    count = linear.combine.shape[1]
    if not design.declared:
        warn(
            "The strata and PSUs behind these weights are not known, so Taylor linearisation gives "
            "no standard errors. Start from design(weight, strata=..., psu=...)."
        )
        blank = np.full(count, np.nan)
        return Variance(blank, blank, np.full((count, count), np.nan) if full else None)
    if design.hides_units:
        warn(
            "The design has replicate weights but no strata or PSUs, so variance='taylor' treats "
            "the rows as a simple sample. Use the replicates, or declare strata= and psu=."
        )
    chain = linearised(source, design, linear)
    stages = stages_of(chain.source, design)
    summed, *later = (
        _variance_by_strand(chain.source, design, stage, chain.linear, full=full)
        for stage in stages
    )
    for part in later:
        summed = _with_later_stage(summed, part)
    for term in reversed(chain.phase_terms):
        part = stage_variance(term.source, None, term.stage, term.linear, full=full)
        summed = _with_phase_term(summed, term, part)
    squares, units, dof, unknown = summed.squares, summed.units, summed.dof, summed.unknown
    if squares.is_negative.any():
        unknown += (Unknown(squares.is_negative, NEGATIVE),)
    total = squares.without_rounding()
    return Variance(
        variance=diagonal(total),
        dof=dof.astype(float) if design.dof is None else np.full(count, float(design.dof)),
        covariance=total if full else None,
        units=None if design.has_certain_rows else units,
        unknown=unknown,
        is_exact=~summed.is_sampled,
        small_strata=SmallStrata(stages[0], summed.by_small_stratum),
    )


def _with_later_stage(earlier: StageVariance, later: StageVariance) -> StageVariance:
    """Inside self-representing PSUs, the later stage's units are the ones that were sampled."""
    self_representing = ~earlier.is_sampled & (earlier.dof == 0)
    return StageVariance(
        squares=earlier.squares + later.squares,
        units=np.where(self_representing, later.units, earlier.units),
        dof=np.where(self_representing, later.dof, earlier.dof),
        is_sampled=earlier.is_sampled | later.is_sampled,
        unknown=earlier.unknown + later.unknown,
        by_small_stratum=earlier.by_small_stratum,
    )


def _with_phase_term(earlier: StageVariance, term: PhaseTerm, part: StageVariance) -> StageVariance:
    """`part` is the term's own variance."""
    if term.is_subtracted:
        return replace(earlier, squares=earlier.squares - part.squares)
    if term.is_correction:
        return replace(earlier, squares=earlier.squares + part.squares)
    both = _with_later_stage(earlier, part)
    if term.limits_dof:
        return replace(both, dof=np.minimum(both.dof, part.dof))
    return replace(both, units=np.where(part.is_sampled, both.units, earlier.units))


def can_be_negative(design: Design) -> bool:
    """Whether the design's variance is more than a sum of squares."""
    linked = [stage.unequal for stage in design.links.stages] if design.links else []
    has_linked_pairs = any(unequal and unequal.joint_form is not None for unequal in linked)
    has_pairs = design.probabilities is not None and design.probabilities.draw == Draw.JOINT
    return has_pairs or has_linked_pairs or design.has_second_phase


def units_holding(source: Source, design: Design, linear: Linearised) -> Ints | None:
    """How many PSUs hold a row of each estimate, where the frame can tell."""
    if not can_trace_units(source, design):
        return None
    counts, stage = np.empty(linear.combine.shape[1], np.int64), None
    for strand in _strands(source, linear):
        traced_source, alone = traced(source, design, strand.linear)
        stage = stage or stages_of(traced_source, design)[0]
        units = UnitTotals(traced_source, stage, alone.scores)
        counts[strand.estimates] = units.reduce(count_units_holding, alone)
    return None if design.has_certain_rows else counts


def lonely_strata(source: Source, design: Design, linear: Linearised) -> LonelyStrata:
    """The first stage's strata as each estimate meets them, for a frame that can tell."""
    source, linear = traced(source, design, linear)
    stage = stages_of(source, design)[0]
    strata = UnitTotals(source, stage, linear.scores).reduce(stratum_totals, stage.sizes, linear)
    return LonelyStrata.of(design, stage, strata.totals.matrix, linear)


def clustered(totals: Sparse, count: float, bread: Floats) -> Floats:
    """The covariance of Σ totals · bread, for `count` clusters whose scores add up to 0.

    This is the Taylor formula with the clusters as the PSUs of one stratum.
    """
    rows, width = totals.shape
    formula = StratifiedSumOfSquares(
        sizes=np.array([rows]),
        factors=np.array([count / (count - 1)]),
        centres=sparse.csr_array((1, width)),
        combine=sparse.csr_array(bread),
    )
    clusters = UnitTable(totals, np.zeros(rows, np.int32))
    return formula.products(clusters)


def _strands(source: Source, linear: Linearised) -> list[Strand]:
    """Variables go one by one on a large frame, so that no matrix holds the rows of them all.

    On Dask they go together, since each would cost a pass.
    """
    if isinstance(source, Columns) and len(source) >= FEWEST_ROWS_APART:
        return strands_of(linear)
    return [Strand(np.arange(linear.combine.shape[1]), linear)]


def _variance_by_strand(
    source: Source, design: Design, stage: Stage, linear: Linearised, *, full: bool
) -> StageVariance:
    are_tied = full or stage.lonely.any() or stage.corrections is not None
    if are_tied or len(strands := _strands(source, linear)) == 1:
        return stage_variance(source, design, stage, linear, full=full)
    task, parts = partial(stage_variance, source, design, stage, full=False), []
    for span in progress(spans(len(strands), _STRANDS_IN_A_STEP), "Variables"):
        parts += in_threads(task, [strand.linear for strand in strands[span]])
    order = np.argsort(np.concatenate([strand.estimates for strand in strands]))
    return StageVariance(
        squares=SignedSum(
            np.concatenate([part.squares.total for part in parts])[order],
            np.concatenate([part.squares.size_of_terms for part in parts])[order],
        ),
        units=np.concatenate([part.units for part in parts])[order],
        dof=np.concatenate([part.dof for part in parts])[order],
        is_sampled=np.concatenate([part.is_sampled for part in parts])[order],
        unknown=(),
        by_small_stratum=side_by_side([part.by_small_stratum for part in parts], order),
    )
