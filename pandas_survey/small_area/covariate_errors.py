"""Reads `x_variance=`: the error variances of covariates that come from another survey."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pandas_survey.errors import SurveyError, did_you_mean, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder
from pandas_survey.frame.names import Name
from pandas_survey.frame.numbers import rows_named
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.areas import Areas, is_indefinite
from pandas_survey.small_area.model import AreaData, CovariateErrors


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


def without_response(x_variance: Any, response: str) -> Any:
    """`x_variance`, less the keys that pair a covariate with the response."""
    if not isinstance(x_variance, Mapping):
        return x_variance
    kept = {key: name for key, name in x_variance.items() if not _pairs_with(key, response)}
    if x_variance and not kept:
        raise SurveyError(
            f"The covariance of {shown(next(iter(x_variance)))} needs the covariate's variance "
            "too. Add it to x_variance=."
        )
    return kept


def with_response_covariances(
    data: AreaData,
    areas: Areas,
    x_variance: Mapping[Any, Name],
    *,
    response: str,
    variances: Floats,
) -> AreaData:
    """Add c from the keys (covariate, response). `variances` are ψ on the scale of the data."""
    keys = [key for key in x_variance if _pairs_with(key, response)]
    if not keys:
        return data
    noisy_terms = [str(key) for key in x_variance if not isinstance(key, tuple)]
    is_sampled = ~np.isnan(data.sampling_variance)
    shared, seen = np.zeros((len(data), len(noisy_terms))), set()
    for key in keys:
        term = str(key[1] if str(key[0]) == response else key[0])
        if term not in noisy_terms or term in seen:
            raise SurveyError(
                f"The covariance of {shown(key)} must be given once, along with the covariate's "
                "variance. Correct x_variance=."
            )
        seen.add(term)
        values = areas.columns.numbers(x_variance[key])
        fix = "Give 0 where the two errors are independent."
        areas.columns.refuse(x_variance[key], is_sampled & np.isnan(values), "is missing", fix)
        shared[:, noisy_terms.index(term)] = np.where(is_sampled, values, 0)
    psi = np.where(is_sampled, variances, 1)
    joint = np.block(
        [[data.errors.covariances, shared[:, :, None]], [shared[:, None, :], psi[:, None, None]]]
    )
    # A little less of ψ refuses a correlation of exactly 1 too, at which V could be 0.
    joint[:, -1, -1] *= 1 - 1e-6
    if (impossible := is_indefinite(joint)).any():
        raise SurveyError(
            f"The covariances {listed([x_variance[key] for key in keys])} imply a correlation of "
            f"1 or more with the response for {areas.named(impossible)}. Correct or smooth them."
        )
    # A transform keeps the errors' correlations, as the delta method has it.
    ratios = np.nan_to_num(data.sampling_variance) / np.where(psi > 0, psi, np.inf)
    return replace(
        data, errors=replace(data.errors, with_response=shared * np.sqrt(ratios)[:, None])
    )


def _pairs_with(key: Any, response: str) -> bool:
    return isinstance(key, tuple) and len(key) == 2 and response in map(str, key)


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
