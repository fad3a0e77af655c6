"""Cox's scores, as the variance layer takes them."""

from dataclasses import dataclass

from scipy import sparse

from pandas_survey.design.linearised import TotallingScores
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.kernels.sparse import from_dense, sum_rows
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.survival.partial_likelihood import PartialLikelihood

_COLUMNS_AT_ONCE = 16
_COPIES = 8  # of the scores, that exist at once on the way to a Taylor variance


@dataclass(frozen=True, eq=False)
class CoxScores(TotallingScores):
    """A row has a score in every column, so totals by unit are made a few columns at a time."""

    likelihood: PartialLikelihood
    params: Floats
    weights: Floats  # (used rows,)
    used: Mask

    def __call__(self, columns: Columns) -> Sparse:
        self._require_memory(len(self.weights), "rows")
        return self._scores_in(slice(0, self._width))

    def totals(self, columns: Columns, units: Ints, weights: Floats, count: int) -> Sparse:
        self._require_memory(min(count, len(self.weights)), "sampling units")
        blocks = [
            sum_rows(self._scores_in(block), units, weights, count)
            for block in spans(self._width, _COLUMNS_AT_ONCE)
        ]
        return sparse.hstack(blocks, format="csr")

    @property
    def _width(self) -> int:
        return int(self.likelihood.x.table.shape[0])

    def _scores_in(self, block: slice) -> Sparse:
        block, eta = slice(*block.indices(self._width)[:2]), self.likelihood.x @ self.params
        scores = self.likelihood.scores_in(block, eta, self.weights)
        return from_dense(scores, self.used)

    def _require_memory(self, count: int, what: str) -> None:
        require_memory(
            float(_COPIES * count * self._width),
            f"The Taylor variance of {len(self.params):,} columns on {count:,} {what}",
            "Move a factor of many levels to strata=, or use replicates.",
        )
