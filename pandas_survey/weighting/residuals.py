"""Corrects linearised variables for what a step estimated, with no residual formed row by row."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pandas_survey.design.linearised import Linearised, Scores
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.rank import independent_columns
from pandas_survey.kernels.sparse import scale_rows
from pandas_survey.kernels.types import Sparse


def with_correction(linear: Linearised, variables: Scores, slopes: Sparse) -> Linearised:
    """u + variables · slopes, as further columns of the scores and further rows of `combine`."""
    return Linearised(
        scores=_SideBySide(linear.scores, variables),
        combine=sparse.vstack([linear.combine, slopes], format="csr"),
        owner=np.append(linear.owner, np.full(slopes.shape[0], -1)),
        rows_of=linear.rows_of,
    )


def regression_slopes(gram: Sparse, cross: Sparse) -> Sparse:
    """gram⁻¹ · cross, with the slope 0 for a variable that the earlier ones explain."""
    diagonal = gram.diagonal()
    if gram.count_nonzero() == np.count_nonzero(diagonal):  # post-strata, of any number
        return scale_rows(cross, 1 / np.where(diagonal != 0, diagonal, np.inf))
    require_memory(
        4.0 * cross.shape[0] * cross.shape[1],
        f"Linearising {cross.shape[1]:,} estimates on {cross.shape[0]:,} calibration totals",
        "Use replicates, or fewer domains at a time.",
    )
    dense = gram.toarray()
    keep = independent_columns(dense)
    size = np.sqrt(diagonal[keep])[:, None]
    slopes = np.zeros(cross.shape)
    scaled = dense[np.ix_(keep, keep)] / size / size.T
    slopes[keep] = np.linalg.solve(scaled, cross.toarray()[keep] / size) / size
    return sparse.csr_array(slopes)


@dataclass(frozen=True)
class _SideBySide:
    first: Scores
    second: Scores

    def __call__(self, columns: Columns) -> Sparse:
        return sparse.hstack([self.first(columns), self.second(columns)], format="csr")
