"""The replicates of stacked frames. Each varies one sample, in all the frames that rest on it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pandas_survey.design.description import Replicates, ReplicateSet
from pandas_survey.design.lineage import digest
from pandas_survey.errors import SurveyError
from pandas_survey.kernels.types import Ints
from pandas_survey.weighting.carried.stacked_units import places


def sets_of(replicates: Replicates) -> list[ReplicateSet]:
    whole = ReplicateSet(replicates.lineage or "", len(replicates.columns), replicates.dof)
    return replicates.sets or [whole]


def stacked_replicates(frames: Sequence[Replicates]) -> Replicates:
    """Over different samples, variances and degrees of freedom add up."""
    sets = list({one.lineage: one for frame in frames for one in sets_of(frame)}.values())
    count = sum(one.count for one in sets)
    stacked = replace(frames[0], sets=sets if len(sets) > 1 else [])
    factors = np.full(count, np.nan)
    for frame in frames:
        own, at = frame.scale * np.array(frame.rscales), replicate_places(frame, stacked)
        if len(at) != len(own) or (np.abs(factors[at] - own) > 1e-9 * own).any():
            raise SurveyError(
                "The frames' replicates differ in their number or scale. Declare them once, on the "
                "first frame, and make each later wave with follow()."
            )
        factors[at] = own
    if len(sets) == 1:
        return stacked
    return Replicates(
        columns=list(range(count)),  # they are named with the weight
        method="other",
        fay=0.0,
        scale=1.0,
        rscales=factors.tolist(),
        dof=sum(one.dof for one in sets),
        generated=False,
        owned=True,
        lineage=digest(sets),
        sets=sets,
    )


def replicate_places(frame: Replicates, stacked: Replicates) -> Ints:
    """Where a frame's replicates stand among the stack's."""
    counts = {one.lineage: one.count for one in sets_of(stacked)}
    return places([one.lineage for one in sets_of(frame)], counts)
