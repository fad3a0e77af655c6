"""Warns of the groups that lie in one PSU, whose hazard has an error that the design cannot see.

Cox's scores are spread over all who are at risk, so such a group's variance is far too small, but
it is not the exact 0 by which other models notice it.
"""

import numpy as np

from pandas_survey.errors import counted, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.inference.lone_groups import lie_in_one_psu
from pandas_survey.inference.model_sample import ModelSample
from pandas_survey.kernels.types import Mask


def warn_of_few_events(sample: ModelSample, used: Mask, is_event: Mask, count: int) -> None:
    """The events' own scores add up to 0 at the fit, so they must outnumber the coefficients."""
    codes = np.full(len(used), -1)
    codes[np.flatnonzero(used)[is_event]] = 0
    columns, events = sample.source, int(is_event.sum())
    assert isinstance(columns, Columns)
    if events <= count:
        cause = f"The model has {counted(events, 'event')} for {counted(count, 'coefficient')}"
    elif lie_in_one_psu(columns, sample.design, codes, by_replicates=sample.by_replicates)[0]:
        cause = "All the events lie in one PSU"
    else:
        return
    warn(f"{cause}, so the standard errors are far too small. Widen the domain.")
