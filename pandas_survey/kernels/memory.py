"""Arrays that meet the processor's cache. No result depends on their alignment."""

import numpy as np

from pandas_survey.kernels.types import Floats


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 8)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + size].reshape(shape)
