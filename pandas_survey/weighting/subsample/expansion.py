"""Expands the rows of a second phase to the first, in the full sample and in each replicate.

A replicate counts each row by its replicate weight over its weight, and so has its own sampling
fraction in each class. That carries the second phase's variance as far as the replicates move a
row: in full, unless the first phase took much of the population. Random signs add the rest.
"""

import functools
import zlib

import numpy as np

from pandas_survey.design.by_row import own_variances, stage_by_row
from pandas_survey.design.description import Design
from pandas_survey.design.generators.random_changes import random_signs
from pandas_survey.design.stages import stages_of
from pandas_survey.design.units import knows_units
from pandas_survey.design.weights import base_weights, weights_of
from pandas_survey.errors import warn
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.weighting.passes import each_weight, nth_weight
from pandas_survey.weighting.subsample.classes import Classes

_ROUNDING = 1e-9
_MOST_BIAS = 0.2  # of the variance, which is a tenth of the standard error


class Expansion:
    def __init__(self, columns: Columns, design: Design, classes: Classes, selected: Mask) -> None:
        self._columns, self._design, self._classes = columns, design, classes
        self._weights = weights_of(columns, design.weight)
        self._class_of = classes.of_rows(columns, self._weights != 0)
        self._rows = np.flatnonzero(selected & (self._class_of >= 0))
        self._class_of_selected = self._class_of[self._rows]
        # Two subsamples of one first phase must not share their signs, or they would seem related.
        self._seed = zlib.crc32(self._rows.astype("<i8").tobytes())

    def weights(self) -> Floats:
        """(weights, rows)."""
        amplitudes = np.zeros(0)
        if self._design.replicates:
            self._warn_of_small_classes()
            amplitudes = self._amplitudes()
        return each_weight(self._columns, self._design, functools.partial(self._fill, amplitudes))

    def _fill(self, amplitudes: Floats, number: int, out: Floats) -> bool:
        counts, own_class = self._counts(number), self._class_of_selected
        selected = counts[self._rows]
        if number and amplitudes.any():
            signs = random_signs(np.random.default_rng([self._seed, number]), len(selected))
            selected *= 1 + amplitudes * signs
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

    def _amplitudes(self) -> Floats:
        """How far a random sign moves each selected row."""
        replicates, sizes = self._design.replicates, np.array(self._classes.selected)
        assert replicates is not None
        factors = self._classes.unsampled * sizes / np.maximum(sizes - 1, 1)
        wanted = self._left_by_first_phase()[self._rows] * factors[self._class_of_selected]
        if not wanted.any():
            return wanted
        per_unit_amplitude = np.zeros(len(wanted))
        for number, rscale in enumerate(replicates.rscales, 1):
            per_unit_amplitude += replicates.scale * rscale * self._counts(number)[self._rows] ** 2
        amplitudes = np.sqrt(divide_or_zero(wanted, per_unit_amplitude))
        if (amplitudes > 1).any():
            warn(
                "The first phase is so near a census that these replicates would need negative "
                "weights to carry the second phase's variance, so they understate it. Use "
                "variance='taylor', or brr(fay=0.5)."
            )
        return np.minimum(amplitudes, 1)

    def _left_by_first_phase(self) -> Floats:
        """The part of each row's second-phase variance that replicates of the first do not carry.

        A row that got its weight only by sharing is taken to leave none.
        """
        columns, design = self._columns, self._design
        if not knows_units(columns, design):
            return np.zeros(len(columns))
        weights = base_weights(columns, design)
        stages = [stage_by_row(columns, stage) for stage in stages_of(columns, design)]
        left = 1 - own_variances(stages, weights)
        return np.where((weights != 0) & (left > _ROUNDING), left, 0)
