"""Keeps the covariance of a table of estimates in its attrs, as one versioned JSON string.

The string holds the names of the label columns ("keys"), each row's labels, and "numbers": the
estimates and then the covariance's lower triangle, as little-endian doubles in base64. The
estimates are kept so that a table which was edited since can be recognised.
"""

import base64
import json
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pandas_survey.design.stored_text import (
    CHECKSUM,
    refusing_damage,
    require_checksum,
    with_checksum,
)
from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Label, locate, plain, plain_labels
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Floats, Ints

KEY = "survey_covariance"
FORMAT = 1


@dataclass(frozen=True)
class LabelledCovariance:
    """The covariance of a table's rows, in their present order."""

    labels: pd.DataFrame  # (rows, label columns)
    index: pd.Index  # (rows,) short labels: the values of the label columns that vary
    matrix: Floats  # (rows, rows)


@dataclass(frozen=True)
class _Original:
    """The table as it was when its covariance was attached."""

    keys: list[Name]  # the label columns' names, as plain values
    labels: list[Label]  # (estimates,)
    estimate: Floats  # (estimates,)
    covariance: Floats  # (estimates, estimates)


def attach_covariance(table: pd.DataFrame, keys: list[Name], covariance: Floats) -> None:
    """Store the covariance of the rows of `table`, which the columns `keys` label."""
    triangle = covariance[np.tril_indices(len(covariance))]
    numbers = np.concatenate([table["estimate"].to_numpy(), triangle]).astype("<f8")
    table.attrs[KEY] = with_checksum(
        {
            "format": FORMAT,
            "keys": [plain(key) for key in keys],
            "labels": plain_labels(table[keys]),
            "numbers": base64.b64encode(numbers.tobytes()).decode(),
        },
        allow_nan=True,
    )


def stored_covariance(table: pd.DataFrame) -> LabelledCovariance:
    """The covariance of the table's rows, which may have been dropped or sorted but not edited."""
    original = _read(table)
    if not original.keys:  # one pooled estimate, which needs no label
        original = replace(original, keys=["variable"], labels=[("pooled",)])
        table = table.assign(variable="pooled")
    columns, name_in_table = Columns(table), {plain(name): name for name in table.columns}
    keys = [columns.series(name_in_table.get(key, key)) for key in original.keys]
    labels = pd.concat(keys, axis=1)
    rows = locate(plain_labels(labels), original.labels)
    if not _is_unchanged(columns, original, rows):
        raise SurveyError(
            "The labels or estimates were changed, repeated or removed since their covariance was "
            "computed. Take contrasts from the table as it came, or from some of its rows."
        )
    matrix = original.covariance[np.ix_(rows, rows)]
    return LabelledCovariance(labels, _short_labels(labels, original), matrix)


def covariance_frame(table: pd.DataFrame) -> pd.DataFrame:
    """The covariance of the table's rows, with their short labels on both axes."""
    covariance = stored_covariance(table)
    return pd.DataFrame(covariance.matrix, index=covariance.index, columns=covariance.index)


def _read(table: pd.DataFrame) -> _Original:
    if KEY not in table.attrs:
        raise SurveyError(
            "This table holds no covariance. Ask the estimate for it, as in mean(..., "
            "covariance=True), and take contrasts before any merge."
        )
    with refusing_damage(
        f"The table's covariance, in attrs[{KEY!r}], was damaged or edited. Make the table again."
    ):
        return _parsed(table.attrs[KEY])


def _parsed(text: str) -> _Original:
    stored = json.loads(text)
    if stored["format"] != FORMAT:
        raise SurveyError(
            f"The covariance has format {stored['format']}, which this version cannot read. "
            "Upgrade pandas-survey."
        )
    if CHECKSUM in stored:
        require_checksum(text, stored)
    labels = [tuple(label) for label in stored["labels"]]
    count, keys = len(labels), stored["keys"]
    numbers = np.frombuffer(base64.b64decode(stored["numbers"]), dtype="<f8")
    is_labelled = isinstance(keys, list) and {len(label) for label in set(labels)} == {
        len(set(keys))
    }
    if not is_labelled or len(numbers) != count * (count + 3) // 2:
        raise ValueError("The keys, the labels and the numbers disagree.")
    covariance = np.zeros((count, count))
    covariance[np.tril_indices(count)] = numbers[count:]
    covariance += np.tril(covariance, -1).T
    return _Original(keys, labels, estimate=numbers[:count], covariance=covariance)


def _is_unchanged(columns: Columns, original: _Original, rows: Ints) -> bool:
    """Whether the table holds different rows of the original, with the same estimate and se."""
    present = np.append(columns.numbers("estimate"), columns.numbers("se") ** 2)
    if not len(rows) or (rows < 0).any() or len(set(rows)) < len(rows):
        return False
    stored = np.append(original.estimate[rows], np.diag(original.covariance)[rows])
    return np.allclose(stored, present, rtol=1e-9, atol=0, equal_nan=True)


def _short_labels(labels: pd.DataFrame, original: _Original) -> pd.Index:
    """The label columns that varied in the original, so that dropping rows renames no other."""
    by_column = zip(*original.labels, strict=True)
    varying = [position for position, values in enumerate(by_column) if len(set(values)) > 1]
    index = pd.MultiIndex.from_frame(labels.iloc[:, varying or [0]])
    return index if len(varying) > 1 else index.get_level_values(0)
