"""A stage of a frame in memory as a matrix: the part of each row's weight that each unit gave."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from pandas_survey.design.links import LinkedStage
from pandas_survey.design.stage import Stage
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.sparse import from_parts, from_slots, scale_rows
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats, Ints, Sparse

_ROWS_AT_ONCE = 2_000  # each can meet every PSU of its strata


def stage_by_row(columns: Columns, stage: Stage, order: Ints | None = None) -> LinkedStage:
    """Its `parts` are (rows, units). Where rows are the units, they are numbered in this order."""
    placed = stage.place(columns)
    units, stratum_of, unequal = placed.units, stage.stratum_of, stage.unequal
    if stratum_of is None:
        order = np.arange(len(columns)) if order is None else order
        units, stratum_of = np.argsort(order), placed.units[order]
        if unequal and placed.relative_factors is not None:
            unequal = replace(unequal, relative_factors=placed.relative_factors[order])
    if placed.rows is None:
        weighted_units = np.where(placed.weights != 0, units, -1)
        parts = from_slots(weighted_units[None], placed.weights[None], len(stratum_of))
    else:
        starts = np.searchsorted(placed.rows, np.arange(len(columns) + 1))
        parts = from_parts((starts, units, placed.weights), len(stratum_of))
    no_corrections = sparse.csr_array((len(stratum_of), 0))
    return LinkedStage(
        sizes=stage.sizes,
        variance_factors=stage.variance_factors,
        stratum_of=stratum_of,
        stratum_names=[stage.name(stratum) for stratum in range(len(stage.sizes))],
        parts=parts,
        corrections=no_corrections if stage.corrections is None else stage.corrections,
        unequal=unequal,
    )


def own_variances(stages: Sequence[LinkedStage], weights: Floats) -> Floats:
    """For each row, the variance that the stages give a total to which it alone adds 1.

    It is 1 in a sample with replacement, 1 − f with an fpc, and 0 for a row that is certain.
    """
    relative_parts = (scale_rows(stage.parts, divide_or_zero(1.0, weights)) for stage in stages)
    return np.sum([_own_variances(*pair) for pair in zip(stages, relative_parts, strict=True)], 0)


def _own_variances(stage: LinkedStage, parts: Sparse) -> Floats:
    """Σ factor · Σ r(p − p̄)², expanded, for the parts p of one row and the relative factors r."""
    strata, ones = stage.strata, np.ones(len(stage.stratum_of))
    relative = stage.unequal.relative_factors if stage.unequal else ones
    assert relative is not None
    in_stratum = from_slots(stage.stratum_of[None], ones[None], len(stage.sizes))
    weighted = scale_rows(in_stratum, relative)
    sums, of_centres = parts @ in_stratum, strata.square_factors * strata.centre_shares
    variances = parts.power(2) @ (weighted @ strata.square_factors)
    variances += sums.multiply(sums - 2 * (parts @ weighted)) @ of_centres
    if (form := strata.joint_form) is not None:
        variances += parts.power(2) @ form.diagonal()
        pairs = form - sparse.diags_array(form.diagonal())
        shared = np.flatnonzero(np.diff(parts.indptr) > 1)
        for span in spans(len(shared), _ROWS_AT_ONCE):
            some = parts[shared[span]]
            variances[shared[span]] += (some @ pairs).multiply(some).sum(axis=1)
    return variances
