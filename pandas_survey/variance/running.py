"""The Taylor formula along a curve, at a cost of rows + points where `taylor` needs their product.

A unit's total at the point t is a(t) + m(t)·b(t), where m is known, and a and b are running sums
of that unit's few jumps. The sums of a², ab and b² over the units then change only at the jumps.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised
from pandas_survey.design.stage import Stage
from pandas_survey.design.stages import stages_of
from pandas_survey.design.unit_totals import UnitTable, UnitTotals
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.kernels.sparse import sum_rows
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.variance.lonely_rules import LonelyStrata
from pandas_survey.weighting.chain import linearised
from pandas_survey.weighting.phases import PhaseTerm


def running_variance(
    columns: Columns, design: Design, jumps: Linearised, multipliers: Floats
) -> Floats:
    """The variance at each point of some curves, whose points follow one another.

    The estimates of `jumps` are its own columns: the jumps in a at each point, and then those in b.
    Their row set is their curve. The curves must not change with a factor on all weights, and
    the design must be none whose variance `can_be_negative`.
    """
    count = len(multipliers)
    chain = linearised(columns, design, jumps)
    terms = chain.linear.combine.shape[0] - 2 * count
    require_memory(
        8.0 * terms * count,
        f"Linearising {count:,} points on {terms:,} terms of the weights",
        "Use replicates, or fewer points.",
    )
    curves = _Curves(jumps.rows_of[:count], multipliers)
    variance = np.zeros(count)
    stages = [PhaseTerm(chain.source, s, chain.linear) for s in stages_of(chain.source, design)]
    for term in [*stages, *chain.phase_terms]:
        slopes = curves.along(term.linear.combine[2 * count :].toarray())
        units = UnitTotals(term.source, term.stage, term.linear.scores, corrected=True)
        variance += units.reduce(_stage_variance, design, term.stage, term.linear, curves, slopes)
    return np.maximum(variance, 0)


@dataclass(frozen=True)
class _Curves:
    curve: Ints  # (points,) in rising order
    multipliers: Floats  # (points,)

    def running(self, jumps: Floats) -> Floats:
        """The running sums along each curve, in the last axis."""
        parts = np.split(jumps, np.flatnonzero(np.diff(self.curve)) + 1, axis=-1)
        return np.concatenate([np.cumsum(part, axis=-1) for part in parts], axis=-1)

    def along(self, jumps: Floats) -> Floats:
        """a + m·b, (k, points), from the jumps in a and in b side by side."""
        a, b = np.split(jumps, 2, axis=1)
        return self.running(a) + self.multipliers * self.running(b)

    def squares(self, jumps: Sparse, factors: Floats) -> Floats:
        """Σ factor · (a + m·b)² over the rows of `jumps`."""
        count = len(self.curve)
        both = sparse.csr_array(jumps[:, :count] + 1j * jumps[:, count:])  # one entry for a and b
        both.sum_duplicates()
        unit, point = np.repeat(np.arange(len(factors)), np.diff(both.indptr)), both.indices
        is_first = (np.diff(unit, prepend=-1) != 0) | (np.diff(self.curve[point], prepend=-1) != 0)
        earlier = np.append(0, np.cumsum(both.data))[:-1]
        before = earlier - earlier[is_first][np.cumsum(is_first) - 1]
        a, b, da, db = before.real, before.imag, both.data.real, both.data.imag
        changes = da * (2 * a + da), a * db + da * (b + db), db * (2 * b + db)
        aa, ab, bb = (
            self.running(np.bincount(point, factors[unit] * change, count)) for change in changes
        )
        return aa + self.multipliers * (2 * ab + self.multipliers * bb)


def _stage_variance(
    units: UnitTable,
    design: Design,
    stage: Stage,
    linear: Linearised,
    curves: _Curves,
    slopes: Floats,
) -> Floats:
    """Σ factor_h Σ r(t − T/n)² = Σ factor_h (Σ rt² − S²/n + (S − T)²/n), for T = Σt and S = Σrt.

    r is a unit's relative factor. A stratum's S and S − T are treated as further units.
    """
    sizes, width = stage.sizes, 2 * len(curves.curve)
    strata = sum_rows(units.totals, units.strata, np.ones(len(units.strata)), len(sizes))
    factor = stage.square_factors
    centre_factors = factor * stage.centre_shares
    if stage.unequal:
        weighted = sum_rows(units.totals, units.strata, units.relative(), len(sizes))
        tables = [units.totals, weighted, weighted - strata]
        factor_parts = [units.factors(factor), -centre_factors, centre_factors]
    else:  # S is T
        tables, factor_parts = [units.totals, strata], [units.factors(factor), -centre_factors]
    if stage.lonely.any() and design.lonely_psu == "adjust":
        lonely = stage.variance_factors * stage.lonely
        # Σ f(T − c)² = Σ fT² + Σf · ((T̄ − c)² − T̄²), for the mean T̄ and the mean c of all units.
        shares = lonely / lonely.sum()
        tables += [strata, sparse.csr_array([shares - 1 / sizes.sum(), shares]) @ strata]
        factor_parts += [lonely, np.array([1, -1]) * lonely.sum()]
    totals, factors = sparse.vstack(tables, format="csr"), np.concatenate(factor_parts)
    variance = curves.squares(totals[:, :width], factors)
    if len(slopes):  # the terms that the weighting steps estimated
        products = (totals[:, width:].multiply(factors[:, None]).T @ totals).toarray()
        cross = 2 * curves.along(products[:, :width]) + products[:, width:] @ slopes
        variance += (slopes * cross).sum(axis=0)
    if stage.lonely.any() and design.lonely_psu == "average":
        rule = LonelyStrata.of(design, stage, strata, linear)
        variance *= rule.applied_to_squares(np.ones(width))[: len(variance)]
    return variance
