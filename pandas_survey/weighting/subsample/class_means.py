"""The linearised total of a second phase whose first phase is a sample of clusters.

Let z be the first phase's weighted linearised variable, and z̄ its mean over a class's m selected
rows. Let e be 1/f in those rows and 0 in the others, for the class's sampling fraction f. Every row
of the first phase then gives that phase's formula

    η = z̄ + c·e·(z − z̄),   with c = √(m/(m − 1)), or 1 if the class was selected whole.

The selection adds Σ π(1 − f) · m/(m − 1) · ((z − z̄)/f)² over the selected rows, where π is a row's
chance of being in the first phase. Neither part can be negative.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised
from pandas_survey.design.placement import CHANGED, Placement
from pandas_survey.design.stage import Stage
from pandas_survey.design.stages import unit_columns
from pandas_survey.design.stored_values import read_matrix, written_matrix
from pandas_survey.design.unequal import Draw, Unequal
from pandas_survey.design.weights import base_weights, require_columns, weights_of
from pandas_survey.frame.columns import Columns, already_known
from pandas_survey.frame.keys import Label, locate, lookup, plain_labels
from pandas_survey.frame.names import Name
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.sparse import scale_rows, sum_rows
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.weighting.estimated_terms import EstimatedTerms, one_entry_a_row, with_slopes
from pandas_survey.weighting.subsample.classes import Classes

_MOST_UNITS = 100_000  # whose labels are stored


@dataclass(frozen=True, eq=False)
class FirstPhase:
    """What η needs of the rows that a later filter may drop."""

    labels: list[Label]  # of the units
    counts: Sparse  # (units, classes) Σ (1 − c·e), with an entry wherever there is a row
    inclusion: list[float]  # (classes,) the mean π of the selected rows

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "FirstPhase":
        labels = [tuple(label) for label in stored["labels"]]
        return cls(labels, read_matrix(stored["counts"]), stored["inclusion"])

    def stored(self) -> dict[str, Any]:
        counts = written_matrix(self.counts)
        return {"labels": self.labels, "counts": counts, "inclusion": self.inclusion}


class ClassMeans:
    def __init__(self, columns: Columns, classes: Classes, before: Name, is_selected: Mask) -> None:
        self._columns, self._classes, self._weights = columns, classes, weights_of(columns, before)
        self._class_of = classes.of_rows(columns, self._weights != 0)
        self._class_of_selected = classes.of_selected_rows(columns, is_selected)
        sizes = np.array(classes.selected)
        stretch = np.where(classes.unsampled > 0, np.sqrt(sizes / np.maximum(sizes - 1, 1)), 1)
        self.stretch = lookup(stretch, self._class_of, 1.0)  # c
        expansion = lookup(1 / (1 - classes.unsampled), self._class_of_selected, 0.0)
        self._counts = one_entry_a_row(self._class_of, 1 - self.stretch * expansion, len(classes))

    @property
    def has_all_rows(self) -> bool:
        counts = np.bincount(self._class_of + 1, minlength=len(self._classes) + 1)[1:]
        return counts.tolist() == self._classes.first_phase

    def terms(self, new_weights: Floats) -> EstimatedTerms:
        """Their slopes are the classes' z̄."""
        loadings = one_entry_a_row(self._class_of_selected, new_weights, len(self._classes))
        variables = scale_rows(self._counts, divide_or_zero(1.0, self._weights))
        return EstimatedTerms(
            loadings=partial(already_known, loadings),
            variables=partial(already_known, variables),
            gram=sparse.diags_array(np.array(self._classes.first_phase, float), format="csr"),
            stretch=partial(already_known, self.stretch),
        )

    def selection(self, new_weights: Floats, inclusion: Floats, stored: FirstPhase | None) -> Stage:
        """The stage whose formula is what the selection adds."""
        classes, class_of = self._classes, self._class_of_selected
        means = np.array(stored.inclusion) if stored else self._means(inclusion)
        relative = divide_or_zero(inclusion, lookup(means, class_of, 0.0))
        place = partial(already_known, Placement(class_of, new_weights, None, relative))
        unequal = Unequal(np.full(len(classes), Draw.FIXED_SIZE), None)
        sizes, factors = np.array(classes.selected), means * classes.unsampled
        return Stage(sizes, factors, classes.name, None, place, unequal=unequal)

    def first_phase(self, design: Design, inclusion: Floats) -> FirstPhase | None:
        """None if the units are the rows, lack labels, or are too many to store."""
        if not design.psu and not design.links:
            return None
        key = self._columns.key(_unit_key(design), ids=True)
        if len(key) > _MOST_UNITS or ((key.codes < 0) & (self._class_of >= 0)).any():
            return None
        counts = self._counts_by_unit(key.codes, len(key))
        return FirstPhase(plain_labels(key.labels), counts, self._means(inclusion).tolist())

    def by_unit(
        self, design: Design, stored: FirstPhase, linear: Linearised, means: Sparse
    ) -> tuple[Columns, Linearised]:
        """A frame with a row for each declared unit, whose scores are its totals.

        The `means`, (classes, estimates), are added for the rows that a filter has dropped.
        """
        columns, names, count = self._columns, _unit_key(design), len(stored.labels)
        require_columns(columns.frame, unit_columns(design))
        key, weights = columns.key(names, ids=True), base_weights(columns, design)
        unit_of = lookup(locate(plain_labels(key.labels), stored.labels), key.codes)
        columns.refuse(names[0], (unit_of < 0) & (weights != 0), "names a new unit", CHANGED)
        units = pd.DataFrame(dict(zip(names, zip(*stored.labels, strict=True), strict=True)))
        units[design.base_weight] = 1.0 * (np.diff(stored.counts.indptr) > 0)
        totals = sum_rows(linear.scores(columns), unit_of, weights, count)
        absent = stored.counts - self._counts_by_unit(unit_of, count)
        at_hand = replace(linear, scores=partial(already_known, totals))
        return Columns(units), with_slopes(at_hand, means, partial(already_known, absent))

    def _counts_by_unit(self, unit_of: Ints, count: int) -> Sparse:
        return sum_rows(self._counts, unit_of, np.ones(len(unit_of)), count)

    def _means(self, values: Floats) -> Floats:
        sums = np.bincount(self._class_of_selected + 1, values, len(self._classes) + 1)[1:]
        return sums / np.array(self._classes.selected)


def _unit_key(design: Design) -> list[Name]:
    """The columns that tell the design's stages all that they need of a row."""
    if design.links:
        return design.links.key
    probability = [design.probabilities.column] if design.probabilities else []
    return list(dict.fromkeys([*design.psu_key, *design.ssu, *probability]))
