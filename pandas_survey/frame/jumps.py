"""Finds out whether a formula cuts a column into steps, by watching the terms as it moves."""

import numpy as np

from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder
from pandas_survey.frame.names import Name
from pandas_survey.frame.terms import is_computed, names_in
from pandas_survey.kernels.types import Floats, Mask

_ROWS, _POINTS, _HALVINGS = 6, 200, 30


def has_jumps(encoder: Encoder, columns: Columns, used: Mask, column: Name) -> bool:
    """Whether some term keeps a finite change over an interval that has shrunk to nothing.

    For a few rows, the column runs through its observed values. For each column of the matrix,
    the interval that stands out most from its neighbours is then halved again and again.
    """
    if str(column) not in names_in(filter(is_computed, encoder.source.factors)):
        return False
    grid = np.unique(columns.numbers(column)[used])
    grid = grid[np.unique(np.linspace(0, len(grid) - 1, _POINTS).astype(int))]
    if len(grid) < 2:
        return False
    rows = np.flatnonzero(used)[np.linspace(0, used.sum() - 1, _ROWS).astype(int)]

    def matrix_at(values: Floats) -> Floats:
        """(rows, values, matrix columns), for values of shape (rows, values)."""
        frame = columns.frame.iloc[np.repeat(rows, values.shape[1])].copy()
        frame[column] = values.ravel()
        return encoder.matrix(Columns(frame), np.ones(len(frame), bool)).reshape(*values.shape, -1)

    curves = matrix_at(np.tile(grid, (_ROWS, 1)))
    slopes = np.abs(np.diff(curves, axis=1)) / np.diff(grid)[:, None]
    padded = np.pad(slopes, ((0, 0), (1, 1), (0, 0)), mode="edge")
    excess = (slopes - np.minimum(padded[:, :-2], padded[:, 2:])) * np.diff(grid)[:, None]
    interval, own = excess.argmax(axis=1), np.arange(curves.shape[2])
    low, high = grid[interval], grid[interval + 1]
    try:
        at_low, at_high = (matrix_at(ends)[:, own, own] for ends in (low, high))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            at_middle = matrix_at(middle)[:, own, own]
            is_left = np.abs(at_middle - at_low) > np.abs(at_high - at_middle)
            low, at_low = np.where(is_left, [low, at_low], [middle, at_middle])
            high, at_high = np.where(is_left, [middle, at_middle], [high, at_high])
    except SurveyError:  # a value between two observed ones makes a new level, or has no term
        return True
    return bool((np.abs(at_high - at_low) > 1e-3 * np.ptp(curves, axis=1)).any())
