"""Expands the rows of a second phase to the first, in the full sample and in each replicate.

A replicate counts each row by its replicate weight over its weight, and so has its own sampling
fraction in each class. That carries the second phase's variance as far as the replicates move a
row: in full, unless the first phase took much of the population. Random signs add the rest.
"""

import functools
import zlib

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.generators.random_changes import random_signs
from pandas_survey.design.weights import weights_of
from pandas_survey.errors import warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.weighting.passes import each_weight, nth_weight
from pandas_survey.weighting.phases import ByReplicate, SignedMoves, apply_moves, too_near_a_census
from pandas_survey.weighting.subsample.classes import Classes

_MOST_BIAS = 0.2  # of the variance, which is a tenth of the standard error


class Expansion:
    def __init__(
        self,
        columns: Columns,
        design: Design,
        weight: Name,
        classes: Classes,
        selected: Mask,
        inclusion: Floats,
    ) -> None:
        """`inclusion` is each row's chance of being in the first phase."""
        self._columns, self._design, self._classes = columns, design, classes
        self._weights, self._inclusion = weights_of(columns, weight), inclusion
        self._class_of = classes.of_rows(columns, self._weights != 0)
        self._rows = np.flatnonzero(selected & (self._class_of >= 0))
        self._class_of_selected = self._class_of[self._rows]
        # Two subsamples of one first phase must not share their signs, or they would seem related.
        self._seed = zlib.crc32(self._rows.astype("<i8").tobytes())

    def weights(self) -> Floats:
        """(weights, rows)."""
        moves = None
        if self._design.replicates:
            self._warn_of_small_classes()
            moves = self._moves(lambda number: self._counts(number)[self._rows])
            if moves and moves.falls_short:
                warn(too_near_a_census("the second phase"))
        return each_weight(self._columns, self._design, functools.partial(self._fill, moves))

    def move_factors(self, columns: Columns, factors: Floats) -> None:
        """A `RepeatStep` that gives the rows' repeat factors the signs of their replicates."""
        selected = factors[:, self._rows]
        if moves := self._moves(lambda number: selected[number - 1]):
            apply_moves(selected, moves)
            factors[:, self._rows] = selected

    def _fill(self, moves: SignedMoves | None, number: int, out: Floats) -> bool:
        counts, own_class = self._counts(number), self._class_of_selected
        selected = counts[self._rows]
        if number and moves:
            selected *= 1 + moves.changes(number)
        # Where a replicate drops all the selected rows of a class, they stand in for it evenly.
        selected[(self._by_class(own_class, selected) <= 0)[own_class]] = 1
        factors = self._by_class(self._class_of, counts) / self._by_class(own_class, selected)
        out[:] = 0
        out[self._rows] = self._weights[self._rows] * selected * factors[own_class]
        return bool(np.isfinite(counts.sum()))

    def _counts(self, number: int) -> Floats:
        return divide_or_zero(nth_weight(self._columns, self._design, number), self._weights)

    def _by_class(self, classes: Ints, values: Floats) -> Floats:
        return np.bincount(classes + 1, values, len(self._classes) + 1)[1:]

    def _warn_of_small_classes(self) -> None:
        """A class's mean rests on m rows, and replicates miss its variance by about 1 part in m."""
        classes, sizes = self._classes, np.array(self._classes.selected)
        variances = np.array(classes.first_phase, float) ** 2 / sizes
        biases = variances * classes.unsampled / sizes / variances.sum()
        if biases.sum() > _MOST_BIAS and biases @ self._shares_within_classes() > _MOST_BIAS:
            warn(
                f"The second phase has classes with as few as {sizes[biases > 0].min()} selected "
                "rows, so replicates can miss standard errors by a tenth or more: a jackknife's "
                "are too large, and the others' too small. Merge classes, or use variance='taylor'."
            )

    def _shares_within_classes(self) -> Floats:
        """How far replicates move a class's selected rows apart: 0 if they share a PSU, else 1."""
        own_class, sizes = self._class_of_selected, np.array(self._classes.selected)
        within, overall = np.zeros((2, len(sizes)))
        for number in range(1, len(self._design.weight_columns)):
            changes = self._counts(number)[self._rows] - 1
            squares = self._by_class(own_class, changes**2)
            within += squares - self._by_class(own_class, changes) ** 2 / sizes
            overall += squares
        return np.minimum(divide_or_zero(within * sizes, overall * (sizes - 1)), 1)

    def _moves(self, counts: ByReplicate) -> SignedMoves | None:
        """Those of the selected rows, if the first phase's replicates leave anything to add."""
        replicates, sizes = self._design.replicates, np.array(self._classes.selected)
        assert replicates is not None
        factors = self._classes.unsampled * sizes / np.maximum(sizes - 1, 1)
        wanted = self._inclusion[self._rows] * factors[self._class_of_selected]
        return SignedMoves.adding(wanted, replicates, counts, self._signs) if wanted.any() else None

    def _signs(self, number: int) -> Floats:
        return random_signs(np.random.default_rng([self._seed, number]), len(self._rows))
