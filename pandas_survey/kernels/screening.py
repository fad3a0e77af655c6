"""Looks through a column once for the values that need more care."""

import numpy as np

from pandas_survey.kernels.compile import kernel
from pandas_survey.kernels.types import Floats


@kernel
def has_special_values(values: Floats, special: float) -> bool:
    """Whether a value is infinite, or equals `special`."""
    count = 0
    for i in range(len(values)):
        count += (abs(values[i]) == np.inf) | (values[i] == special)
    return count > 0
