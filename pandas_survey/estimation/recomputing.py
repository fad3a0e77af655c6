"""Replicate estimates of a statistic that has to be computed afresh under each replicate."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from pandas_survey.design.weights import weights_of
from pandas_survey.estimation.domains import Domains
from pandas_survey.frame.attrs import without_attrs
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.progress import progress
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.types import Floats

_REPLICATES_IN_A_STEP = 8  # of the progress bar, and so the most that are in memory at once


def recomputed_deviations(
    domains: Domains,
    estimate_under: Callable[[Floats], Floats],
    estimate: Floats,
    *,
    is_thread_safe: bool = False,
) -> Floats:
    """θ_r − θ, (estimates, replicates), from a function of the weights of all the frame's rows."""
    frame, names = without_attrs(domains.in_memory().frame), domains.design.replicate_columns
    task, estimates = partial(_under, frame, estimate_under), []
    for span in progress(spans(len(names), _REPLICATES_IN_A_STEP), "replicates"):
        work = len(frame) * _REPLICATES_IN_A_STEP if is_thread_safe else 0
        estimates += in_threads(task, names[span], work=work)
    return np.column_stack(estimates) - estimate[:, None]


def _under(frame: pd.DataFrame, estimate_under: Callable[[Floats], Floats], name: Name) -> Floats:
    # A `Columns` remembers what it reads, so a new one keeps just this replicate in memory.
    return estimate_under(weights_of(Columns(frame), name))
