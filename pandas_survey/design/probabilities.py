"""Reads the inclusion probabilities of rows and PSUs from the column that holds them."""

import numpy as np

from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats, Mask

_ROUNDING = 1e-9  # a probability this near 1 is a certainty


def probabilities_of(columns: Columns, name: Name, is_weighted: Mask) -> Floats:
    """Each row's probability. A row of weight 0 may lack it, and then has 0."""
    values = columns.numbers(name)
    columns.refuse(
        name,
        is_weighted & ~(values > 0),
        "is missing, 0 or negative",
        "Give the chance that the row's PSU had of being drawn.",
    )
    columns.refuse(
        name,
        values > 1 + _ROUNDING,
        "is above 1",
        "Give probabilities, not weights or percentages. A PSU taken with certainty has 1.",
    )
    return _with_exact_certainty(np.where(values > 0, values, 0.0))


def psu_probabilities(source: Source, name: Name, psu_key: list[Name]) -> Floats:
    """The probability of each PSU at hand, or 0 if none of its rows has one."""
    source.labels(psu_key, ids=True)  # so that all parts number the PSUs alike
    totals, rows = source.add(_totals_by_psu, name, psu_key)
    return _with_exact_certainty(divide_or_zero(totals, rows))


def _totals_by_psu(columns: Columns, name: Name, psu_key: list[Name]) -> Floats:
    key = columns.key(psu_key, ids=True)
    values = probabilities_of(columns, name, np.zeros(len(columns), dtype=bool))
    sums = [np.bincount(key.codes + 1, part, len(key) + 1)[1:] for part in (values, values > 0)]
    return np.array(sums, dtype=float)


def _with_exact_certainty(probabilities: Floats) -> Floats:
    return np.where(probabilities >= 1 - _ROUNDING, 1.0, probabilities)
