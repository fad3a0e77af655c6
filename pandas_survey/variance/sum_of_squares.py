"""Adds up squared deviations of sparse unit totals, without a dense units × estimates table."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pandas_survey.design.unit_totals import UnitTable, UnitTotals
from pandas_survey.kernels.codes import rows_by_group
from pandas_survey.kernels.cross import cross_products
from pandas_survey.kernels.sparse import csr_parts, sum_rows
from pandas_survey.kernels.squares import centred_squares
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.variance.sparse_products import expanded_products

BLOCK = 4_000_000  # table entries held at a time
_TRUSTED = 1e-5  # an expanded square that cancels below this part of its terms is done again


@dataclass(frozen=True)
class StratifiedSumOfSquares:
    """Σ_h factor_h Σ_i relative_i ((t_hi − centre_h) · combine)²."""

    sizes: Ints  # (strata,)
    factors: Floats  # (strata,)
    centres: Sparse  # (strata, K)
    combine: Sparse  # (K, estimates)

    def over_all_units(self, units: UnitTotals, absent: Floats, *, full: bool) -> Floats:
        """The sum, as a matrix if `full`, with each stratum's `absent` units, whose total is 0."""
        if full:
            one_of_each = UnitTable(self.centres * 0, np.arange(len(self.sizes)))
            for_absent = replace(self, factors=self.factors * absent).products(one_of_each)
            return units.reduce(self.products) + for_absent
        squares = units.reduce(self.squares)
        if not absent.any():
            return squares
        none = UnitTable(sparse.csr_array((0, self.combine.shape[0])), np.zeros(0, np.int32))
        return squares + self.squares(none, absent)

    def products(self, units: UnitTable) -> Floats:
        """These units' part of the matrix, (estimates, estimates)."""
        expanded = expanded_products(units, self.factors, self.centres, self.combine)
        if expanded is not None:
            return expanded
        width, count = self.combine.shape
        combine = self.combine.toarray() if self.combine.nnz * 4 > width * count else self.combine
        products = np.zeros((count, count))
        factors = units.factors(self.factors)
        counted = np.flatnonzero(factors > 0)
        for span in spans(len(counted), max(BLOCK // max(width, count), 1)):
            rows = counted[span]
            strata = units.strata[rows]
            deviations = (units.totals[rows].toarray() - self.centres[strata].toarray()) @ combine
            deviations *= np.sqrt(factors[rows])[:, None]
            products += deviations.T @ deviations
        return products

    def squares(self, units: UnitTable, sizes: Floats | None = None) -> Floats:
        """These units' part of the diagonal. `sizes` may count further units with no entries."""
        totals, strata = units.totals, units.strata
        sizes = units.weighted_count(len(self.sizes)) if sizes is None else sizes
        combine = self.combine.tocsc()
        if (np.diff(combine.indptr) <= 1).all():  # each estimate is one column, rescaled
            return combine.power(2).T @ self._direct(units, self.centres, sizes)
        entries = np.bincount(totals.indices, minlength=totals.shape[1])
        entries += np.bincount(self.centres.indices, minlength=totals.shape[1])
        direct_cost = np.minimum((combine != 0).T @ entries, len(strata) + len(sizes))
        expanding_cost = np.square(np.diff(totals.indptr), dtype=float).sum() / 2
        squares, pending = np.zeros(len(direct_cost)), np.arange(len(direct_cost))
        if direct_cost.sum() > max(BLOCK, expanding_cost):
            squares, size_of_terms = self._expanded(units, sizes, combine)
            pending = np.flatnonzero(squares < _TRUSTED * size_of_terms)
        batch = np.cumsum(direct_cost[pending]) // BLOCK
        for estimates in np.split(pending, np.flatnonzero(np.diff(batch)) + 1):
            part = combine[:, estimates].tocsr()
            combined = replace(units, totals=totals @ part)
            squares[estimates] = self._direct(combined, self.centres @ part, sizes)
        return squares

    def _direct(self, units: UnitTable, centres: Sparse, sizes: Floats) -> Floats:
        squares = np.zeros(units.totals.shape[1])
        members = rows_by_group(units.strata, len(sizes))
        relative = np.zeros(0) if units.relative_factors is None else units.relative_factors
        centred_squares(
            csr_parts(units.totals),
            members,
            csr_parts(centres),
            sizes,
            relative,
            self.factors,
            squares,
        )
        return squares

    def _expanded(self, units: UnitTable, sizes: Floats, combine: Sparse) -> tuple[Floats, Floats]:
        """The squares as Σt² − 2cΣt + nc², and the size of their terms.

        After calibration every unit has a residual in every domain. Expanding costs one pass over
        the units, however many domains there are, but cancellation can take its digits.
        """
        gram = cross_products(units.totals, units.totals, units.factors(self.factors))
        sums = sum_rows(units.totals, units.strata, units.relative(), len(sizes)).tocsc()
        centres = self.centres.tocsc()
        size_of_terms = (abs(combine).T @ np.sqrt(gram.diagonal())) ** 2
        squares = np.zeros(combine.shape[1])
        for span in spans(len(squares), int(np.clip(BLOCK // len(sizes), 1, 256))):
            used = np.unique(combine[:, span].indices)
            part = combine[:, span][used].toarray()
            centre, total = centres[:, used] @ part, sums[:, used] @ part
            squares[span] = (part * (gram[used][:, used] @ part)).sum(axis=0)
            squares[span] += self.factors @ (centre * (sizes[:, None] * centre - 2 * total))
        return squares, size_of_terms
