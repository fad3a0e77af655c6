"""What a generator starts from, and what it gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pandas_survey.design.lonely_strata import average_inflation
from pandas_survey.design.stages import Strata
from pandas_survey.errors import SurveyError, check_count, warn
from pandas_survey.kernels.types import Floats, Ints, Mask


@dataclass(frozen=True, kw_only=True)
class Plan(ABC):
    """A set of replicates, whose variance is scale · Σ rscales_r (θ_r − θ)²."""

    method: str
    scale: float
    rscales: Floats  # (replicates,)
    dof: float
    fay: float = 0.0
    is_ordered: bool = False  # whether it matters which units are neighbours

    @abstractmethod
    def factors(self, replicate: int) -> Floats:
        """What each declared unit's weight is multiplied by."""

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


@dataclass(frozen=True)
class Halves:
    """Each stratum's units, split into two variance PSUs."""

    in_first: Mask  # (units,) the first is the smaller one
    size_ratio: Floats  # (strata,) the first one's units over the second's


class Units:
    """The declared units of the first stage."""

    def __init__(self, strata: Strata, dof: int, reserve: Callable[[int], None]) -> None:
        if not strata.varies.any():
            raise SurveyError(
                "No stratum has two or more PSUs sampled from a larger population, so there is "
                "nothing to replicate. Check strata=, psu= and fpc=."
            )
        self.strata, self.dof = strata, dof
        self.reserve = reserve  # refuses a number of replicates that would not fit in memory
        self.starts = np.cumsum(strata.sizes) - strata.sizes  # each stratum's first unit
        self.stratum = np.repeat(np.arange(len(strata.sizes)), strata.sizes)
        self.rank = np.arange(len(self.stratum)) - self.starts[self.stratum]  # in its stratum
        self.root_fpc = np.sqrt(strata.variance_factors * strata.varies)[self.stratum]  # √(1 − f)

    def __len__(self) -> int:
        return len(self.stratum)

    def dealt(self, rank: Ints, hands: int) -> Ints:
        """Each unit's hand, when the strata that vary are dealt out in turn, in this order."""
        sizes = self.strata.sizes * self.strata.varies
        return ((np.cumsum(sizes) - sizes)[self.stratum] + rank) % hands

    def shuffled_rank(self, seed: int) -> Ints:
        """Each unit's place in a fixed pseudo-random order of its stratum.

        Taking units alternately would hide variance in a file sorted by the outcome. The order
        comes from the SplitMix64 hash, so no release of numpy can change it.
        """
        check_count("seed", seed, 0)
        bits = np.arange(1, len(self) + 1, dtype=np.uint64) + np.uint64((seed << 32) % 2**64)
        bits *= np.uint64(0x9E3779B97F4A7C15)
        for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
        rank = np.empty_like(self.rank)
        rank[np.lexsort((bits, self.stratum))] = self.rank
        return rank

    def halves(self, seed: int) -> Halves:
        paired_dof, sizes = int(self.strata.varies.sum()), self.strata.sizes
        if 2 * paired_dof < self.dof:
            warn(
                f"Pairing the PSUs leaves the variance {paired_dof:,} degrees of freedom, but "
                f"intervals use the design's {self.dof:,} and will be too narrow. Use "
                f"jackknife() or bootstrap(), or declare design(dof={paired_dof})."
            )
        first_size = sizes // 2
        ratio = np.maximum(first_size, 1) / np.maximum(sizes - first_size, 1)
        return Halves(self.shuffled_rank(seed) < first_size[self.stratum], ratio)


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
        plan=plan,
        lonely_units=units.starts[lonely],
        unit_count=len(units),
    )
