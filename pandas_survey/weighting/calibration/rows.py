"""The sums over rows that calibration needs, under many weights at once."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pandas_survey.kernels.calibration import (
    NEW_WEIGHTS,
    SCRATCH_ROWS,
    SLOPES,
    TOTALS,
    add_terms,
    distance_terms,
    terms_in_lanes,
)
from pandas_survey.kernels.llvm import WIDTH as LANES
from pandas_survey.kernels.memory import aligned_zeros
from pandas_survey.kernels.sparse import csr_parts
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.types import Floats, Ints, Numbers, Sparse
from pandas_survey.weighting.calibration.distance import Distance
from pandas_survey.weighting.calibration.slopes import SlopeLayout

_BLOCK = 8_200  # rows; with a power of 2 the lanes would compete for the same cache lines
_WORTH_LANES = 1_000_000  # entries of x times weights; less does not repay compiling the kernel
_FEWEST_IN_LANES = 4
_MOST_PAIRS_IN_LANES = 500_000
_UNCHANGED = Distance.of("linear", None)


@dataclass(frozen=True)
class DualTerms:
    """With u = x′λ, for several weights at once."""

    integral: Floats  # (weights,) Σ w ∫g(u)
    totals: Floats  # (weights, variables) Σ w g(u) x
    slopes: Floats  # Σ w g′(u) xx′ of each weight, in a `SlopeLayout`; empty with none

    def __add__(self, other: "DualTerms") -> "DualTerms":
        integral, totals = self.integral + other.integral, self.totals + other.totals
        return DualTerms(integral, totals, self.slopes + other.slopes)


@dataclass(frozen=True)
class Sizes:
    """The scales against which convergence is judged."""

    totals: Floats  # (weights, variables) Σ|wx|
    weight: float  # Σ|w| in the full sample

    def __add__(self, other: "Sizes") -> "Sizes":
        return Sizes(self.totals + other.totals, self.weight + other.weight)


@dataclass(frozen=True)
class WeightedRows:
    """Rows, households or cells, with their calibration variables."""

    x: Sparse
    weights: Callable[[int], Numbers]  # by number: 0 is the full sample's
    members: Ints | None = None  # of each household

    def add(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(self, *arguments)

    def sizes(self, count: int) -> Sizes:
        x = abs(self.x) if self.x.data.min(initial=0) < 0 else self.x
        zeros = np.zeros((count, x.shape[1]))
        absolute = _Pass(
            x, self.weights, zeros, np.arange(count), _UNCHANGED, TOTALS, is_absolute=True
        )
        return Sizes(absolute.terms().totals, float(np.abs(self.weights(0)).sum()))

    def count_not_positive(self, multipliers: Floats, distance: Distance) -> int:
        is_counted = (distance.ratios(self.x @ multipliers) <= 0) & (self.weights(0) != 0)
        return int(is_counted.sum() if self.members is None else self.members[is_counted].sum())

    def dual_terms(
        self, multipliers: Floats, numbers: Ints, distance: Distance, layout: SlopeLayout | None
    ) -> DualTerms:
        wanted = SLOPES if layout else TOTALS
        return _Pass(self.x, self.weights, multipliers, numbers, distance, wanted, layout).terms()

    def write_new_weights(
        self, multipliers: Floats, numbers: Ints, distance: Distance, out: Floats
    ) -> None:
        """Put w·g(x′λ) in the rows `numbers` of `out`."""
        _Pass(self.x, self.weights, multipliers, numbers, distance, NEW_WEIGHTS).run(out)


@dataclass(frozen=True)
class _Pass:
    """One reading of x and of some weights, in blocks of rows that stay in the cache."""

    x: Sparse
    weights: Callable[[int], Numbers]
    multipliers: Floats  # (len(numbers), variables)
    numbers: Ints
    distance: Distance
    wanted: int
    layout: SlopeLayout | None = None
    is_absolute: bool = False  # whether the weights' signs are dropped

    @property
    def slopes_shape(self) -> tuple[int, int]:
        return self.x.shape[1], self.layout.columns if self.layout else 0

    @functools.cached_property
    def places(self) -> Ints:
        return self.layout.places if self.layout else np.zeros(0, np.int32)

    def terms(self) -> DualTerms:
        count = len(self.numbers)
        slopes = np.zeros((count, *self.slopes_shape))
        terms = DualTerms(np.zeros(count), np.zeros(self.multipliers.shape), slopes)
        self.run(terms)
        return terms

    def run(self, out: Any) -> None:
        """Fill `out`, which is the array of new weights if those are wanted, else `DualTerms`."""
        count, work = len(self.numbers), self.x.nnz * len(self.numbers)
        fits = math.prod(self.slopes_shape) <= _MOST_PAIRS_IN_LANES
        lanes = LANES if work >= _WORTH_LANES and fits else 1
        in_threads(functools.partial(self._run_batch, out), spans(count, lanes), work=work)

    def _run_batch(self, out: Any, batch: slice) -> None:
        if batch.stop - batch.start >= _FEWEST_IN_LANES:
            self._side_by_side(batch, out)
        else:
            for place in range(batch.start, batch.stop):
                self._alone(place, out)

    def _without_signs(self, block: Floats) -> Floats:
        """The block, made absolute in place if the pass is."""
        return np.abs(block, out=block) if self.is_absolute else block

    def _alone(self, place: int, out: Any) -> None:
        starts, columns, values = csr_parts(self.x)
        weights, linear = self.weights(self.numbers[place]), self.x @ self.multipliers[place]
        for rows in spans(len(linear), _BLOCK):
            terms = distance_terms(linear[rows], self.distance.shape)
            block = self._without_signs(weights[rows].astype(float))
            if self.wanted == NEW_WEIGHTS:
                new_weights = out[self.numbers[place], rows]
                new_weights[:] = 0  # the ratio may overflow in a row that has no weight
                np.multiply(block, terms[0], out=new_weights, where=block != 0)
            else:
                matrix = starts[rows.start : rows.stop + 1], columns, values
                outputs = out.totals[place], out.slopes[place]
                out.integral[place] += add_terms(matrix, block, terms, self.places, *outputs)

    def _side_by_side(self, batch: slice, out: Any) -> None:
        starts, columns, values = csr_parts(self.x)
        numbers, (length, width) = self.numbers[batch], self.x.shape
        weights, used = [self.weights(number) for number in numbers], slice(len(numbers))
        multipliers, block = aligned_zeros(width, LANES), np.zeros((LANES, _BLOCK))
        multipliers[:, used] = self.multipliers[batch].T
        integral, totals = aligned_zeros(1, LANES), aligned_zeros(width, LANES)
        slopes = aligned_zeros(math.prod(self.slopes_shape), LANES)
        settings = multipliers, self.distance.shape, self.wanted, self.places
        outputs = block, integral, totals, slopes, aligned_zeros(SCRATCH_ROWS, LANES)
        for rows in spans(length, _BLOCK):
            filled = block[used, : rows.stop - rows.start]
            for lane, weight in zip(filled, weights, strict=True):
                lane[:] = weight[rows]
            self._without_signs(filled)
            matrix = starts[rows.start : rows.stop + 1], columns, values
            terms_in_lanes(matrix, *settings, *outputs)
            if self.wanted == NEW_WEIGHTS:
                out[numbers, rows] = filled
        if self.wanted != NEW_WEIGHTS:
            out.integral[batch], out.totals[batch] = integral[0, used], totals[:, used].T
            out.slopes[batch] = slopes.T[used].reshape(len(numbers), *self.slopes_shape)
