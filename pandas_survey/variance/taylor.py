"""The Taylor formula: Σ_h share_h · n_h/(n_h − 1) · Σ_i (t_hi − t̄_h)², over each stage's strata.

t_hi is a unit's weighted total of the linearised variable, and 0 for a unit that is not at hand.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised
from pandas_survey.design.stages import Stage, Strata, stages_of
from pandas_survey.design.units import knows_units
from pandas_survey.errors import warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.source import Source
from pandas_survey.kernels.sparse import from_dense, rows_holding, scale_rows, sum_rows, take_rows
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.variance.lonely import LonelyStrata
from pandas_survey.variance.result import Unknown, Variance
from pandas_survey.variance.sum_of_squares import StratifiedSumOfSquares
from pandas_survey.weighting.chain import can_trace_units, through_steps

# Adds up a function of (unit totals, each unit's stratum) over the parts that hold whole units.
OverUnits = Callable[[Callable[[Sparse, Ints], Any]], Any]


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
    source, linear = through_steps(source, design, linear)
    squares: Any = 0.0
    unknown: tuple[Unknown, ...] = ()
    for number, stage in enumerate(stages_of(source, design)):
        over_units = _unit_totals(source, stage, linear.scores)
        sums, seen, units = _stratum_totals(over_units, stage, linear)
        strata = rows_holding(sums.matrix, stage.sizes > 0, linear.owner, len(units))
        stage_dof, stage_units = (units - strata)[linear.rows_of], units[linear.rows_of]
        if number == 0:
            dof, held = stage_dof.astype(float), stage_units
            sampled = rows_holding(sums.matrix, stage.shares > 0, linear.owner, len(units))
            self_representing = (sampled == 0)[linear.rows_of] & (dof == 0)
        else:  # the units inside self-representing PSUs are the ones that were sampled
            dof = np.where(self_representing, stage_dof, dof)
            held = np.where(self_representing, stage_units, held)
        part = _spread(stage, sums.matrix, linear.combine).total(over_units, seen, full=full)
        if stage.lonely.any():
            lonely = LonelyStrata.of(design, stage, sums.matrix, linear)
            part, unknown = lonely.applied_to_squares(part), unknown + lonely.unknown()
        squares = squares + part
    if design.dof is not None:
        dof = np.full(count, float(design.dof))
    variance = np.diag(squares).copy() if full else squares
    return Variance(variance, dof, squares if full else None, _countable(design, held), unknown)


def units_holding(source: Source, design: Design, linear: Linearised) -> Ints | None:
    """How many PSUs hold a row of each estimate, where the frame can tell."""
    if not (knows_units(source, design) and can_trace_units(source, design)):
        return None
    source, linear = through_steps(source, design, linear, calibration=False)
    stage = stages_of(source, design)[0]
    units = _unit_totals(source, stage, linear.scores)(lambda t, h: _units(t, h, linear))
    return _countable(design, units[linear.rows_of])


def lonely_strata(source: Source, design: Design, linear: Linearised) -> LonelyStrata:
    """The first stage's strata as each estimate meets them, for a frame that can tell."""
    source, linear = through_steps(source, design, linear, calibration=False)
    stage = stages_of(source, design)[0]
    sums = _stratum_totals(_unit_totals(source, stage, linear.scores), stage, linear)[0]
    return LonelyStrata.of(design, stage, sums.matrix, linear)


def clustered(totals: Floats, count: float, bread: Floats) -> Floats:
    """The covariance of Σ totals · bread, for `count` clusters whose scores add up to 0.

    This is the Taylor formula with the clusters as the PSUs of one stratum.
    """
    rows, width = totals.shape
    sizes, factors = np.array([rows]), np.array([count / (count - 1)])
    spread = StratifiedSumOfSquares(
        sizes, factors, sparse.csr_array((1, width)), sparse.csr_array(bread)
    )
    table = from_dense(totals, np.ones(rows, dtype=bool)), np.zeros(rows, np.int32)
    return spread.total(lambda reduce: reduce(*table), sizes, full=True)


def _countable(design: Design, units: Ints) -> Ints | None:
    """Single rows taken with certainty form no unit, so a count would miss them."""
    return None if design.certainty and not design.psu else units


class _Totals:
    """A sparse table whose sum with another keeps stored zeros."""

    def __init__(self, matrix: Sparse) -> None:
        self.matrix = matrix

    def __add__(self, other: "_Totals") -> "_Totals":
        count = self.matrix.shape[0]
        both = sparse.vstack([self.matrix, other.matrix], format="csr")
        return _Totals(sum_rows(both, np.tile(np.arange(count), 2), np.ones(2 * count), count))


def _unit_totals(source: Source, stage: Stage, scores: Callable[[Columns], Sparse]) -> OverUnits:
    if (stratum_of := stage.stratum_of) is None:
        token = object()

        def rows(columns: Columns) -> tuple[Sparse, Ints]:
            placed = stage.place(columns)
            totals = columns.once(token, lambda: scale_rows(scores(columns), placed.weights))
            return totals, placed.units

        return lambda reduce: source.add(lambda columns: reduce(*rows(columns)))

    def by_unit(columns: Columns) -> _Totals:
        placed, found = stage.place(columns), scores(columns)
        if placed.rows is not None:
            found = take_rows(found, placed.rows, np.ones(len(placed.rows)))
        return _Totals(sum_rows(found, placed.units, placed.weights, len(stratum_of)))

    totals = source.add(by_unit).matrix
    return lambda reduce: reduce(totals, stratum_of.astype(np.int32, copy=False))


def _units(totals: Sparse, strata: Ints, linear: Linearised) -> Ints:
    return rows_holding(totals, strata >= 0, linear.owner, int(linear.owner.max()) + 1)


def _stratum_totals(
    over_units: OverUnits, stage: Stage, linear: Linearised
) -> tuple[_Totals, Ints, Ints]:
    """The strata's totals, their units at hand, and the units that hold each set of rows."""
    count = len(stage.sizes)

    def reduce(totals: Sparse, strata: Ints) -> tuple[_Totals, Ints, Ints]:
        sums = sum_rows(totals, strata, np.ones(len(strata)), count)
        seen = np.bincount(strata + 1, minlength=count + 1)[1:]
        return _Totals(sums), seen, _units(totals, strata, linear)

    return over_units(reduce)


def _spread(strata: Strata, sums: Sparse, combine: Sparse) -> StratifiedSumOfSquares:
    sizes = strata.sizes
    factors = np.where(sizes > 1, strata.shares * sizes / np.maximum(sizes - 1, 1), 0.0)
    return StratifiedSumOfSquares(
        sizes, factors, scale_rows(sums, 1 / np.maximum(sizes, 1)), combine
    )
