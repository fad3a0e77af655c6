"""Cross-products of many units that each touch few columns, as rows do in a model with factors."""

import numpy as np

from pandas_survey.design.unit_totals import UnitTable
from pandas_survey.kernels.sparse import scale_rows, sum_rows
from pandas_survey.kernels.types import Floats, Sparse

_TRUSTED = 1e-9  # a variance that cancels below this part of its terms has too few digits left
_LEAST_SAVING = 16  # how many times more cells than entries make it worth while


def expanded_products(
    units: UnitTable, factors: Floats, centres: Sparse, combine: Sparse
) -> Floats | None:
    """Σ factor · d′d for d = (t − centre) · combine, from Σt′t, with no units × columns table.

    It is None where that would be no faster, or would lose digits.
    """
    totals, strata = units.totals, units.strata
    count, width = totals.shape
    if count < _LEAST_SAVING * width or _LEAST_SAVING * totals.nnz >= count * width:
        return None
    gram = (scale_rows(totals, units.factors(factors)).T @ totals).toarray()
    sums = sum_rows(totals, strata, units.relative(), len(factors))
    weighted_centres = scale_rows(centres, factors).T
    mixed = (weighted_centres @ sums).toarray()
    of_centres = (
        weighted_centres @ scale_rows(centres, units.weighted_count(len(factors)))
    ).toarray()
    dense = combine.toarray()
    products = dense.T @ (gram - mixed - mixed.T + of_centres) @ dense
    size_of_terms = (np.sqrt(np.diag(gram + of_centres)) @ np.abs(dense)) ** 2
    if not (np.diag(products) >= _TRUSTED * size_of_terms).all():
        return None
    return (products + products.T) / 2
