"""The exponential function, with no call to a library, so that loops over it are vectorised.

exp(u) is 2ᵏ · exp(u − k log 2), and the second factor is a Taylor polynomial. It is good to
rounding. A kernel may split a whole block first, and then take the polynomial.
"""

import math

import numpy as np

from pandas_survey.kernels.compile import inlined

_SERIES = np.array([1 / math.factorial(power) for power in reversed(range(14))])
_PER_LOG_2 = 1 / math.log(2)
_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


@inlined
def split_exponent(u: float) -> tuple[float, np.int64]:
    """u − k log 2, and the bits of the float 2ᵏ, for u from −708 to 709."""
    k = np.floor(u * _PER_LOG_2 + 0.5)
    return u - k * _LOG_2_HIGH - k * _LOG_2_LOW, (1023 + np.int64(np.int32(k))) << 52


@inlined
def small_exp(remainder: float) -> float:
    """The polynomial, in two halves that the processor works on side by side."""
    square, odd, even = remainder * remainder, _SERIES[0], _SERIES[1]
    for term in range(1, 7):
        odd, even = odd * square + _SERIES[2 * term], even * square + _SERIES[2 * term + 1]
    return odd * remainder + even


@inlined
def exp(u: float) -> float:
    """exp(u), which stops short of 0 and of infinity."""
    remainder, bits = split_exponent(min(max(u, -708.0), 709.0))
    return small_exp(remainder) * np.int64(bits).view(np.float64)
