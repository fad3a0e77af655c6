"""The Taylor formula of one stage: Σ_h factor_h · n_h/(n_h − 1) · Σ_i (t_hi − t̄_h)².

t_hi is a unit's weighted total of the linearised variable, and 0 for a unit that is not at hand.
`design.unequal` has what unequal probabilities change.
"""

from dataclasses import dataclass

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised
from pandas_survey.design.stage import Stage
from pandas_survey.design.unit_totals import SparseTotals, UnitTable, UnitTotals
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.source import Source
from pandas_survey.kernels.sparse import rows_holding, scale_rows, sum_rows
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.variance.joint_squares import joint_squares
from pandas_survey.variance.lonely_rules import LonelyStrata
from pandas_survey.variance.result import Unknown
from pandas_survey.variance.signed_sum import SignedSum
from pandas_survey.variance.small_strata import are_small, small_strata_variances
from pandas_survey.variance.sum_of_squares import StratifiedSumOfSquares


@dataclass(frozen=True)
class StratumTotals:
    totals: SparseTotals  # (strata, scores)
    units_at_hand: Ints  # (strata,)
    factors_at_hand: Floats  # (strata,) those units, each counted by its relative factor
    units_holding: Ints  # (estimates,) the units that hold a row of each

    def __add__(self, other: "StratumTotals") -> "StratumTotals":
        return StratumTotals(
            self.totals + other.totals,
            self.units_at_hand + other.units_at_hand,
            self.factors_at_hand + other.factors_at_hand,
            self.units_holding + other.units_holding,
        )


@dataclass(frozen=True)
class StageVariance:
    squares: SignedSum
    units: Ints  # (estimates,) that hold a used row
    dof: Ints  # (estimates,) those units less their strata
    is_sampled: Mask  # (estimates,) whether one of those strata was not taken whole
    unknown: tuple[Unknown, ...]
    by_small_stratum: Sparse | None = None  # (strata, estimates)


def stage_variance(
    source: Source, design: Design | None, stage: Stage, linear: Linearised, *, full: bool
) -> StageVariance:
    """Strata with one unit follow the rule of the `design`, and add nothing if it is None."""
    units = UnitTotals(source, stage, linear.scores, corrected=True)
    strata = units.reduce(stratum_totals, stage.sizes, linear)
    totals = strata.totals.matrix
    centres = scale_rows(totals, stage.centre_shares)
    formula = StratifiedSumOfSquares(stage.sizes, stage.square_factors, centres, linear.combine)
    absent = np.maximum(stage.sizes - strata.factors_at_hand, 0)
    absent[strata.units_at_hand == stage.sizes] = 0
    squares = SignedSum.of_squares(formula.over_all_units(units, absent, full=full))
    if stage.joint_form is not None:
        squares += units.reduce(joint_squares, stage.joint_form, linear.combine, full=full)
    unknown: tuple[Unknown, ...] = ()
    if design is not None and stage.lonely.any():
        lonely = LonelyStrata.of(design, stage, totals, linear)
        squares = SignedSum(lonely.applied_to_squares(squares.total), squares.size_of_terms)
        unknown = lonely.unknown()
    by_small_stratum = None
    is_one_table = stage.stratum_of is not None or isinstance(source, Columns)
    if design is not None and stage.psu_of is None and is_one_table and are_small(stage).any():
        by_small_stratum = units.reduce(small_strata_variances, stage, linear.combine)
    return StageVariance(
        squares=squares,
        units=strata.units_holding,
        dof=strata.units_holding - _rows_holding(totals, stage.sizes > 0, linear),
        is_sampled=_rows_holding(totals, stage.variance_factors > 0, linear) > 0,
        unknown=unknown,
        by_small_stratum=by_small_stratum,
    )


def stratum_totals(units: UnitTable, sizes: Ints, linear: Linearised) -> StratumTotals:
    totals = sum_rows(units.totals, units.strata, np.ones(len(units.strata)), len(sizes))
    at_hand = units.count(len(sizes))
    are_equal = units.relative_factors is None
    return StratumTotals(
        totals=SparseTotals(totals),
        units_at_hand=at_hand,
        factors_at_hand=1.0 * at_hand if are_equal else units.weighted_count(len(sizes)),
        units_holding=count_units_holding(units, linear),
    )


def count_units_holding(units: UnitTable, linear: Linearised) -> Ints:
    return _rows_holding(units.totals, units.strata >= 0, linear)


def _rows_holding(totals: Sparse, counted: Mask, linear: Linearised) -> Ints:
    """For each estimate, how many `counted` rows of a table of totals hold a row that it uses."""
    return rows_holding(totals, counted, linear.owner, int(linear.owner.max()) + 1)[linear.rows_of]
