"""Column names, arrays and sparse matrices as JSON holds them. Numbers are bytes, in base64."""

import base64
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Numbers, Sparse


def written_array(values: Numbers, dtype: str) -> str:
    return base64.b64encode(np.asarray(values, dtype=dtype).tobytes()).decode()


def read_array(stored: str | list[float], dtype: str) -> Numbers:
    """Format 1 has a plain list."""
    if isinstance(stored, list):
        return np.array(stored, dtype=dtype)
    return np.frombuffer(base64.b64decode(stored), dtype=dtype).copy()


def written_matrix(matrix: Sparse) -> dict[str, Any]:
    return {
        "shape": list(matrix.shape),
        "starts": written_array(matrix.indptr, "<i4"),
        "columns": written_array(matrix.indices, "<i4"),
        "values": written_array(matrix.data, "<f8"),
    }


def read_matrix(stored: dict[str, Any]) -> Sparse:
    starts, columns = (read_array(stored[key], "<i4") for key in ("starts", "columns"))
    values = read_array(stored["values"], "<f8")
    return sparse.csr_array((values, columns, starts), shape=tuple(stored["shape"]))


Json = dict[str, Any]


def written_names(names: Iterable[Name]) -> list[Any]:
    return [written_name(name) for name in names]


def read_names(names: list[Any]) -> list[Name]:
    return [read_name(name) for name in names]


def written_name(name: Name) -> Any:
    if isinstance(name, tuple):
        return written_names(name)
    if isinstance(name, pd.Timestamp):
        return {"timestamp": name.isoformat()}
    if isinstance(name, str | int | float | np.integer | np.floating):
        return name
    raise SurveyError(f"A design cannot store the column name {shown(name)}. Rename it as text.")


def read_name(name: Any) -> Name:
    if isinstance(name, list):
        return tuple(read_names(name))
    return pd.Timestamp(name["timestamp"]) if isinstance(name, dict) else name
