"""The linear approximation of estimates, which weighting steps and the variance layer pass on."""

from collections.abc import Callable
from dataclasses import dataclass

from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.sparse import from_dense
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse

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


class ScoresInMemory:
    """Scores that are already computed, as `design_covariance` takes them. Not for Dask."""

    def __init__(self, scores: Floats, used: Mask) -> None:
        self._scores = from_dense(scores, used)  # from (used rows, p) to (all rows, p)

    def __call__(self, columns: Columns) -> Sparse:
        return self._scores
