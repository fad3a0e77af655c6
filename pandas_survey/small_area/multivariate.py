"""`multivariate_fay_herriot()`: from its arguments to its result."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from pandas_survey.errors import SurveyError, check_fraction, check_option, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import response_values
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name, Names
from pandas_survey.frame.parsing import parse_formula
from pandas_survey.inference.fit import Coefficients
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.small_area.areas import Areas, Predicted, positive_mse
from pandas_survey.small_area.measurement_error import indefinite
from pandas_survey.small_area.multivariate_model import (
    Evaluation,
    Responses,
    likelihood_estimate,
    moment_estimate,
    nearest_semidefinite,
)
from pandas_survey.small_area.result import MultivariateFit

MultivariateMethod = Literal["reml", "ml", "pr"]


def multivariate_fay_herriot(
    columns: Columns,
    formulas: Sequence[str],
    sampling_variance: Sequence[Name],
    covariance: Mapping[tuple[str, str], Name] | None,
    area: Names | None,
    method: MultivariateMethod,
    conf_level: float,
) -> MultivariateFit:
    check_option("method", method, ("reml", "ml", "pr"))
    check_fraction("conf_level", conf_level)
    paired_lists(formulas, sampling_variance, "formulas")
    areas, count = Areas(columns, area), len(formulas)
    require_memory(12.0 * len(columns) * count**2 + count**4, "The model", "Use fewer responses.")
    sides = [parse_formula(formula, columns.frame) for formula in formulas]
    names = [response.label for response, _ in sides]
    if len(set(names)) < count:
        raise SurveyError(f"Each formula needs a response of its own, not {listed(names)}.")
    direct = np.column_stack([response_values(response, columns) for response, _ in sides])
    variances = np.column_stack([*map(areas.variances, sampling_variance, direct.T)])
    seen = ~np.isnan(variances)
    psi = _sampling_covariances(areas, names, variances, covariance)
    encoders, x = zip(*map(areas.covariates, [terms for _, terms in sides], seen.T), strict=True)

    # Work on orthonormal covariates, and on least-squares residuals in units of their own size.
    backs = [
        np.linalg.inv(np.linalg.qr(a[rows], mode="r")) for a, rows in zip(x, seen.T, strict=True)
    ]
    bases, y = [*map(np.matmul, x, backs)], np.where(seen, direct, 0)
    least = [basis.T @ values for basis, values in zip(bases, y.T, strict=True)]
    fitted = np.column_stack([*map(np.matmul, bases, least)])
    y = (y - fitted) * seen
    unit = np.sqrt((y**2).sum(axis=0) / seen.sum(axis=0) + np.nanmedian(variances, axis=0))
    data = Responses(y / unit, psi / np.outer(unit, unit), seen, bases)
    at = Evaluation(data, _sigma(data, method, names))

    labels = areas.labels.iloc[np.repeat(np.arange(len(columns)), count)].reset_index(drop=True)
    labels["variable"] = names * len(columns)
    estimate = fitted + (at.synthetic + at.pull @ at.sigma) * unit
    corrected, plain = ((mse * unit**2).ravel() for mse in at.mse(method))
    mse = positive_mse(
        corrected, plain, 0, lambda bad: areas.named(bad.reshape(-1, count).any(axis=1))
    )
    table = labels.assign(
        direct=direct.ravel(),
        **Predicted.normal(estimate.ravel(), mse, conf_level).columns(),
        gamma=np.einsum("jk,ikj->ij", at.sigma, at.precision).ravel(),
    )
    back, stretch = block_diag(*backs), np.repeat(unit, [len(b) for b in backs])
    beta = back @ (np.concatenate(least) + at.beta * stretch)
    terms = [f"{name}:{term}" for name, e in zip(names, encoders, strict=True) for term in e.names]
    spread = (back * stretch) @ at.covariance @ (back * stretch).T
    return MultivariateFit(
        _coefficients=Coefficients(terms, beta, spread, np.inf, conf_level),
        nobs=int(seen.sum()),
        llf=at.log_likelihood(False) - float(seen.sum(axis=0) @ np.log(np.sqrt(2 * np.pi) * unit)),
        _omitted=[
            f"{n}:{term}" for n, e in zip(names, encoders, strict=True) for term in e.omitted
        ],
        method=method,
        _estimates=table,
        _sigma=pd.DataFrame(at.sigma * np.outer(unit, unit), names, names),
        _encoders=list(encoders),
    )


def paired_lists(items: Any, sampling_variance: Any, what: str) -> None:
    lists = isinstance(items, list | tuple) and isinstance(sampling_variance, list | tuple)
    if not lists or len(items) < 2 or len(items) != len(sampling_variance):
        raise SurveyError(f"List two or more {what}, and a sampling_variance column for each.")


def _sampling_covariances(
    areas: Areas, names: list[str], variances: Floats, covariance: Any
) -> Floats:
    seen: Mask = ~np.isnan(variances)
    psi = np.nan_to_num(variances)[:, :, None] * np.eye(len(names))
    if not isinstance(covariance, Mapping | None):
        raise SurveyError("covariance= maps pairs of responses to columns: {('a', 'b'): 'cov_ab'}.")
    for pair, name in (covariance or {}).items():
        if (
            not isinstance(pair, tuple)
            or len(set(map(str, pair)) & set(names)) != 2
            or len(pair) != 2
        ):
            raise SurveyError(f"covariance= names {shown(pair)}. Name two of {listed(names, 10)}.")
        (j, k), values = (names.index(str(one)) for one in pair), areas.columns.numbers(name)
        both = seen[:, j] & seen[:, k]
        fix = "Give 0 where the two estimates are independent."
        areas.columns.refuse(name, both & np.isnan(values), "is missing", fix)
        psi[:, j, k] = psi[:, k, j] = np.where(both, values, 0)
    if (
        covariance
        and (wrong := indefinite(psi + ~seen[:, :, None] * np.eye(len(names)), 1e-10)).any()
    ):
        raise SurveyError(
            f"The sampling covariances {listed(covariance.values())} imply a correlation of 1 or "
            f"more for {areas.named(wrong)}. Correct or smooth them."
        )
    return psi


def _sigma(data: Responses, method: str, names: list[str]) -> Floats:
    for j, k in np.argwhere(data.pairs.sum(axis=0) < 2)[:1]:
        raise SurveyError(
            f"Fewer than two areas have both {names[j]!r} and {names[k]!r}, so their covariance "
            "cannot be estimated. Fit them apart with fay_herriot()."
        )
    if method == "pr":
        sigma = nearest_semidefinite(moment_estimate(data))
    else:
        sigma = likelihood_estimate(data, method == "reml")
    noise = np.array([np.median(data.psi[seen, j, j]) for j, seen in enumerate(data.seen.T)])
    if np.linalg.eigvalsh(sigma / np.sqrt(np.outer(noise, noise)))[0] < 1e-8:
        warn(
            "The estimate of sigma is held at the edge of the positive semi-definite matrices: a "
            "variance is 0 or a correlation ±1. MSEs may be too small."
        )
    return sigma
