"""The linear approximation of estimates, which weighting steps and the variance layer pass on."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.types import Floats, Ints, Sparse

Scores = Callable[[Columns], Sparse]


@dataclass(frozen=True)
class Linearised:
    """Estimates that move, to first order, as the weighted totals of `scores` times `combine`.

    Degrees of freedom count the units that an estimate's rows lie in. Those rows form a numbered
    row set, which is all rows with an entry in a column of that `owner`. For ratios in two domains,
    the columns y₁ x₁ y₂ x₂ have the owners 0 0 1 1, and the two ratios have `rows_of` 0 1.
    """

    scores: Scores  # (rows, K), with entries in just the rows that are used
    combine: Sparse  # (K, estimates)
    owner: Ints  # (K,) each column's row set, or −1 for a column that a step added
    rows_of: Ints  # (estimates,) the set of rows that each estimate uses


class TotallingScores(ABC):
    """Scores that can give their totals by unit without a matrix of all rows."""

    @abstractmethod
    def __call__(self, columns: Columns) -> Sparse: ...

    @abstractmethod
    def totals(self, columns: Columns, units: Ints, weights: Floats, count: int) -> Sparse:
        """What `sum_rows` gives for the scores."""


@dataclass(frozen=True)
class SideBySide:
    """The scores of several variables, each in columns of its own."""

    parts: Sequence[Scores]
    widths: Sequence[int]

    def __call__(self, columns: Columns) -> Sparse:
        return sparse.hstack([scores(columns) for scores in self.parts], format="csr")


@dataclass(frozen=True)
class Strand:
    """Some of the estimates, which rest on scores that no others use."""

    estimates: Ints  # their positions among all
    linear: Linearised


def strands_of(linear: Linearised) -> list[Strand]:
    """The estimates variable by variable, or as one strand if some combine several variables."""
    whole = [Strand(np.arange(linear.combine.shape[1]), linear)]
    if not isinstance(linear.scores, SideBySide):
        return whole
    widths, is_owned = linear.scores.widths, linear.owner >= 0
    part_of_column = np.repeat(np.arange(len(widths)), widths)
    if len(part_of_column) != len(linear.owner):
        return whole
    part_of_set = np.full(max(linear.owner.max(), linear.rows_of.max()) + 1, -1)
    part_of_set[linear.owner[is_owned]] = part_of_column[is_owned]
    part_of_estimate, slopes = part_of_set[linear.rows_of], linear.combine.tocoo()
    if (
        (part_of_estimate < 0).any()
        or (part_of_set[linear.owner] != part_of_column)[is_owned].any()
        or (part_of_estimate[slopes.col] != part_of_column[slopes.row]).any()
    ):
        return whole
    strands, combine = [], linear.combine.tocsr()
    for part, (scores, end) in enumerate(zip(linear.scores.parts, np.cumsum(widths), strict=True)):
        if len(estimates := np.flatnonzero(part_of_estimate == part)):
            own = slice(end - widths[part], end)
            first_set = linear.owner[own][is_owned[own]].min()
            owner = np.where(is_owned[own], linear.owner[own] - first_set, -1)
            rows_of = linear.rows_of[estimates] - first_set
            alone = Linearised(scores, combine[own][:, estimates], owner, rows_of)
            strands += [Strand(estimates[its.estimates], its.linear) for its in strands_of(alone)]
    return strands
