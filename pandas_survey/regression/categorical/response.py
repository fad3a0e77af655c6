"""Reads a response as categories, and checks that a model can be fitted to them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import plain
from pandas_survey.frame.names import Name
from pandas_survey.frame.numbers import is_number
from pandas_survey.inference.model_sample import RowChoice
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.regression.specification import Specification

MOST_CATEGORIES = 200


@dataclass(frozen=True)
class Categories:
    """The values of a response, in the model's order."""

    column: Name
    labels: pd.Series  # in the column's own dtype

    @classmethod
    def of(cls, columns: Columns, choice: RowChoice, used: Mask, *, ordered: bool) -> "Categories":
        """A categorical column's own categories, or else the values in the `used` rows."""
        response = choice.variables.response
        if (name := response.column) is None:
            raise SurveyError(
                f"The response {response.label!r} must be the name of one column, with no C() "
                "around it. If it is computed, make it a column with assign()."
            )
        key = columns.key([name])
        values = key.labels.iloc[:, 0]
        is_present = np.bincount(key.codes[used], minlength=len(key)) > 0
        labels = values[is_present]
        in_where = key.codes if columns.domain is None else key.codes[columns.domain]
        is_left_out = np.bincount(in_where + 1, minlength=len(key) + 1)[1:] == 0
        _refuse_empty(name, columns.series(name), values[is_present | is_left_out])
        _check_count(name, labels)
        in_domain = key.codes[choice.in_domain(columns)]
        is_lost = (np.bincount(in_domain + 1, minlength=len(key) + 1)[1:] > 0) & ~is_present
        if is_lost.any():
            warn(
                f"Every row in which {shown(name)} is {listed(values[is_lost].tolist())} lacks a "
                "predictor, so the model has no such category. Leave out those rows with where=, "
                "or drop that predictor."
            )
        return cls(name, (_in_order(name, labels) if ordered else labels).reset_index(drop=True))

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def names(self) -> list[str]:
        """The labels as terms spell them: 2.0 is "2"."""
        values = self.labels.tolist()
        return [str(value if isinstance(value, bool) else plain(value)) for value in values]

    def codes(self, columns: Columns, used: Mask) -> Ints:
        """Each used row's position among the categories, or −1."""
        key = columns.key([self.column])
        known = {plain(label): code for code, label in enumerate(self.labels.tolist())}
        codes = [known.get(plain(label), -1) for label in key.labels.iloc[:, 0].tolist()]
        return np.array(codes, np.int32).take(key.codes[used])

    def position_of_base(self, base: Any) -> int:
        if base is None:
            return 0
        is_stray_flag = pd.api.types.is_bool(base) and str(base) not in self.names
        if pd.api.types.is_scalar(base) and not pd.isna(base) and not is_stray_flag:
            for known in ([plain(label) for label in self.labels.tolist()], self.names):
                if plain(base) in known:
                    return known.index(plain(base))
        raise SurveyError(
            f"base={shown(base)} is not a category of {shown(self.column)} in the rows used. "
            f"Choose one of {listed(self.labels.tolist())}."
        )


@dataclass(frozen=True)
class CategorySpecification(Specification):
    """A regression whose response is read as each row's position among its categories."""

    categories: Categories

    def _response(self, columns: Columns, used: Mask) -> Floats:
        return self.categories.codes(columns, used).astype(float)


def _refuse_empty(name: Name, series: pd.Series, labels: pd.Series) -> None:
    if isinstance(series.dtype, pd.CategoricalDtype):
        present = set(labels.tolist())
        if empty := [label for label in series.cat.categories.tolist() if label not in present]:
            raise SurveyError(
                f"Column {shown(name)} has the empty categories {listed(empty)}: no row that the "
                "model uses is in them, so they have no finite coefficients. Merge them with "
                f"others, or remove them with df[{name!r}].cat.remove_categories({empty!r})."
            )


def _check_count(name: Name, labels: pd.Series) -> None:
    if len(labels) < 2:
        raise SurveyError(
            f"Column {shown(name)} is {listed(labels.tolist())} in all rows used, and the model "
            "needs two categories or more. Widen the domain."
        )
    if len(labels) > MOST_CATEGORIES:
        raise SurveyError(
            f"Column {shown(name)} has {len(labels):,} different values, past the limit of "
            f"{MOST_CATEGORIES} categories. Group them with pd.cut(), or use glm()."
        )


def _in_order(name: Name, labels: pd.Series) -> pd.Series:
    """An ordered categorical keeps its order, and numbers are sorted."""
    if getattr(labels.dtype, "ordered", False):
        return labels
    values = labels.tolist()
    if not all(is_number(value) or isinstance(value, bool) for value in values):
        raise SurveyError(
            f"Column {shown(name)} holds {listed(values)}, which have no order. List them from "
            f"lowest to highest in pd.Categorical(df[{name!r}], categories=[...], ordered=True), "
            "and leave out those that mean no answer. Or use mlogit()."
        )
    return labels.iloc[np.argsort(np.array(values, float))]
