"""Division in which a divisor of 0 gives 0."""

import numpy as np

from pandas_survey.kernels.types import Floats


def divide_or_zero(numerator: Floats | float, divisor: Floats) -> Floats:
    """numerator / divisor, with 0 and no warning where the divisor is 0."""
    return numerator / np.where(divisor != 0, divisor, np.inf)
