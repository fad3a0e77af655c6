"""The generators that rest on a Hadamard matrix: BRR and successive differences."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.design.generators.hadamard import Signs, constructible, hadamard, order_above
from pandas_survey.design.generators.plan import Plan
from pandas_survey.design.generators.units import Units
from pandas_survey.design.unequal import Draw
from pandas_survey.errors import SurveyError, check_count, check_fraction
from pandas_survey.kernels.types import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class HalfSamples(Plan):
    signs: Signs  # (replicates, replicates)
    column: Ints  # (units,) of the signs
    if_plus: Floats  # (units,) the factor under each sign
    if_minus: Floats

    def factors(self, replicate: int) -> Floats:
        return np.where(self.signs[replicate, self.column] > 0, self.if_plus, self.if_minus)


@dataclass(frozen=True, kw_only=True)
class SuccessiveDifferences(Plan):
    signs: Signs  # (replicates, replicates − 1)
    column: Ints  # (units,) of the signs
    next_column: Ints  # (units,) that of the following unit
    move: Floats  # (units,) in its difference from the unit before it
    next_move: Floats  # (units,) in that from the following unit

    def factors(self, replicate: int) -> Floats:
        signs = self.signs[replicate]
        return 1 + (self.move * signs[self.column] - self.next_move * signs[self.next_column])


def brr(units: Units, *, fay: float, n_replicates: int | None, seed: int) -> Plan:
    """Halves of a and b PSUs move by ±(1 − fay)√(b/a) and ∓(1 − fay)√(a/b).

    With those roots an odd split moves a total by 0 on average, and with variance n s². Where
    the move down would pass 0 it stops there, and the move up grows to keep the mean square: a
    negative weight could bring a small domain's denominator near 0, and its variance far up.
    """
    check_fraction("fay", fay, zero=True)
    units.require_equal_probabilities("brr()")
    varies = units.strata.varies
    strata = int(varies.sum())
    count = order_above(strata) if n_replicates is None else _hadamard_order(n_replicates, least=2)
    units.reserve(count)
    halves = units.halves(seed)
    move = (1 - fay) * units.root_fpc / np.sqrt(halves.size_ratio)[units.stratum]  # of the first
    move_down = np.minimum(move, 1)
    move_up = np.sqrt(2 * move**2 - move_down**2)
    direction = np.where(halves.in_first, 1, -halves.size_ratio[units.stratum])
    return HalfSamples(
        method="brr",
        scale=1 / (count * (1 - fay) ** 2),
        rscales=np.ones(count),
        dof=units.dof if count > strata else min(units.dof, count - 1),
        fay=fay,
        signs=hadamard(count),
        column=(1 + (np.cumsum(varies) - 1) % (count - 1))[units.stratum],
        if_plus=1 + direction * move_up,
        if_minus=1 - direction * move_down,
    )


def sdr(units: Units, *, n_replicates: int) -> Plan:
    """Fay–Train: 1 + (a_i − a_{i+1})/2^{3/2}, with Hadamard columns a dealt round each stratum.

    For a total this gives ½ Σ (t_i − t_{i+1})², the last unit followed by the first. Each square
    is multiplied by the mean of its two units' 1 − π.
    """
    count = _hadamard_order(n_replicates, least=4)
    units.require_variation()
    if not units.strata.drawn(Draw.FIXED_SIZE).all():
        units.require_equal_probabilities("sdr()")
    units.reserve(count)
    column = units.dealt(units.rank, count - 1)
    is_last = units.rank == units.strata.sizes[units.stratum] - 1
    following = np.where(is_last, units.starts[units.stratum], np.arange(len(units)) + 1)
    column = (column + (is_last & (column == column[following]))) % (count - 1)  # they must differ
    pair_factors = (units.relative_factors + units.relative_factors[following]) / 2
    next_move, move = units.root_fpc * np.sqrt(pair_factors) / 2**1.5, np.empty(len(units))
    move[following] = next_move
    return SuccessiveDifferences(
        method="sdr",
        scale=4 / count,
        rscales=np.ones(count),
        dof=min(units.dof, count - 1),
        is_ordered=True,
        signs=hadamard(count)[:, 1:],
        column=column,
        next_column=column[following],
        move=move,
        next_move=next_move,
    )


def _hadamard_order(n_replicates: int, *, least: int) -> int:
    check_count("n_replicates", n_replicates, least)
    if not constructible(n_replicates):
        raise SurveyError(
            f"n_replicates={n_replicates} is not the order of a Hadamard matrix that can be built. "
            f"The next is {order_above(n_replicates)}."
        )
    return n_replicates
