"""The part of each variance that comes from each stratum of few units."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pandas_survey.design.stage import Stage
from pandas_survey.design.strata import Strata
from pandas_survey.design.unit_totals import UnitTable
from pandas_survey.frame.keys import lookup
from pandas_survey.kernels.sparse import scale_rows, sum_rows
from pandas_survey.kernels.types import Ints, Mask, Sparse

_MOST_UNITS = 6  # with more, a stratum has enough dof even if it gives all the variance
_MOST_PRODUCTS = 200_000  # more would slow the estimate down, for the sake of a warning


@dataclass(frozen=True)
class SmallStrata:
    """The first stage, and what its small strata add to the Taylor variance."""

    stage: Stage
    variances: Sparse | None  # (strata, estimates); None if there are none, or it is not known


def are_small(strata: Strata) -> Mask:
    return (strata.square_factors > 0) & (strata.sizes <= _MOST_UNITS)


def small_strata_variances(units: UnitTable, strata: Strata, combine: Sparse) -> Sparse | None:
    """(strata, estimates), from a table that holds all the units. It is exact enough to warn by."""
    rows = np.flatnonzero(lookup(are_small(strata), units.strata, False))
    if not 0 < len(rows) <= _MOST_PRODUCTS:
        return None
    totals = units.totals if len(rows) == len(units.strata) else units.totals[rows]
    if np.diff(combine.indptr)[totals.indices].sum() > _MOST_PRODUCTS:
        return None
    totals, ones = sparse.csr_array(totals @ combine), np.ones(len(rows))
    sums, squares = (
        sum_rows(each, units.strata[rows], ones, len(strata.sizes))
        for each in (totals, totals.power(2))
    )
    sums.data **= 2
    return scale_rows(squares - scale_rows(sums, strata.centre_shares), strata.square_factors)


def side_by_side(parts: list[Sparse | None], order: Ints) -> Sparse | None:
    """The variances of several sets of estimates, with their columns put in this order."""
    if any(part is None for part in parts):
        return None
    return sparse.csr_array(sparse.hstack(parts, format="csc")[:, order])
