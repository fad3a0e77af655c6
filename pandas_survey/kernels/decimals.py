"""Widens float32 numbers to the shortest decimals that round to them.

Take the smallest power of ten, the step, that exceeds the gap between floats at a value. At most
one multiple of it rounds to the value, and that is then its shortest decimal. If there is none,
the nearest multiple of a tenth of the step is. This is the argument of Giulietti's Schubfach.
"""

import numpy as np

from pandas_survey.kernels.compile import kernel
from pandas_survey.kernels.types import Floats, Ints, Numbers

_GAPS = 2.0 ** (np.arange(256) - 150)  # by the exponent's bits
_POWERS = np.floor(np.log10(_GAPS)).astype(int) + 1
# NaN marks the exponents that a table does not serve. Extreme powers of ten are inexact in float64.
_STEPS = np.array([float(f"1e{power}") if 0 < power <= 15 else np.nan for power in _POWERS])
_SCALES = np.array([float(f"1e{-power}") if -20 <= power <= 0 else np.nan for power in _POWERS])
_REACHES = _SCALES * _GAPS / 2


@kernel
def shortest_decimals(values: Numbers, bits: Ints, out: Floats) -> bool:
    """`bits` are the values as uint32. Gives whether some were too extreme, and so became NaN."""
    n_left = 0
    for i in range(len(values)):  # with no branch and one division, for speed
        value, exponent = np.float64(values[i]), (bits[i] >> 23) & 255
        scale = _SCALES[exponent]
        is_short = abs(np.rint(value * scale) - value * scale) < _REACHES[exponent]
        scale *= 1.0 if is_short else 10.0
        is_as_stored = (value == 0) | (exponent == 255)
        out[i] = value if is_as_stored else np.rint(value * scale) / scale
        n_left += np.isnan(scale) & (not is_as_stored)
    has_extremes = False
    for i in range(len(values) if n_left else 0):
        if np.isnan(out[i]) and not np.isnan(values[i]):
            value, step = np.float64(values[i]), _STEPS[(bits[i] >> 23) & 255]
            short, long = np.rint(value / step) * step, np.rint(value / (step / 10)) * (step / 10)
            out[i] = short if np.float32(short) == values[i] else long
            has_extremes |= np.isnan(step)
    return has_extremes
