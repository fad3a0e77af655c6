"""The rules for strata with one PSU. Each estimate counts only the strata that hold its rows."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised
from pandas_survey.design.lonely_strata import average_inflation, refuse_lonely
from pandas_survey.design.strata import Strata
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats, Mask, Sparse
from pandas_survey.variance.result import Unknown
from pandas_survey.variance.sum_of_squares import BLOCK
from pandas_survey.weighting.chain import has_estimated_factors

_NOTHING_TO_AVERAGE = (
    "its rows lie only in strata with one sampled unit, so lonely_psu='average' has nothing to "
    "average. Merge strata, or widen the domain."
)


@dataclass(frozen=True)
class LonelyStrata:
    """One stage's strata, as each estimate meets them."""

    strata: Strata
    rule: str
    totals: Sparse  # (strata, K) the strata's totals of the scores
    combine: Sparse  # (K, estimates)
    holds: Sparse | None  # (strata, estimates) 1 where a stratum holds a row; None for everywhere

    @classmethod
    def of(
        cls, design: Design, strata: Strata, totals: Sparse, linear: Linearised
    ) -> "LonelyStrata":
        """After a step that estimates its factors, every stratum bears on every estimate."""
        holds = None
        if not has_estimated_factors(design):
            stratum = np.repeat(np.arange(totals.shape[0]), np.diff(totals.indptr))
            row_set = linear.owner[totals.indices]
            places = stratum[row_set >= 0], row_set[row_set >= 0]
            shape = totals.shape[0], int(linear.owner.max()) + 1
            entries = sparse.csc_array((np.ones(len(places[0])), places), shape=shape)
            holds = sparse.csr_array(entries[:, linear.rows_of] > 0, dtype=float)
        return cls(strata, design.lonely_psu, totals, linear.combine, holds)

    def applied_to_squares(self, squares: Floats) -> Floats:
        """The other strata's variances, or covariance matrix, with the lonely strata's part."""
        used = self.strata.sizes > 0 if self.holds is None else np.diff(self.holds.indptr) > 0
        refuse_lonely(self.strata, self.rule, used)
        if self.rule == "average":
            inflation = self._inflation()
            return squares * (
                inflation if squares.ndim == 1 else np.sqrt(np.outer(*[inflation] * 2))
            )
        if self.rule != "adjust":
            return squares
        lonely, centre = np.flatnonzero(self.strata.lonely), self.grand_totals() / self._units()
        for span in spans(len(lonely), max(BLOCK // len(centre), 1)):
            strata = lonely[span]
            deviations = (self.totals[strata] @ self.combine).toarray() - centre
            deviations *= np.sqrt(self.strata.variance_factors[strata])[:, None]
            deviations *= 1 if self.holds is None else self.holds[strata].toarray()
            squares = squares + (
                (deviations**2).sum(axis=0) if squares.ndim == 1 else deviations.T @ deviations
            )
        return squares

    def adapt_deviations(self, deviations: Floats, grand_totals: Floats) -> None:
        """Generated replicates hold the whole sample's rule. Make it each estimate's, in place.

        Under "adjust" the last replicates, one for each lonely stratum, move a total by
        (T/N − t)/2, where N counts all PSUs. It should count those of the strata that hold rows.
        """
        if self.rule == "average":
            whole_sample = average_inflation(self.strata, self.rule)
            deviations *= np.sqrt(self._inflation() / whole_sample)[:, None]
        elif self.rule == "adjust" and self.holds is not None:
            lonely = np.flatnonzero(self.strata.lonely)
            shift = grand_totals * (1 / self._units() - 1 / self.strata.sizes.sum()) / 2
            added = deviations[:, -len(lonely) :]
            added[:] = np.where(self.holds[lonely].toarray().T, added + shift[:, None], 0)

    def grand_totals(self) -> Floats:
        """Each estimate's linearised total over all strata: 0 for a mean."""
        return self.combine.T @ np.ravel(self.totals.sum(axis=0))

    def unknown(self) -> tuple[Unknown, ...]:
        if self.rule != "average":
            return ()
        stranded = (self._over_held(self.strata.lonely) > 0) & (
            self._over_held(self.strata.varies) == 0
        )
        return (Unknown(stranded, _NOTHING_TO_AVERAGE),)

    def _over_held(self, values: Floats | Mask) -> Floats:
        """For each estimate, the sum of `values` over the strata that hold its rows."""
        if self.holds is None:
            return np.full(self.combine.shape[1], float(values.sum()))
        return self.holds.T @ values.astype(float)

    def _units(self) -> Floats:
        return np.maximum(self._over_held(self.strata.sizes), 1)

    def _inflation(self) -> Floats:
        held, lonely = self._over_held(self.strata.sizes > 0), self._over_held(self.strata.lonely)
        return np.maximum(held, 1) / np.maximum(held - lonely, 1)
