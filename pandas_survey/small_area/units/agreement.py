"""Checks that numbers from outside the sample speak of the same things as the fit."""

from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.numbers import to_numbers
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.units.sample import Sample


def warn_of_other_units(sample: Sample, sample_columns: Columns, population: Columns) -> None:
    """Catch a share given for a percentage, or 1 and 2 for 0 and 1, which no sampling explains."""
    for variable, name in sample.encoder.formula_side.variables.items():
        if variable in sample.encoder.levels:
            continue
        sampled, known = sample_columns.numbers(name)[sample.rows], population.numbers(name)
        sampled, known = sampled[~np.isnan(sampled)], known[~np.isnan(known)]  # filled by a term
        if not len(sampled) or not len(known):
            continue
        low, high, slack = known.min(), known.max(), sampled.std()
        is_within = sampled.min() <= known.mean() <= sampled.max()
        if slack and not (is_within and low - slack <= sampled.mean() <= high + slack):
            warn(
                f"Column {shown(name)} runs from {sampled.min():g} to {sampled.max():g} in the "
                f"sample, but from {low:g} to {high:g} in population=. Check that it has the same "
                "units and coding in both."
            )


def sizes_in_order(sizes: Any, labels: pd.DataFrame, known: Floats) -> Any:
    """`benchmark`'s sizes for the sorted `labels`, whose numbers of units are `known`."""
    if isinstance(sizes, pd.Series) and list(sizes.index.names) == list(labels.columns):
        areas = labels.set_index(list(labels.columns)).index
        if not sizes.index.is_unique or not areas.isin(sizes.index).all():
            raise SurveyError("The index of sizes= must name each area of the estimates once.")
        return sizes.reindex(areas).to_numpy()
    if np.ndim(sizes) == 1 and len(sizes) == len(known):
        values = to_numbers(pd.Series(sizes).rename("sizes"))
        scaled = known * values.sum() / known.sum()
        is_same_set = np.allclose(np.sort(values), np.sort(scaled), atol=0)
        if is_same_set and not np.allclose(values, scaled, atol=0):
            raise SurveyError(
                "sizes= holds the areas' sizes in another order than the estimates, which are "
                "sorted by area. Sort it, or give a Series indexed by the area columns."
            )
    return sizes
