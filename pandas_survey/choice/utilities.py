"""A conditional logit's utilities and choice probabilities, on any rows."""

from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from pandas_survey.choice.coding import CodedRows, Coding
from pandas_survey.choice.grouping import Grouping
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.types import Floats, Mask


@dataclass(frozen=True)
class Utilities:
    """The utility of each grouped row, as a function of the reported coefficients."""

    coding: Coding
    grouping: Grouping
    rows: CodedRows

    @classmethod
    def of(cls, coding: Coding, columns: Columns, grouping: Grouping) -> "Utilities":
        return cls(coding, grouping, coding.encode(columns, grouping))

    def at(self, params: Floats) -> Floats:
        """x′β + z′α + offset, (rows,)."""
        rows = self.rows
        beta, alpha = self.coding.split(params)
        z, cases, effects = rows.z, self.grouping.cases.codes, rows.z.table @ alpha.T
        utilities = rows.x @ beta
        for values, by_alternative in zip(z.numeric, effects, strict=False):
            utilities += values.take(cases) * by_alternative.take(rows.alternatives)
        for codes, values in zip(z.codes, z.values, strict=True):
            utilities += values.take(cases) * effects[codes.take(cases), rows.alternatives]
        return utilities + rows.offset if len(rows.offset) else utilities

    def with_rows_of(self, other: "Utilities", rows: Mask) -> "Utilities":
        """The same cases, with the x and the offset of `other` in the marked rows."""
        old, new = self.rows, other.rows
        x = replace(
            old.x,
            numeric=np.where(rows, new.x.numeric, old.x.numeric),
            codes=np.where(rows, new.x.codes, old.x.codes),
            values=np.where(rows, new.x.values, old.x.values),
        )
        offset = np.where(rows, new.offset, old.offset) if len(old.offset) else old.offset
        return replace(self, rows=replace(old, x=x, offset=offset))


class ChoiceRule(Protocol):
    """How a model that is wider than the logit turns utilities into choices. It is picklable."""

    @property
    def title(self) -> str:
        """The model's name, as its summary prints it."""

    def log_probabilities(self, utilities: Utilities, params: Floats) -> Floats:
        """The log of each row's probability, (rows,), at all the reported parameters."""


@dataclass(frozen=True)
class Linearised:
    """Some numbers, and their derivatives in the reported parameters."""

    values: Floats  # (numbers,)
    gradients: Floats  # (numbers, parameters)


@dataclass(frozen=True)
class Slopes:
    """The derivative of each row's utility in a column: (higher − lower) · scale."""

    higher: Utilities
    lower: Utilities
    scale: Floats  # (rows,)
    relative: bool  # whether the response is that of log P, and not of P


@runtime_checkable
class ExactRule(Protocol):
    """A rule whose probabilities cost too much to be differenced in every parameter."""

    def totals(
        self, utilities: Utilities, params: Floats, weights: Floats, slopes: Slopes | None = None
    ) -> Linearised:
        """Σ w P by outcome or, with `slopes`, Σ w ∂P by changed alternative and then outcome."""


def choice_probabilities(utilities: Floats, grouping: Grouping) -> Floats:
    """exp(u) / Σ exp(u) within each case: a row's probability if its case chooses one."""
    starts, cases = grouping.starts[:-1], grouping.cases.codes
    # Taking away each case's highest utility changes no probability, and prevents overflow.
    odds = np.exp(utilities - np.maximum.reduceat(utilities, starts)[cases])
    return odds / np.add.reduceat(odds, starts)[cases]
