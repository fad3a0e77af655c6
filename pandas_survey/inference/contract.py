"""The rules that hold alike for the author of an `Estimator` and of a `RegressionModel`."""

from typing import Any

import numpy as np

from pandas_survey.errors import SurveyError
from pandas_survey.kernels.types import Floats

# These reach the user from the full sample. In a replicate, they only leave that replicate out.
NO_ESTIMATE = (SurveyError, np.linalg.LinAlgError)


def in_shape(values: Any, shape: tuple[int, ...], *, author: object, what: str) -> Floats:
    """What an estimator or a model gave back, as floats.

    A wrong shape is a TypeError, so that the author's mistake cannot pass for a failed replicate.
    """
    array = np.array(values, dtype=float, order="C")
    if array.shape != shape:
        raise TypeError(f"{type(author).__name__} gave {what} of shape {array.shape}, not {shape}.")
    return array
