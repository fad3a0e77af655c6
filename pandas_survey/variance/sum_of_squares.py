"""Adds up squared deviations of sparse unit totals, without a dense units × estimates table."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pandas_survey.kernels.codes import rows_by_group
from pandas_survey.kernels.sparse import parts, scale_rows, sum_rows
from pandas_survey.kernels.squares import centred_squares
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats, Ints, Sparse

BLOCK = 4_000_000  # table entries held at a time
_TRUSTED = 1e-5  # an expanded square that cancels below this part of its terms is done again


@dataclass(frozen=True)
class StratifiedSumOfSquares:
    """Σ_h factor_h Σ_i ((t_hi − centre_h) · combine)²."""

    sizes: Ints  # (strata,)
    factors: Floats  # (strata,)
    centres: Sparse  # (strata, K)
    combine: Sparse  # (K, estimates)

    def total(self, over_units: Callable[[Any], Any], seen: Ints, *, full: bool) -> Floats:
        """The sum over all declared units, of which `seen` are at hand: a matrix if `full`."""
        count = len(self.sizes)
        if full:
            found = over_units(self._products)
            absent = replace(self, factors=self.factors * (self.sizes - seen))
            return found + absent._products(self.centres * 0, np.arange(count))
        found = over_units(
            lambda t, h: self._squares(t, h, np.bincount(h + 1, None, count + 1)[1:])
        )
        if (self.sizes == seen).all():
            return found
        nothing = sparse.csr_array((0, self.combine.shape[0]))
        return found + self._squares(nothing, np.zeros(0, np.int32), self.sizes - seen)

    def _products(self, totals: Sparse, strata: Ints) -> Floats:
        width, count = self.combine.shape
        dense = self.combine.toarray() if self.combine.nnz * 4 > width * count else self.combine
        found = np.zeros((count, count))
        counted = np.flatnonzero((strata >= 0) & (self.factors[strata] > 0))
        for span in spans(len(counted), max(BLOCK // max(width, count), 1)):
            units = counted[span]
            gaps = (totals[units].toarray() - self.centres[strata[units]].toarray()) @ dense
            gaps *= np.sqrt(self.factors[strata[units]])[:, None]
            found += gaps.T @ gaps
        return found

    def _squares(self, totals: Sparse, strata: Ints, sizes: Ints) -> Floats:
        combine = self.combine.tocsc()
        if (np.diff(combine.indptr) <= 1).all():  # each estimate is one column, rescaled
            return combine.power(2).T @ self._direct(totals, strata, self.centres, sizes)
        entries = np.bincount(totals.indices, minlength=totals.shape[1])
        entries += np.bincount(self.centres.indices, minlength=totals.shape[1])
        cost = np.minimum((combine != 0).T @ entries, len(strata) + len(sizes))
        found, pending = np.zeros(len(cost)), np.arange(len(cost))
        pairs = np.square(np.diff(totals.indptr), dtype=float).sum()  # the cost of expanding
        if cost.sum() > max(BLOCK, pairs / 2):
            found, terms = self._expanded(totals, strata, sizes, combine)
            pending = np.flatnonzero(found < _TRUSTED * terms)
        batch = np.cumsum(cost[pending]) // BLOCK
        for block in np.split(pending, np.flatnonzero(np.diff(batch)) + 1):
            part = combine[:, block].tocsr()
            found[block] = self._direct(totals @ part, strata, self.centres @ part, sizes)
        return found

    def _direct(self, totals: Sparse, strata: Ints, centres: Sparse, sizes: Ints) -> Floats:
        found = np.zeros(totals.shape[1])
        members = rows_by_group(strata, len(sizes))
        centred_squares(parts(totals), members, parts(centres), sizes, self.factors, found)
        return found

    def _expanded(
        self, totals: Sparse, strata: Ints, sizes: Ints, combine: Sparse
    ) -> tuple[Floats, Floats]:
        """The squares as Σt² − 2cΣt + nc², and the size of their terms.

        After calibration every unit has a residual in every domain. Expanding costs one pass over
        the units, however many domains there are, but cancellation can take its digits.
        """
        factors = np.where(strata >= 0, self.factors[strata], 0)
        gram = (scale_rows(totals, factors).T @ totals).tocsr()
        sums = sum_rows(totals, strata, np.ones(len(strata)), len(sizes)).tocsc()
        centres = self.centres.tocsc()
        terms = (abs(combine).T @ np.sqrt(gram.diagonal())) ** 2
        found = np.zeros(combine.shape[1])
        for span in spans(len(found), int(np.clip(BLOCK // len(sizes), 1, 256))):
            used = np.unique(combine[:, span].indices)
            part = combine[:, span][used].toarray()
            centre, total = centres[:, used] @ part, sums[:, used] @ part
            found[span] = (part * (gram[used][:, used] @ part)).sum(axis=0)
            found[span] += self.factors @ (centre * (sizes[:, None] * centre - 2 * total))
        return found, terms
