"""Derivatives for the delta method, where no formula is at hand."""

from collections.abc import Callable

import numpy as np

from pandas_survey.kernels.types import Floats


def jacobian(function: Callable[[Floats], Floats], at: Floats, se: Floats) -> Floats:
    """∂function/∂at, (outputs, inputs), by central differences with Richardson's extrapolation.

    Steps are a thousandth of each standard error, the scale on which the delta method takes the
    function to be linear anyway, and are kept clear of rounding in large values.
    """
    steps = np.fmax(1e-3 * se, 1e-7 * np.abs(at))
    steps = np.where(steps > 0, steps, 1e-7)
    slopes = []
    for position, step in enumerate(steps):
        fine = _central_difference(function, at, position, step / 2)
        coarse = _central_difference(function, at, position, step)
        slopes.append((4 * fine - coarse) / 3)
    return np.column_stack(slopes)


def _central_difference(
    function: Callable[[Floats], Floats], at: Floats, position: int, step: float
) -> Floats:
    above, below = at.copy(), at.copy()
    above[position] += step
    below[position] -= step
    return (function(above) - function(below)) / (above[position] - below[position])
