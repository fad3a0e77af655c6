"""Puts the estimates for all groups together after those for each group."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, shown
from pandas_survey.estimation.statistic import Statistic, concatenated
from pandas_survey.frame.names import Name
from pandas_survey.frame.values import printed_values

OVERALL = "Overall"


def with_overall(by_group: Statistic, overall: Statistic, keys: Sequence[Name]) -> Statistic:
    """Both as one statistic, so that the variance layer sees the rows that they share."""
    labels, overall_labels = by_group.labels.copy(), overall.labels.copy()
    for name in keys:
        labels[name] = _with_room_for_overall(labels[name])
        overall_labels[name] = pd.Series(OVERALL, overall_labels.index, dtype=labels[name].dtype)
    after_groups = overall.domain + by_group.domain.max() + 1
    return concatenated(
        [
            replace(by_group, labels=labels, is_overall=np.zeros(len(labels), dtype=bool)),
            replace(
                overall,
                labels=overall_labels,
                domain=after_groups,
                is_overall=np.ones(len(overall_labels), dtype=bool),
            ),
        ]
    )


def _with_room_for_overall(key: pd.Series) -> pd.Series:
    """Text stays text. Other keys become categories, which keep their order beside a word."""
    if OVERALL in key.dropna().tolist():
        raise SurveyError(
            f"Column {shown(key.name)} has a group named {OVERALL!r}, which is the label of the "
            "row that overall=True adds. Rename that group first."
        )
    is_categorical = isinstance(key.dtype, pd.CategoricalDtype)
    if not is_categorical and pd.api.types.infer_dtype(key) == "string":
        return key
    key = key.astype("category")
    levels = [level for level in printed_values(key.cat.categories) if level != OVERALL]
    categories = pd.Index([*levels, OVERALL], dtype=object, tupleize_cols=False)
    if len(levels) < len(key.cat.categories):  # an unused category of that name is room enough
        return key
    return pd.Series(pd.Categorical.from_codes(key.cat.codes, categories), index=key.index)
