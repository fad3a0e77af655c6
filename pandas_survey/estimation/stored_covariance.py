"""Keeps the covariance of a table of estimates in its attrs, as one versioned JSON string."""

import base64
import json
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import locate, plain, plain_labels
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Floats

KEY = "survey_covariance"
FORMAT = 1


def attach_covariance(table: pd.DataFrame, keys: list[Name], covariance: Floats) -> None:
    triangle = covariance[np.tril_indices(len(covariance))]
    numbers = np.concatenate([table["estimate"].to_numpy(), triangle]).astype("<f8")
    table.attrs[KEY] = json.dumps(
        {
            "format": FORMAT,
            "keys": [plain(key) for key in keys],
            "labels": plain_labels(table[keys]),
            "numbers": base64.b64encode(numbers.tobytes()).decode(),
        }
    )


def stored_covariance(table: pd.DataFrame) -> tuple[pd.Index, Floats]:
    """The rows' short names, and their covariance. Rows may have been dropped or sorted."""
    if KEY not in table.attrs:
        raise SurveyError(
            "This table holds no covariance. Ask the estimate for it, as in mean(..., "
            "covariance=True), and take contrasts before any merge."
        )
    stored = json.loads(table.attrs[KEY])
    if stored["format"] != FORMAT:
        raise SurveyError(f"The covariance has format {stored['format']}. Upgrade pandas-survey.")
    known = [*map(tuple, stored["labels"])]
    count, by_plain = len(known), {plain(name): name for name in table.columns}
    keys = [by_plain.get(key, key) for key in stored["keys"]]
    columns = Columns(table)
    if not keys:  # one pooled estimate, which needs no label
        keys, known, columns = ["variable"], [("pooled",)], Columns(table.assign(variable="pooled"))
    labels = pd.concat([columns.series(key) for key in keys], axis=1)
    rows = locate(plain_labels(labels), known)
    numbers = np.frombuffer(base64.b64decode(stored["numbers"]), dtype="<f8")
    covariance = np.zeros((count, count))
    covariance[np.tril_indices(count)] = numbers[count:]
    covariance += np.tril(covariance, -1).T
    then = np.append(numbers[rows], np.diag(covariance)[rows])
    now = np.append(columns.numbers("estimate"), columns.numbers("se") ** 2)
    same = np.allclose(then, now, 1e-9, 0, equal_nan=True)
    if (rows < 0).any() or not same or len(set(rows)) < len(rows) or not len(rows):
        raise SurveyError(
            "The labels or estimates were changed, repeated or removed since their covariance was "
            "computed. Take contrasts from the table as it came, or from some of its rows."
        )
    telling = [j for j in range(len(keys)) if len({label[j] for label in known}) > 1] or [0]
    index: Any = pd.MultiIndex.from_frame(labels.iloc[:, telling])
    return index if len(telling) > 1 else index.get_level_values(0), covariance[np.ix_(rows, rows)]


def covariance_frame(table: pd.DataFrame) -> pd.DataFrame:
    index, covariance = stored_covariance(table)
    return pd.DataFrame(covariance, index=index, columns=index)
