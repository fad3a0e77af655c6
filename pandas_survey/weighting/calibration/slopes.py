"""Newton's matrix Σ w g′(u) xx′, without the zeros among the categories of the largest margin."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.kernels.types import Floats, Ints, Mask

_RIDGE = 1e-13  # keeps a singular matrix solvable, as in `newton.solve`


@dataclass(frozen=True)
class SlopeLayout:
    """No row has two of the `exclusive` variables, so their block of the matrix is diagonal.

    The kernels fill (variables, others + 1). An exclusive variable's row has its products with
    the others, and last half of its square. The others' own block is what their rows hold plus
    its transpose. Memory and time then grow with the exclusive variables, not with their square.
    """

    exclusive: Mask  # (variables,)

    @property
    def columns(self) -> int:
        return int(np.count_nonzero(~self.exclusive)) + 1

    @property
    def places(self) -> Ints:
        """Each variable's column."""
        places = np.where(self.exclusive, self.columns - 1, np.cumsum(~self.exclusive) - 1)
        return places.astype(np.int32)

    def whole(self, slopes: Floats) -> Floats:
        """One weight's matrix, (variables, variables)."""
        half, exclusive = np.zeros((len(slopes), len(slopes))), np.flatnonzero(self.exclusive)
        half[:, ~self.exclusive] = slopes[:, :-1]
        half[exclusive, exclusive] = slopes[exclusive, -1]
        return half + half.T

    def times(self, slopes: Floats, vectors: Floats) -> Floats:
        """Each weight's matrix times its vector, (weights, variables)."""
        others = slopes[:, :, :-1]
        product = (others @ vectors[:, ~self.exclusive, None])[:, :, 0]
        product[:, ~self.exclusive] += (vectors[:, None, :] @ others)[:, 0]
        return product + 2 * self.exclusive * slopes[:, :, -1] * vectors

    def solve(self, keep: Mask, slopes: Floats, gaps: Floats) -> Floats:
        """Newton's step for a stack of weights, with 0 for the variables that are not kept.

        The exclusive variables are eliminated first, on the matrix scaled to a unit diagonal.
        """
        first, rest = np.flatnonzero(keep & self.exclusive), np.flatnonzero(keep & ~self.exclusive)
        places, on_diagonal = self.places[rest], np.arange(len(rest))
        block = slopes.take(rest, 1).take(places, 2)
        block = block + block.transpose(0, 2, 1)
        diagonal = 2 * slopes[:, first, -1]
        first_size, size = _root_or_one(diagonal), _root_or_one(block[:, on_diagonal, on_diagonal])
        diagonal = diagonal / first_size**2 + _RIDGE
        block /= size[:, :, None] * size[:, None, :]
        block[:, on_diagonal, on_diagonal] += _RIDGE
        cross = slopes.take(first, 1).take(places, 2) / first_size[:, :, None] / size[:, None, :]
        explained = (cross / diagonal[:, :, None]).transpose(0, 2, 1)
        first_gaps = (gaps[:, first] / first_size)[:, :, None]
        right = (gaps[:, rest] / size)[:, :, None] - explained @ first_gaps
        rest_step = np.linalg.solve(block - explained @ cross, right)
        step = np.zeros(gaps.shape)
        step[:, rest] = rest_step[:, :, 0] / size
        step[:, first] = (first_gaps - cross @ rest_step)[:, :, 0] / diagonal / first_size
        return step


def _root_or_one(squares: Floats) -> Floats:
    return np.where(squares != 0, np.sqrt(np.abs(squares)), 1.0)
