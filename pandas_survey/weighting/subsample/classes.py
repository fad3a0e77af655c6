"""The classes within which a second phase was drawn, and how many rows it took from each."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.errors import SurveyError, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Label, groups_named, locate, lookup, plain_labels
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Floats, Ints, Mask

_CHANGED = "Make such changes before subsample()."


@dataclass(frozen=True)
class Classes:
    by: list[Name]
    labels: list[Label]
    first_phase: list[int]  # rows with a weight
    selected: list[int]

    @classmethod
    def counted(
        cls, columns: Columns, by: list[Name], is_weighted: Mask, selected: Name
    ) -> "Classes":
        """Refuses a class from which too few were selected for an estimate and its variance."""
        columns.require_key(by, is_weighted, "Every row of the first phase needs its class.")
        key, is_selected = columns.key(by), columns.flags(selected, is_weighted) & is_weighted
        rows, taken = (
            np.bincount(key.codes[m], None, len(key)) for m in (is_weighted, is_selected)
        )
        if (too_few := taken < np.minimum(rows, 2)).any():
            where = f" in the class {groups_named(key.labels, too_few)}" if by else ""
            raise SurveyError(
                f"Column {shown(selected)} selects {'one row' if taken[too_few][0] else 'no row'}"
                f"{where}, and an estimate with a variance needs two. Check the column, or merge "
                "the class with a similar one."
            )
        is_used = rows > 0
        labels = plain_labels(key.labels[is_used])
        return cls(by, labels, rows[is_used].tolist(), taken[is_used].tolist())

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def unsampled(self) -> Floats:
        """1 − f for each class."""
        return 1 - np.array(self.selected) / np.array(self.first_phase)

    @property
    def dof(self) -> int:
        return sum(self.selected) - len(self)

    def name(self, position: int) -> str:
        return f"the class {shown(self.labels[position])}"

    def of_rows(self, columns: Columns, rows: Mask) -> Ints:
        """The class of each marked row, and −1 for the others."""
        key = columns.key(self.by)
        classes = lookup(locate(plain_labels(key.labels), self.labels), key.codes)
        if self.by:
            problem = f"is none of the classes of the second phase, {listed(self.labels)},"
            columns.refuse(self.by[0], rows & (classes < 0), problem, _CHANGED)
        return np.where(rows, classes, -1).astype(np.int32)

    def of_selected_rows(self, columns: Columns, is_selected: Mask) -> Ints:
        """As `of_rows`, once no class is seen to have more of them than were counted."""
        classes = self.of_rows(columns, is_selected)
        if (grown := np.bincount(classes + 1, minlength=len(self) + 1)[1:] > self.selected).any():
            raise SurveyError(
                f"More rows have a weight in {self.name(int(grown.argmax()))} than the second "
                f"phase selected: {listed(self.by) or 'the weight'} was changed. {_CHANGED}"
            )
        return classes
