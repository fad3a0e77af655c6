"""What a generator gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from pandas_survey.design.generators.units import Units
from pandas_survey.design.lonely_strata import average_inflation
from pandas_survey.kernels.types import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Plan(ABC):
    """A set of replicates, whose variance is scale · Σ rscales_r (θ_r − θ)²."""

    method: str
    scale: float
    rscales: Floats  # (replicates,)
    dof: float
    fay: float = 0.0
    is_ordered: bool = False  # whether it matters which units are neighbours
    varies_second_stage: bool = False

    @abstractmethod
    def factors(self, replicate: int) -> Floats:
        """What each declared unit's weight is multiplied by."""

    def second_stage_changes(self, replicate: int, factors: Floats) -> Floats | None:
        """What is added to its PSU's `factors` for each second-stage unit; None for nothing."""
        return None

    def share_lost_by_centring(self) -> float:
        """The part of a total's variance that is lost if the replicates' mean is the centre."""
        count = len(self.rscales)
        if self.method == "bootstrap":
            return 1 / count if count < 20 else 0.0  # beyond, it is far below the Monte Carlo error
        moves = weighted_moves = squares = np.zeros(1)
        for replicate, rscale in enumerate(self.rscales):
            move = self.factors(replicate) - 1
            moves, weighted_moves = moves + move, weighted_moves + rscale * move
            squares = squares + rscale * move**2
        mean = moves / count
        lost = mean * (2 * weighted_moves - mean * self.rscales.sum())
        return float(lost.sum() / squares.sum())


@dataclass(frozen=True, kw_only=True)
class _WithLonelyStrata(Plan):
    """One more replicate for each lonely PSU. It moves a total halfway from it to the mean PSU."""

    plan: Plan
    lonely_units: Ints
    unit_count: int

    def factors(self, replicate: int) -> Floats:
        if replicate < len(self.plan.rscales):
            return self.plan.factors(replicate)
        factors = np.full(self.unit_count, 1 + 0.5 / self.unit_count)
        factors[self.lonely_units[replicate - len(self.plan.rscales)]] -= 0.5
        return factors

    def second_stage_changes(self, replicate: int, factors: Floats) -> Floats | None:
        is_own = replicate >= len(self.plan.rscales)
        return None if is_own else self.plan.second_stage_changes(replicate, factors)


def with_lonely_rule(plan: Plan, units: Units, rule: str) -> Plan:
    """The plan under the whole sample's rule for lonely PSUs."""
    if rule != "adjust":
        return replace(plan, scale=plan.scale * average_inflation(units.strata, rule))
    lonely = np.flatnonzero(units.strata.lonely)
    units.reserve(len(plan.rscales) + len(lonely))
    return _WithLonelyStrata(
        method=plan.method,
        scale=plan.scale,
        rscales=np.append(plan.rscales, 4 * units.strata.variance_factors[lonely] / plan.scale),
        dof=plan.dof,
        fay=plan.fay,
        is_ordered=plan.is_ordered,
        varies_second_stage=plan.varies_second_stage,
        plan=plan,
        lonely_units=units.starts[lonely],
        unit_count=len(units),
    )
