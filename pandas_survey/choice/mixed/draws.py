"""Quasi-random standard normals: one set of Sobol' points, shifted for each person."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from pandas_survey.kernels.mixed_logit import Points
from pandas_survey.kernels.types import Floats, Ints

# A coordinate is one of so many equally likely cells, so that its normal is looked up.
CELLS = 2**16
_FEWEST_TO_PREDICT = 512


@dataclass(frozen=True)
class Draws:
    """A person's points are the base points XOR their shift, which keeps them evenly spread."""

    cells: Ints  # (K, a power of 2 that is at least `count`)
    shifts: Ints  # (people, K), in the order of the people's sorted labels
    count: int

    @classmethod
    def of(cls, dimensions: int, count: int, people: int, seed: int | None) -> "Draws":
        for_points, for_shifts = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(2))
        power = (max(int(count), _FEWEST_TO_PREDICT) - 1).bit_length()
        points = qmc.Sobol(dimensions, seed=for_points).random_base2(power)
        shifts = for_shifts.integers(CELLS, size=(people, dimensions), dtype=np.uint16)
        return cls((points.T * CELLS).astype(np.uint16), shifts, int(count))

    def first(self, count: int) -> "Draws":
        return replace(self, count=count)

    @property
    def points(self) -> Points:
        return np.ascontiguousarray(self.cells[:, : self.count]), self.shifts, _quantiles()

    @property
    def base_normals(self) -> Floats:
        """The normals of all the base points, over which every case's prediction is averaged."""
        return _quantiles()[self.cells]


@cache
def _quantiles() -> Floats:
    return ndtri((np.arange(CELLS) + 0.5) / CELLS)
