"""The variance strata of one stage of a design."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pandas_survey.design.unequal import Draw, Unequal
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse


@dataclass(frozen=True)
class Strata:
    """The declared variance strata of one stage."""

    sizes: Ints  # (strata,) the number of units drawn
    # (strata,) how much of the with-replacement variance counts: 1 − f₁, or f₁(1 − f₂) inside PSUs
    variance_factors: Floats
    name: Callable[[int], str]  # of a stratum, for messages
    unequal: Unequal | None = field(default=None, kw_only=True)

    def drawn(self, draw: Draw) -> Mask:
        """The strata that were drawn in this way."""
        if self.unequal is None:
            return np.full(len(self.sizes), draw == Draw.FIXED_SIZE)
        return self.unequal.draws == draw

    @property
    def joint_form(self) -> Sparse | None:
        return None if self.unequal is None else self.unequal.joint_form

    @property
    def square_factors(self) -> Floats:
        """What multiplies each stratum's sum of squares; 0 where `joint_form` takes its place."""
        stretch = np.where(self.sizes > 1, self.sizes / np.maximum(self.sizes - 1, 1), 0.0)
        stretch = stretch * self.drawn(Draw.FIXED_SIZE) + self.drawn(Draw.INDEPENDENT)
        return self.variance_factors * stretch

    @property
    def centre_shares(self) -> Floats:
        """The part of each stratum's total about which its squares are taken: 1/n, or 0."""
        return self.drawn(Draw.FIXED_SIZE) / np.maximum(self.sizes, 1)

    @property
    def lonely(self) -> Mask:
        """Strata with one unit that stands for others, and needs another to compare with."""
        return (self.sizes == 1) & (self.variance_factors > 0) & ~self.drawn(Draw.INDEPENDENT)

    @property
    def varies(self) -> Mask:
        """Strata whose units give a variance."""
        return (self.sizes > 0) & (self.variance_factors > 0) & ~self.lonely

    @property
    def dof(self) -> int:
        return int(np.maximum(self.sizes - 1, 0).sum())

    def named(self, strata: Mask) -> str:
        positions = np.flatnonzero(strata)
        more = f" and {len(positions) - 5:,} more" if len(positions) > 5 else ""
        return "; ".join(map(self.name, positions[:5])) + more
