"""Notices a step that kept or lost whole clusters, where its variance takes rows to go alone."""

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.units import knows_units
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Floats, Ints, Mask

_TOO_UNLIKELY = 1e-5


def whole_clusters(
    columns: Columns, design: Design, is_kept: Mask, chances_of_loss: Floats
) -> list[Name]:
    """The columns of the PSUs or second-stage units that were never split, or none."""
    if not design.psu or not knows_units(columns, design):
        return []
    for inner in ([], design.ssu) if design.ssu else ([],):
        cluster_of = columns.key([*design.psu_key, *inner], ids=True).codes
        # A row that got its weight by sharing may have no cluster.
        rows = (cluster_of >= 0) & (chances_of_loss > 0) & (chances_of_loss < 1)
        if _are_whole(cluster_of[rows], is_kept[rows], chances_of_loss[rows]):
            return inner or design.psu
    return []


def _are_whole(cluster_of: Ints, is_kept: Mask, chances_of_loss: Floats) -> bool:
    """Whether no cluster is split, where a sample of rows would surely have split one."""
    rows, kept = np.bincount(cluster_of), np.bincount(cluster_of, is_kept)
    if ((kept > 0) & (kept < rows)).any():
        return False
    all_in, all_out = (
        np.bincount(cluster_of, np.log(p)) for p in (1 - chances_of_loss, chances_of_loss)
    )
    return bool(np.logaddexp(all_in, all_out)[rows > 1].sum() < np.log(_TOO_UNLIKELY))
