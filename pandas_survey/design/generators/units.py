"""What a generator starts from: the declared units, numbered stratum after stratum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pandas_survey.design.strata import Strata
from pandas_survey.design.unequal import Draw
from pandas_survey.errors import SurveyError, check_count, warn
from pandas_survey.frame.keys import Label
from pandas_survey.kernels.codes import rows_by_group
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats, Ints, Mask


@dataclass(frozen=True)
class Halves:
    """Each stratum's units, split into two variance PSUs."""

    in_first: Mask  # (units,) the first is the smaller one
    size_ratio: Floats  # (strata,) the first one's units over the second's


class Units:
    """The declared units of one stage. Those that a filter removed come last in their stratum."""

    def __init__(
        self,
        strata: Strata,
        stratum_of: Ints,
        dof: int,
        reserve: Callable[[int], None],
        *,
        relative_factors: Floats | None = None,
        labels: list[Label] | None = None,
    ) -> None:
        """`stratum_of` and `relative_factors` are those of the units at hand."""
        self.strata, self.dof = strata, dof
        self.second_stage: SecondStage | None = None  # where the design has one
        self.has_later_phase = False  # whether a step will add variance, even to a census
        self.labels = labels  # of the design's stratum that each variance stratum is, or lies in
        self.reserve = reserve  # refuses a number of replicates that would not fit in memory
        self.starts = np.cumsum(strata.sizes) - strata.sizes  # each stratum's first unit
        self.stratum = np.repeat(np.arange(len(strata.sizes)), strata.sizes)
        self.rank = np.arange(len(self.stratum)) - self.starts[self.stratum]  # in its stratum
        self.root_fpc = np.sqrt(strata.variance_factors * strata.varies)[self.stratum]  # √(1 − f)
        self.at_hand = self._positions(stratum_of)  # the declared unit that each unit at hand is
        self.relative_factors = self._of_all_units(relative_factors)

    def __len__(self) -> int:
        return len(self.stratum)

    def require_variation(self) -> None:
        if not self.strata.varies.any():
            raise SurveyError(
                "No stratum has two or more PSUs sampled from a larger population, so there is "
                "nothing to replicate. Check strata=, psu= and fpc=. For a census, call "
                "bootstrap() after nonresponse() or subsample()."
            )

    def require_equal_probabilities(self, generator: str) -> None:
        self.require_variation()
        if self.strata.unequal:
            also = "" if self.strata.drawn(Draw.JOINT).any() else " or a plain jackknife()"
            raise SurveyError(
                f"{generator} cannot allow for the design's unequal probabilities. Use bootstrap()"
                f"{also}. Or declare the weight without probability=, which takes the PSUs as "
                "drawn with replacement and overstates the variance."
            )

    def _positions(self, stratum_of: Ints) -> Ints:
        order, starts = rows_by_group(stratum_of.astype(np.int32), len(self.strata.sizes))
        declared = np.full(len(stratum_of), -1, dtype=np.int32)
        declared[order] = np.arange(len(order)) + (self.starts - starts[:-1])[stratum_of[order]]
        return declared

    def _of_all_units(self, at_hand: Floats | None) -> Floats:
        """Relative factors add up to the stratum's size, and absent units share what is left."""
        if at_hand is None:
            return np.ones(len(self))
        factors, is_absent = np.zeros(len(self) + 1), np.ones(len(self) + 1, dtype=bool)
        factors[self.at_hand], is_absent[self.at_hand] = at_hand, False  # the last takes the −1s
        factors, is_absent, sizes = factors[:-1], is_absent[:-1], self.strata.sizes
        left = np.maximum(sizes - np.bincount(self.stratum, factors, len(sizes)), 0)
        each = divide_or_zero(left, np.bincount(self.stratum, is_absent, len(sizes)))
        return np.where(is_absent, each[self.stratum], factors)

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


@dataclass(frozen=True)
class SecondStage:
    units: Units
    psu_of: Ints  # (units,) the declared unit of the first stage, or −1 if it is not at hand
    lonely_rule: str
