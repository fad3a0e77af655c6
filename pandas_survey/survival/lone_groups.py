"""Finds the groups that lie in one PSU, whose hazard has an error that the design cannot see.

Cox's scores are spread over all who are at risk, so such a group's variance is far too small, but
it is not the exact 0 by which other models notice it.
"""

from functools import partial

import numpy as np
from scipy import sparse

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised
from pandas_survey.design.units import has_second_stage
from pandas_survey.errors import counted, listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.inference.model_sample import ModelSample
from pandas_survey.kernels.types import Ints, Mask, Sparse
from pandas_survey.variance.taylor import taylor, units_holding
from pandas_survey.weighting.estimated_terms import one_entry_a_row


def lie_in_one_psu(columns: Columns, design: Design, codes: Ints, *, by_replicates: bool) -> Mask:
    """Which groups do, given each row's group or −1. None does if the frame cannot tell."""
    count = int(codes.max()) + 1
    groups, no_slopes = np.arange(count), sparse.csr_array((count, count))
    linear = Linearised(partial(_members, codes, count), no_slopes, groups, groups)
    if has_second_stage(design) and not by_replicates:  # a PSU may represent only itself
        units = taylor(columns, design, linear).units
    else:
        units = units_holding(columns, design, linear)
    return np.zeros(count, bool) if units is None else units == 1


def warn_of_lone_categories(sample: ModelSample, used: Mask) -> None:
    """Looks at the predictors that are factors, or have just two values."""
    columns, lone = sample.source, []
    assert isinstance(columns, Columns)
    for variable, name in sample.rows.variables.predictors.variables.items():
        if variable in sample.encoder.levels:
            codes = columns.key([name]).codes
        else:
            values = columns.numbers(name)
            is_high, is_low = values == values[used].max(), values == values[used].min()
            if not (is_high | is_low)[used].all():
                continue
            codes = is_high.astype(np.int32)
        codes, design = np.where(used, codes, -1), sample.design
        if lie_in_one_psu(columns, design, codes, by_replicates=sample.by_replicates).any():
            lone.append(name)
    if lone:
        warn(
            f"A category of {listed(lone)} lies in one PSU, so the standard errors of comparisons "
            "with it are too small. Merge that category with another."
        )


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


def _members(codes: Ints, count: int, columns: Columns) -> Sparse:
    return one_entry_a_row(codes.astype(np.int32), np.zeros(len(codes)), count)
