"""What became of the sampled cases, by weighting class."""

import enum
from dataclasses import dataclass

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.weighting.passes import Cells, cell_totals, replicate_advice, weight_title


class Status(enum.IntEnum):
    RESPONDED = 0
    REFUSED = 1
    OUT_OF_SCOPE = 2
    UNKNOWN = 3


REPORTED_AS = ("respondents", "nonrespondents", "out of scope", "scope unknown")
FEW_RESPONDENTS = (
    "So few cannot show how much their group varies, and standard errors can be far too small."
)


@dataclass(frozen=True)
class Tallies:
    rows: Ints  # (classes, statuses)
    old_weight: Floats  # (classes, statuses)
    new_weight: Floats  # (classes,)
    times_factor: Floats  # (classes,) Σ w′·(w′/w), which tells whether a class has one factor

    def __add__(self, other: "Tallies") -> "Tallies":
        old, new = self.old_weight + other.old_weight, self.new_weight + other.new_weight
        return Tallies(self.rows + other.rows, old, new, self.times_factor + other.times_factor)


def tallied(columns: Columns, cells: Cells, before: Name, after: Name, classes: int) -> Tallies:
    """`cells` gives each row's class and status as one number."""
    is_weighted, size = weights_of(columns, before) != 0, len(Status) * classes
    cell, shape = cells(columns)[is_weighted], (classes, len(Status))
    old, new = (weights_of(columns, name)[is_weighted] for name in (before, after))
    return Tallies(
        rows=np.bincount(cell, minlength=size).reshape(shape),
        old_weight=np.bincount(cell, old, size).reshape(shape).astype(float),
        new_weight=np.bincount(cell // len(Status), new, classes).astype(float),
        times_factor=np.bincount(cell // len(Status), new**2 / old, classes).astype(float),
    )


def status_totals(
    source: Source, design: Design, cells: Cells, by: list[Name], responded: Name
) -> Floats:
    """(weights, classes, statuses). Refuses a class whose weight has nobody to go to."""
    labels = source.labels(by)
    totals = cell_totals(source, design, cells, len(Status) * len(labels))
    totals = totals.reshape(-1, len(labels), len(Status))
    answered, refused, out_of_scope, unknown = totals.transpose(2, 0, 1)
    stranded = (answered == 0) & ((refused != 0) | ((unknown != 0) & (out_of_scope == 0)))
    if stranded.any():
        number = int(stranded.any(axis=1).argmax())
        raise SurveyError(
            f"Nobody responded ({shown(responded)}) in the class "
            f"{groups_named(labels, stranded[number])} of {weight_title(design, number)}. "
            f"Merge it with a similar class.{replicate_advice(number)}"
        )
    return totals
