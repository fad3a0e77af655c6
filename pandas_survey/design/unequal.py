"""What unequal probabilities add to the variance formula of a stage."""

import enum
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pandas_survey.kernels.types import Floats, Ints, Sparse


class Draw(enum.IntEnum):
    """How a stratum's units were drawn, which sets its formula. The numbers are stored."""

    FIXED_SIZE = 0  # n/(n − 1) · Σ (1 − π)(t − t̄)², which is Brewer's if π varies
    INDEPENDENT = 1  # Σ (1 − π) t²
    JOINT = 2  # Σ (π_i π_j/π_ij − 1)(t_i − t_j)² over the pairs


@dataclass(frozen=True, eq=False)
class Unequal:
    """A stage whose strata's variance factors are only the means of their units' factors."""

    draws: Ints  # (strata,) a `Draw`
    # (units at hand,) each one's factor over its stratum's; None if the `Placement` has them
    relative_factors: Floats | None
    # (units at hand, units at hand): the strata with joint probabilities add t′ · joint_form · t
    joint_form: Sparse | None = None

    def extended(self, strata: int, units: int) -> "Unequal":
        """With further strata and units, of equal probabilities."""
        assert self.relative_factors is not None
        form = self.joint_form
        if form is not None:
            form = sparse.csr_array(sparse.block_diag([form, sparse.csr_array((units, units))]))
        draws = np.append(self.draws, np.full(strata, Draw.FIXED_SIZE))
        return Unequal(draws, np.append(self.relative_factors, np.ones(units)), form)
