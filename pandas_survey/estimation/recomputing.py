"""Replicate estimates of a statistic that has to be computed afresh under each replicate."""

from collections.abc import Callable

import numpy as np

from pandas_survey.design.weights import weights_of
from pandas_survey.estimation.domains import Domains
from pandas_survey.frame.attrs import without_attrs
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.progress import progress
from pandas_survey.kernels.types import Floats


def recomputed_deviations(
    domains: Domains, estimate_under: Callable[[Floats], Floats], estimate: Floats
) -> Floats:
    """θ_r − θ, (estimates, replicates), from a function of the weights of all the frame's rows."""
    frame = without_attrs(domains.in_memory().frame)
    deviations = []
    for name in progress(domains.design.replicate_columns, "replicates"):
        # A `Columns` remembers what it reads, so a new one keeps just one replicate in memory.
        weights = weights_of(Columns(frame), name)
        deviations.append(estimate_under(weights) - estimate)
    return np.column_stack(deviations)
