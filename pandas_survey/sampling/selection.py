"""The methods of selection, on units that are numbered stratum by stratum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pandas_survey.frame.row_order import sorted_by
from pandas_survey.kernels.sampling import (
    proportional_probabilities,
    swap_in_turn,
    systematic_hits,
)
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.sampling import sampford
from pandas_survey.sampling.chance import Chance


@dataclass(frozen=True)
class Quotas:
    """How many units each stratum has, and how many to draw."""

    available: Ints  # (strata,) int64
    wanted: Ints  # (strata,) int64

    @cached_property
    def bounds(self) -> Ints:
        """(strata + 1,) where each stratum's units start, and where the last ones end."""
        return np.append(0, np.cumsum(self.available))

    @cached_property
    def stratum_of_draw(self) -> Ints:
        return np.repeat(np.arange(len(self.wanted)), self.wanted)

    @cached_property
    def turn_of_draw(self) -> Ints:
        """Each draw's number within its stratum, from 0."""
        earlier = np.repeat(np.cumsum(self.wanted) - self.wanted, self.wanted)
        return np.arange(len(earlier)) - earlier


@dataclass(frozen=True)
class Pairs:
    """The joint probabilities of the draws that share a stratum and were not certain."""

    first: Ints  # (pairs,) positions among the draws
    second: Ints  # (pairs,)
    probabilities: Floats  # (pairs,)


def simple(quotas: Quotas, chance: Chance) -> Ints:
    """A simple random sample of each stratum, in random order."""
    strata, units = quotas.stratum_of_draw, np.arange(quotas.bounds[-1])
    places = quotas.bounds[strata] + quotas.turn_of_draw
    swap_in_turn(places, chance.integers(quotas.bounds[strata + 1] - places), units)
    return units[places]


def listing(quotas: Quotas, keys: Sequence[Ints], chance: Chance) -> Ints:
    """All units, sorted by the keys within each stratum. Ties fall in random order."""
    everything = Quotas(quotas.available, quotas.available)
    shuffled = simple(everything, chance)
    return sorted_by([everything.stratum_of_draw, *keys], shuffled) if keys else shuffled


def systematic(quotas: Quotas, listed: Ints, chance: Chance) -> Ints:
    """Units at steps of N/n along the list. Whole-number arithmetic makes each chance n/N."""
    strata = quotas.stratum_of_draw
    points = chance.integers(quotas.available)[strata]
    points = points + quotas.turn_of_draw * quotas.available[strata]
    return listed[quotas.bounds[strata] + points // quotas.wanted[strata]]


def probabilities_by_size(quotas: Quotas, sizes: Floats) -> Floats:
    """Each unit's inclusion probability, which is exactly 1 for a certainty unit."""
    probabilities = np.zeros(len(sizes))
    proportional_probabilities(sizes, quotas.bounds, quotas.wanted, probabilities)
    return probabilities


def systematic_by_size(quotas: Quotas, listed: Ints, probabilities: Floats, chance: Chance) -> Ints:
    """Madow's selection along the list. Certainty units keep their places in it."""
    is_drawn, starts = np.zeros(len(listed), dtype=bool), chance.uniforms(len(quotas.wanted))
    systematic_hits(probabilities[listed], quotas.bounds, quotas.wanted, starts, is_drawn)
    return listed[is_drawn]


def left_to_chance(quotas: Quotas, probabilities: Floats) -> Ints:
    """How many of each stratum's draws are not certainty units."""
    certain = np.flatnonzero(probabilities == 1)
    return quotas.wanted - np.diff(np.searchsorted(certain, quotas.bounds))


def by_sampford(quotas: Quotas, probabilities: Floats, chance: Chance) -> Ints:
    """Sampford's selection in each stratum, in random order."""
    is_drawn = probabilities == 1
    for stratum, count in enumerate(left_to_chance(quotas, probabilities).tolist()):
        if count:
            units = _uncertain_units(quotas, probabilities, stratum)
            is_drawn[units[sampford.draw(probabilities[units], count, chance)]] = True
    # The units' own order follows their values, and sdr() would take it for a sorted list.
    return np.flatnonzero(is_drawn)[simple(Quotas(quotas.wanted, quotas.wanted), chance)]


def sampford_pairs(quotas: Quotas, probabilities: Floats, drawn: Ints) -> Pairs:
    first, second, joint = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0)]
    for stratum, draws in enumerate(np.split(np.arange(len(drawn)), quotas.wanted.cumsum()[:-1])):
        draws = draws[probabilities[drawn[draws]] < 1]
        if len(draws) > 1:
            units = _uncertain_units(quotas, probabilities, stratum)
            positions = np.searchsorted(units, drawn[draws])
            matrix = sampford.joint_probabilities(probabilities[units], positions)
            rows, columns = np.triu_indices(len(draws), 1)
            first.append(draws[rows])
            second.append(draws[columns])
            joint.append(matrix[rows, columns])
    return Pairs(np.concatenate(first), np.concatenate(second), np.concatenate(joint))


def _uncertain_units(quotas: Quotas, probabilities: Floats, stratum: int) -> Ints:
    start, stop = quotas.bounds[stratum : stratum + 2]
    return start + np.flatnonzero(probabilities[start:stop] < 1)
