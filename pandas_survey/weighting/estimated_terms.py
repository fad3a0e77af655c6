"""What a weighting step estimated from the sample, and how that changes linearised variables."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pandas_survey.design.linearised import Linearised, Scores
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name
from pandas_survey.frame.rank import independent_columns
from pandas_survey.frame.source import Source
from pandas_survey.kernels.cross import cross_products
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.sparse import from_slots, scale_rows
from pandas_survey.kernels.types import Floats, Ints, Sparse


class HeldFixed(Exception):
    """A step's estimated terms cannot be had from this frame. The message says why."""


@dataclass(frozen=True)
class EstimatedTerms:
    """They change the new weights by loadings · gram⁻¹ · variables′·dw."""

    loadings: Scores  # (rows, terms)
    variables: Scores  # (rows, terms)
    gram: Sparse  # (terms, terms), symmetric
    # Only for trimming, whose rows at a limit ignore what earlier steps estimated.
    is_free: Callable[[Columns], Floats] | None = None  # 1 inside the limits, and 0 at them
    variables_for_estimates: Scores | None = None  # `variables`, for a change in those estimates
    # Only for a second phase: each row's √(m/(m − 1)), which corrects its residual.
    stretch: Callable[[Columns], Floats] | None = None

    def slopes(self, source: Source, linear: Linearised) -> Sparse:
        """How the estimates move with each variable's total, (terms, estimates)."""
        return regression_slopes(self.gram, source.add(self._cross, linear.scores) @ linear.combine)

    def _cross(self, columns: Columns, scores: Scores) -> Sparse:
        return cross_products(self.loadings(columns), scores(columns))


@dataclass(frozen=True)
class Estimated:
    """A step's terms, and how some estimates move with them."""

    terms: EstimatedTerms
    slopes: Sparse  # (terms, estimates)


@dataclass(frozen=True)
class Selection:
    """Noise in single rows that the design's formula leaves out.

    Each row's old weight w has an independent relative change, which changes the new weights as in
    `Step`, but with these `variables`.
    """

    variances: Callable[[Columns], Floats]  # (rows,)
    variables: Scores | None  # None if the estimated terms are held fixed
    cluster: list[Name]  # the rows that share one change; none if each has its own


def with_slopes(linear: Linearised, slopes: Sparse, variables: Scores | None) -> Linearised:
    """u + variables · slopes, as further columns, so that no residual is formed row by row.

    With no `variables`, their totals by unit are known, and the stages hold them.
    """
    return Linearised(
        scores=linear.scores if variables is None else Joined(linear.scores, variables),
        combine=sparse.vstack([linear.combine, slopes], format="csr"),
        owner=np.append(linear.owner, np.full(slopes.shape[0], -1)),
        rows_of=linear.rows_of,
    )


def one_entry_a_row(columns_used: Ints, values: Floats, width: int) -> Sparse:
    """The matrix with each row's value in one column, and nothing where that is −1."""
    return from_slots(columns_used[None], values[None], width)


def regression_slopes(gram: Sparse, cross: Sparse) -> Sparse:
    """gram⁻¹ · cross, with the slope 0 for a variable that the earlier ones explain."""
    diagonal = gram.diagonal()
    if gram.count_nonzero() == np.count_nonzero(diagonal):  # post-strata, of any number
        return scale_rows(cross, divide_or_zero(1.0, diagonal))
    require_memory(
        4.0 * cross.shape[0] * cross.shape[1],
        f"Linearising {cross.shape[1]:,} estimates on {cross.shape[0]:,} terms of the weights",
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
class Joined:
    """The columns of two scores."""

    first: Scores
    second: Scores

    def __call__(self, columns: Columns) -> Sparse:
        return sparse.hstack([self.first(columns), self.second(columns)], format="csr")
