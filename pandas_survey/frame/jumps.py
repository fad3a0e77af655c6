"""Finds out whether a formula cuts a column into steps, by watching the terms as it moves."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder
from pandas_survey.frame.names import Name
from pandas_survey.frame.terms import is_computed, names_in
from pandas_survey.kernels.types import Floats, Ints, Mask

_ROWS = 6  # in which the column is moved
_GRID_POINTS = 200
_HALVINGS = 30
_SMALLEST_JUMP = 1e-3  # as a part of the term's range


@dataclass(frozen=True)
class _Probe:
    """A few rows in which one column can be set to any value."""

    encoder: Encoder
    columns: Columns
    rows: Ints
    column: Name

    def matrix_at(self, values: Floats) -> Floats:
        """(rows, values, terms), for values of shape (rows, values)."""
        frame = self.columns.frame.iloc[np.repeat(self.rows, values.shape[1])].copy()
        frame[self.column] = values.ravel()
        matrix = self.encoder.matrix(Columns(frame), np.ones(len(frame), bool))
        return matrix.reshape(*values.shape, -1)

    def each_term_at(self, values: Floats) -> Floats:
        """(rows, terms): term j with the column set to values[:, j]."""
        terms = np.arange(values.shape[1])
        return self.matrix_at(values)[:, terms, terms]


def has_jumps(encoder: Encoder, columns: Columns, used: Mask, column: Name) -> bool:
    """Whether some term keeps a finite change over an interval that has shrunk to nothing.

    For a few rows, the column runs through its observed values. For each column of the matrix,
    the interval that stands out most from its neighbours is then halved again and again.
    """
    if str(column) not in names_in(filter(is_computed, encoder.formula_side.factors)):
        return False
    used = used & ~np.isnan(columns.numbers(column))  # a term may fill the column's gaps
    observed = np.unique(columns.numbers(column)[used])
    grid = observed[np.unique(np.linspace(0, len(observed) - 1, _GRID_POINTS).astype(int))]
    if len(grid) < 2:
        return False
    rows = np.flatnonzero(used)[np.linspace(0, used.sum() - 1, _ROWS).astype(int)]
    probe = _Probe(encoder, columns, rows, column)
    curves = probe.matrix_at(np.tile(grid, (_ROWS, 1)))
    interval = _most_abrupt_intervals(curves, grid)
    try:
        change = _change_after_halving(probe, low=grid[interval], high=grid[interval + 1])
    except SurveyError:  # a value between two observed ones makes a new level, or has no term
        return True
    return bool((change > _SMALLEST_JUMP * np.ptp(curves, axis=1)).any())


def _most_abrupt_intervals(curves: Floats, grid: Floats) -> Ints:
    """(rows, terms): the interval whose change most exceeds what a neighbour's slope would give."""
    widths = np.diff(grid)[:, None]
    slopes = np.abs(np.diff(curves, axis=1)) / widths
    padded = np.pad(slopes, ((0, 0), (1, 1), (0, 0)), mode="edge")
    excess = (slopes - np.minimum(padded[:, :-2], padded[:, 2:])) * widths
    return excess.argmax(axis=1)


def _change_after_halving(probe: _Probe, *, low: Floats, high: Floats) -> Floats:
    """(rows, terms): the change that remains when the half that changes more is always kept."""
    at_low, at_high = probe.each_term_at(low), probe.each_term_at(high)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        at_middle = probe.each_term_at(middle)
        keeps_lower_half = np.abs(at_middle - at_low) > np.abs(at_high - at_middle)
        low, at_low = np.where(keeps_lower_half, [low, at_low], [middle, at_middle])
        high, at_high = np.where(keeps_lower_half, [middle, at_middle], [high, at_high])
    return np.abs(at_high - at_low)
