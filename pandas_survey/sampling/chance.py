"""The only source of randomness in a draw. Tests replace it, to list every possible sample."""

import numpy as np

from pandas_survey.errors import check_seed
from pandas_survey.kernels.types import Floats, Ints

# A simulated population is often made with the same seed, and must not share its random numbers.
_OWN_STREAM = (0x73616D70,)


class Chance:
    def __init__(self, seed: int | None) -> None:
        check_seed(seed)
        self._generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=_OWN_STREAM))

    def integers(self, limits: Ints) -> Ints:
        """For each limit, one of the whole numbers from 0 to below it."""
        return self._generator.integers(limits)

    def uniforms(self, count: int) -> Floats:
        """Numbers from 0 to below 1."""
        return self._generator.random(count)

    def pick(self, odds: Floats) -> int:
        """A position, with a chance in proportion to its entry."""
        running = odds.cumsum()
        return int(running.searchsorted((1 - self._generator.random()) * running[-1]))
