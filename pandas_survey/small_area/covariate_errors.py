"""Reads `x_variance=`: the error variances of covariates that come from another survey."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pandas_survey.errors import SurveyError, did_you_mean, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder
from pandas_survey.frame.names import Name
from pandas_survey.frame.numbers import rows_named
from pandas_survey.small_area.areas import is_indefinite
from pandas_survey.small_area.model import CovariateErrors


def read_covariate_errors(
    columns: Columns, encoder: Encoder, x_variance: Mapping[Any, Name] | None
) -> CovariateErrors:
    """Each area's error covariance, from {covariate: column, (covariate, covariate): column}."""
    if x_variance is None:
        return CovariateErrors.none(len(columns))
    if not isinstance(x_variance, Mapping) or not x_variance:
        raise SurveyError(
            "x_variance= must map each covariate to the column of its variance, as in "
            "{'x': 'x_var'}."
        )
    noisy_terms = [str(key) for key in x_variance if not isinstance(key, tuple)]
    for term in noisy_terms:
        _require_plain_term(term, encoder)

    covariances = np.zeros((len(columns), len(noisy_terms), len(noisy_terms)))
    for key, name in x_variance.items():
        first, second = _cell_of(key, noisy_terms)
        values = columns.numbers(name)
        invalid = np.isnan(values) | ((values < 0) & (first == second))
        columns.refuse(
            name, invalid, "is missing or negative", "Give 0 where the covariate is exact."
        )
        covariances[:, first, second] = covariances[:, second, first] = values
    if (impossible := is_indefinite(covariances)).any():
        raise SurveyError(
            "The covariances in x_variance= are too large for their variances in "
            f"{rows_named(columns.frame, impossible)}. Correct them."
        )
    positions = np.array([encoder.names.index(term) for term in noisy_terms])
    return CovariateErrors(positions, covariances)


def _require_plain_term(term: str, encoder: Encoder) -> None:
    """The model allows for error only in a covariate that is one column of the model matrix."""
    if term not in encoder.names or term == "Intercept":
        raise SurveyError(
            f"x_variance= names {term!r}, which is not a numeric term of the formula. "
            f"{did_you_mean(term, encoder.names[1:])}"
        )
    terms_using = encoder.formula_side.terms_using(term)
    if len(terms_using) > 1:
        raise SurveyError(
            f"{term!r} is measured with error and enters the terms {listed(terms_using)}. Make "
            "each term a column, and give its variance and covariances in x_variance=."
        )


def _cell_of(key: Any, noisy_terms: list[str]) -> tuple[int, int]:
    """The row and column of the covariance matrix that a key of `x_variance` fills."""
    pair = [str(term) for term in key] if isinstance(key, tuple) else [str(key), str(key)]
    if len(pair) != 2 or not set(pair) <= set(noisy_terms):
        raise SurveyError(
            f"The covariance of {shown(key)} needs both covariates' variances too. Add them to "
            "x_variance=."
        )
    return noisy_terms.index(pair[0]), noisy_terms.index(pair[1])
