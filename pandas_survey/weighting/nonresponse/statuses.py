"""What became of the sampled cases, by weighting class."""

import enum
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pandas_survey.design.weights import weights_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Floats, Ints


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


def tallied(
    columns: Columns, cells: Callable[[Columns], Ints], before: Name, after: Name, classes: int
) -> Tallies:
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
