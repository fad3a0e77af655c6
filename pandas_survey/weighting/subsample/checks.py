"""Notices a second phase that drew clusters, which its variance formula would take for rows."""

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.units import knows_units
from pandas_survey.design.weights import weights_of
from pandas_survey.errors import listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.weighting.subsample.classes import Classes

_TOO_UNLIKELY = 1e-5


def warn_of_whole_clusters(
    columns: Columns, design: Design, classes: Classes, is_selected: Mask
) -> None:
    if not design.psu or not knows_units(columns, design):
        return
    class_of = classes.of_rows(columns, weights_of(columns, design.weight) != 0)
    by_chance = (class_of >= 0) & (classes.unsampled[class_of] > 0)
    unsampled = classes.unsampled[class_of[by_chance]]
    for inner in ([], design.ssu) if design.ssu else ([],):
        cluster_of = columns.key([*design.psu_key, *inner], ids=True).codes[by_chance]
        known = cluster_of >= 0  # a row that got its weight by sharing may have no cluster
        if _are_whole(cluster_of[known], is_selected[by_chance][known], unsampled[known]):
            warn(
                f"The rows of each {listed(inner or design.psu)} were selected all together or not "
                "at all. subsample() takes rows to be drawn one by one, so standard errors can be "
                "far too small. Reduce the frame to a row for each cluster first."
            )
            return


def _are_whole(cluster_of: Ints, is_selected: Mask, unsampled: Floats) -> bool:
    """Whether no cluster is split, where a sample of rows would surely have split one."""
    rows, selected = np.bincount(cluster_of), np.bincount(cluster_of, is_selected)
    if ((selected > 0) & (selected < rows)).any():
        return False
    all_in, all_out = (np.bincount(cluster_of, np.log(p)) for p in (1 - unsampled, unsampled))
    return bool(np.logaddexp(all_in, all_out)[rows > 1].sum() < np.log(_TOO_UNLIKELY))
