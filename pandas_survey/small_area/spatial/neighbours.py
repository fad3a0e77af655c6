"""Reads which areas are adjacent."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.frame.limits import require_memory
from pandas_survey.kernels.types import Ints
from pandas_survey.small_area.areas import Areas

_DENSE_MATRICES = 8  # that the MSE holds at once


def read_adjacency(neighbours: Any, areas: Areas) -> sparse.csr_array:
    """A symmetric matrix with 1 for each pair of neighbours, in the order of the frame."""
    if areas.labels.shape[1] > 1:
        raise SurveyError("neighbours= needs one area column. Join the area columns into one.")
    labels = pd.Index(areas.labels.iloc[:, 0].to_numpy())
    if not labels.is_unique:
        raise SurveyError("The index repeats an area. Name the areas' column with area=.")
    require_memory(
        _DENSE_MATRICES * float(len(labels)) ** 2,
        f"The spatial model of {len(labels):,} areas",
        "Fit it to one region at a time.",
    )
    ends = _pairs(neighbours).to_numpy(dtype=object).ravel()
    positions = labels.astype(object).get_indexer(pd.Index(ends, dtype=object))
    if (unknown := (positions < 0) & ~pd.isna(ends)).any():
        raise SurveyError(
            f"neighbours= names areas that the frame lacks: {listed(pd.unique(ends[unknown])[:5])}."
            " Code the areas alike in both, and give an area with no sample a row whose direct "
            "estimate is NaN."
        )
    if (unlisted := ~np.isin(np.arange(len(labels)), positions)).any():
        if not isinstance(neighbours, pd.DataFrame):
            raise SurveyError(
                f"neighbours= lacks {areas.named(unlisted)}. Build it from all the frame's areas."
            )
        warn(
            f"neighbours= has no pair for {areas.named(unlisted)}, so these are taken as islands. "
            "To confirm that an area is an island, pair it with itself."
        )
    pairs = positions.reshape(-1, 2)
    pairs = pairs[(pairs >= 0).all(axis=1) & (pairs[:, 0] != pairs[:, 1])]
    if not len(pairs):
        raise SurveyError("neighbours= has no pair of different areas. Add some, or leave it out.")
    rows, columns = np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0).T.astype(np.int32)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(labels),) * 2)


def banded_order(adjacency: sparse.csr_array, areas: Areas) -> Ints:
    """An order that keeps neighbours close, and does not depend on the frame's."""
    by_name = np.argsort([str(label) for label in areas.labels.iloc[:, 0]], kind="stable")
    graph = sparse.csr_matrix(adjacency[by_name][:, by_name]).sorted_indices()
    return by_name[reverse_cuthill_mckee(graph, symmetric_mode=True)]


def _pairs(neighbours: Any) -> pd.DataFrame:
    if isinstance(neighbours, pd.DataFrame):
        if neighbours.shape[1] == 2:
            return neighbours
    elif isinstance(lists := getattr(neighbours, "neighbors", None), Mapping):
        pairs = [(area, other) for area, others in lists.items() for other in (area, *others)]
        return pd.DataFrame(pairs, dtype=object)
    raise SurveyError(
        "neighbours= must be a frame of exactly two columns, with a row for each pair of adjacent "
        "areas, or a libpysal W or Graph."
    )
