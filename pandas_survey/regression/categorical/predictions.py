"""Each row's probability of each category, as tables."""

import numpy as np
import pandas as pd
from scipy import special

from pandas_survey.fitting.glm_likelihood import Rows
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.values import printed_values
from pandas_survey.inference.blind_spots import warn_of_hidden
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.inference.conf_level import with_conf_level
from pandas_survey.kernels.types import Floats
from pandas_survey.regression.categorical.models import CategoryModel
from pandas_survey.regression.categorical.response import Categories
from pandas_survey.variance.intervals import t_multiplier


def probability_table(
    model: CategoryModel, categories: Categories, params: Floats, rows: Rows, index: pd.Index
) -> pd.DataFrame:
    """A column for each category."""
    _require_room(len(index), 5 * len(categories))
    table = np.full((len(index), len(categories)), np.nan)
    table[rows.used] = model.probabilities(rows.x, params).values.T
    names = pd.Index(printed_values(categories.labels), name=categories.column, tupleize_cols=False)
    return pd.DataFrame(table, index=index.copy(), columns=names)


def interval_table(
    model: CategoryModel, categories: Categories, fit: Coefficients, rows: Rows, index: pd.Index
) -> pd.DataFrame:
    """A row for each row and category, with the delta method's error and a logit interval."""
    count, x = len(categories), rows.x
    _require_room(len(index), count * (12 + 3 * (len(x.numeric) + len(x.codes))))
    fitted = model.probabilities(x, fit.values)
    numbers, hidden = np.full((len(index), count, 4), np.nan), np.zeros(len(x), bool)
    for category, p in enumerate(fitted.values):
        gradients = model.gradients(x, fitted.slopes(category))
        multiplier = t_multiplier(fit.conf_level, fit.dof_of(gradients))
        se = np.sqrt(np.maximum(gradients.quadratic(fit.unblanked_covariance), 0))
        if fit.blind_spots:
            is_hidden = fit.blind_spots.hides(gradients)
            se[is_hidden], hidden = np.nan, hidden | is_hidden
        rest = np.delete(fitted.values, category, axis=0).sum(axis=0)  # 1 − p, with its digits
        with np.errstate(divide="ignore", over="ignore"):
            logit = np.log(p) - np.log(rest)
            margin = multiplier * se / np.where(p * rest > 0, p * rest, 1)
        limits = special.expit(logit - margin), special.expit(logit + margin)
        numbers[rows.used, category] = np.column_stack([p, se, *limits])
    if hidden.any():
        warn_of_hidden(f"the prediction of {int(hidden.sum()):,} rows")
    names = ["estimate", "se", "ci_low", "ci_high"]
    table = pd.DataFrame(numbers.reshape(-1, 4), index=index.repeat(count), columns=names)
    table.insert(0, "category", categories.labels.array.take(np.arange(len(table)) % count))
    return with_conf_level(table, fit.conf_level)


def _require_room(rows: int, per_row: int) -> None:
    require_memory(float(rows) * per_row, "These predictions", "Predict fewer rows at a time.")
