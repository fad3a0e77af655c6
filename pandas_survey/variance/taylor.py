"""The Taylor formula: Σ_h factor_h · n_h/(n_h − 1) · Σ_i (t_hi − t̄_h)², over each stage's strata.

t_hi is a unit's weighted total of the linearised variable, and 0 for a unit that is not at hand.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised, Strand, strands_of
from pandas_survey.design.stages import Stage, Strata, stages_of
from pandas_survey.design.unit_totals import SparseTotals, UnitTable, UnitTotals
from pandas_survey.errors import warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.progress import progress
from pandas_survey.frame.source import Source
from pandas_survey.kernels.sparse import rows_holding, scale_rows, sum_rows
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.variance.lonely_rules import LonelyStrata
from pandas_survey.variance.result import Unknown, Variance
from pandas_survey.variance.sum_of_squares import StratifiedSumOfSquares
from pandas_survey.weighting.chain import can_trace_units, linearised, traced

FEWEST_ROWS_APART = 20_000  # on fewer, it is faster to take all variables at once
_STRANDS_IN_A_STEP = 32  # of the progress bar


@dataclass(frozen=True)
class _StratumTotals:
    totals: SparseTotals  # (strata, scores)
    units_at_hand: Ints  # (strata,)
    units_holding: Ints  # (estimates,) the units that hold a row of each

    def __add__(self, other: "_StratumTotals") -> "_StratumTotals":
        return _StratumTotals(
            self.totals + other.totals,
            self.units_at_hand + other.units_at_hand,
            self.units_holding + other.units_holding,
        )


@dataclass(frozen=True)
class _StageVariance:
    squares: Floats  # (estimates,), or (estimates, estimates)
    units: Ints  # (estimates,) that hold a used row
    dof: Ints  # (estimates,) those units less their strata
    is_sampled: Mask  # (estimates,) whether one of those strata was not taken whole
    unknown: tuple[Unknown, ...]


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
    source, linear = linearised(source, design, linear)
    first, *later = (
        _variance_by_strand(source, design, stage, linear, full=full)
        for stage in stages_of(source, design)
    )
    squares, units, dof, unknown = first.squares, first.units, first.dof, first.unknown
    for second in later:
        squares, unknown = squares + second.squares, unknown + second.unknown
        # Inside self-representing PSUs, the second-stage units are the ones that were sampled.
        self_representing = ~first.is_sampled & (first.dof == 0)
        units = np.where(self_representing, second.units, units)
        dof = np.where(self_representing, second.dof, dof)
    return Variance(
        variance=np.diag(squares).copy() if full else squares,
        dof=dof.astype(float) if design.dof is None else np.full(count, float(design.dof)),
        covariance=squares if full else None,
        units=units if _units_are_countable(design) else None,
        unknown=unknown,
    )


def units_holding(source: Source, design: Design, linear: Linearised) -> Ints | None:
    """How many PSUs hold a row of each estimate, where the frame can tell."""
    if not can_trace_units(source, design):
        return None
    counts, stage = np.empty(linear.combine.shape[1], np.int64), None
    for strand in _strands(source, linear):
        traced_source, alone = traced(source, design, strand.linear)
        stage = stage or stages_of(traced_source, design)[0]
        units = UnitTotals(traced_source, stage, alone.scores)
        counts[strand.estimates] = units.reduce(_units_holding, alone)
    return counts if _units_are_countable(design) else None


def lonely_strata(source: Source, design: Design, linear: Linearised) -> LonelyStrata:
    """The first stage's strata as each estimate meets them, for a frame that can tell."""
    source, linear = traced(source, design, linear)
    stage = stages_of(source, design)[0]
    strata = UnitTotals(source, stage, linear.scores).reduce(_stratum_totals, stage.sizes, linear)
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
) -> _StageVariance:
    are_tied = full or stage.lonely.any() or stage.corrections is not None
    if are_tied or len(strands := _strands(source, linear)) == 1:
        return _stage_variance(source, design, stage, linear, full=full)
    task, parts = partial(_stage_variance, source, design, stage, full=False), []
    for span in progress(spans(len(strands), _STRANDS_IN_A_STEP), "Variables"):
        parts += in_threads(task, [strand.linear for strand in strands[span]])
    order = np.argsort(np.concatenate([strand.estimates for strand in strands]))
    return _StageVariance(
        squares=np.concatenate([part.squares for part in parts])[order],
        units=np.concatenate([part.units for part in parts])[order],
        dof=np.concatenate([part.dof for part in parts])[order],
        is_sampled=np.concatenate([part.is_sampled for part in parts])[order],
        unknown=(),
    )


def _stage_variance(
    source: Source, design: Design, stage: Stage, linear: Linearised, *, full: bool
) -> _StageVariance:
    units = UnitTotals(source, stage, linear.scores, corrected=True)
    strata = units.reduce(_stratum_totals, stage.sizes, linear)
    totals = strata.totals.matrix
    formula = _sum_of_squares(stage, totals, linear.combine)
    squares: Any = formula.over_all_units(units, strata.units_at_hand, full=full)
    unknown: tuple[Unknown, ...] = ()
    if stage.lonely.any():
        lonely = LonelyStrata.of(design, stage, totals, linear)
        squares, unknown = lonely.applied_to_squares(squares), lonely.unknown()
    return _StageVariance(
        squares=squares,
        units=strata.units_holding,
        dof=strata.units_holding - _rows_holding(totals, stage.sizes > 0, linear),
        is_sampled=_rows_holding(totals, stage.variance_factors > 0, linear) > 0,
        unknown=unknown,
    )


def _units_are_countable(design: Design) -> bool:
    """Single rows taken with certainty form no unit, so a count would miss them."""
    return bool(design.psu or not design.certainty)


def _rows_holding(totals: Sparse, counted: Mask, linear: Linearised) -> Ints:
    """For each estimate, how many `counted` rows of a table of totals hold a row that it uses."""
    return rows_holding(totals, counted, linear.owner, int(linear.owner.max()) + 1)[linear.rows_of]


def _units_holding(units: UnitTable, linear: Linearised) -> Ints:
    return _rows_holding(units.totals, units.strata >= 0, linear)


def _stratum_totals(units: UnitTable, sizes: Ints, linear: Linearised) -> _StratumTotals:
    totals = sum_rows(units.totals, units.strata, np.ones(len(units.strata)), len(sizes))
    return _StratumTotals(
        SparseTotals(totals), units.count(len(sizes)), _units_holding(units, linear)
    )


def _sum_of_squares(strata: Strata, totals: Sparse, combine: Sparse) -> StratifiedSumOfSquares:
    sizes = strata.sizes
    factors = np.where(sizes > 1, strata.variance_factors * sizes / np.maximum(sizes - 1, 1), 0.0)
    centres = scale_rows(totals, 1 / np.maximum(sizes, 1))
    return StratifiedSumOfSquares(sizes, factors, centres, combine)
