"""Finds the groups that lie in one PSU, whose error the design cannot see."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised
from pandas_survey.design.units import has_second_stage
from pandas_survey.errors import listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.parsing import matching_terms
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


def with_lone_category(sample: ModelSample, used: Mask, *, only_terms: bool = False) -> list[Name]:
    """The factors, and predictors with just two values, that have a category in one PSU.

    `only_terms` leaves out the columns that enter only through expressions or interactions.
    """
    columns, lone = sample.source, []
    assert isinstance(columns, Columns)
    for variable, name in sample.rows.variables.predictors.variables.items():
        if only_terms and not terms_of(sample, name):
            continue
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
    return lone


def warn_of_lone_categories(names: Sequence[Name]) -> None:
    if names:
        warn(
            f"A category of {listed(names)} lies in one PSU, so the standard errors of comparisons "
            "with it are too small. Merge that category with another."
        )


def terms_of(sample: ModelSample, name: Name) -> list[str]:
    """The terms that are just this column, as `race` and `C(race)` are."""
    typed = name if str(name).isidentifier() else f"`{name}`"
    return matching_terms(str(typed), sample.encoder.formula_side)


def _members(codes: Ints, count: int, columns: Columns) -> Sparse:
    return one_entry_a_row(codes.astype(np.int32), np.zeros(len(codes)), count)
