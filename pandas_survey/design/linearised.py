"""The linear approximation of estimates, which weighting steps and the variance layer pass on."""

from collections.abc import Callable
from dataclasses import dataclass

from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.types import Ints, Sparse

Scores = Callable[[Columns], Sparse]


@dataclass(frozen=True)
class Linearised:
    """Estimates that move, to first order, as the weighted totals of `scores` times `combine`."""

    scores: Scores  # (rows, K), with entries in just the rows that are used
    combine: Sparse  # (K, estimates)
    owner: Ints  # (K,) the set of rows that each column helps to mark, or −1
    rows_of: Ints  # (estimates,) the set of rows that each estimate uses
