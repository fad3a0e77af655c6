"""`fay_herriot()`: from its arguments to its result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pandas_survey.errors import (
    SurveyError,
    check_count,
    check_fraction,
    check_option,
    check_seed,
    warn,
)
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import response_values
from pandas_survey.frame.names import Name, Names
from pandas_survey.frame.parsing import parse_formula
from pandas_survey.inference.fit import Coefficients
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.small_area import measurement_error, mse, variance_component
from pandas_survey.small_area.areas import Areas, Predicted, positive_mse, variance_column
from pandas_survey.small_area.model import AreaData, Parameters, blend
from pandas_survey.small_area.result import FayHerriotFit
from pandas_survey.small_area.scales import Transform, from_scale, to_scale

Method = Literal["reml", "ml", "fh", "pr", "adjusted_reml", "iterated", "unweighted"]
Mse = Literal["analytic", "jackknife", "bootstrap"]


@dataclass(frozen=True)
class Options:
    sampling_variance: Name | None
    se: Name | None
    effective_size: Name | None
    area: Names | None
    x_variance: Any
    method: Method | None
    mse: Mse | None
    transform: Transform | None
    n_replicates: int
    seed: int | None
    conf_level: float


def fay_herriot(columns: Columns, formula: str, options: Options) -> FayHerriotFit:
    method, kind = _methods(options)
    areas = Areas(columns, options.area)
    response, terms = parse_formula(formula, columns.frame)
    direct = response_values(response, columns)
    variances, sizes = _sampling_variances(areas, direct, options)
    y, psi = to_scale(areas, options.transform, direct, variances, sizes)
    has_sample = ~np.isnan(psi)
    encoder, x = areas.covariates(terms, has_sample)
    data = AreaData(
        y, psi, x, *measurement_error.error_covariances(columns, encoder, options.x_variance)
    )
    sampled = data.sampled
    if method == "adjusted_reml" and len(sampled.y) - x.shape[1] < 3 + (kind == "jackknife"):
        raise SurveyError(
            "method='adjusted_reml' needs more areas, or fewer terms, to have a maximum."
        )
    found, covariance = _fitted(sampled, method)
    errors = mse.synthetic_mse(data, found, covariance)
    errors[has_sample] = _mse(
        sampled,
        found,
        method,
        kind,
        options,
        lambda bad: areas.named(np.flatnonzero(has_sample)[bad]),
    )
    mixed = blend(data, found)
    on_scale = Predicted.normal(mixed.estimate[0], errors, options.conf_level)
    table = areas.labels.assign(
        direct=direct,
        **from_scale(options.transform, on_scale, mixed.g1[0]).columns(),
        gamma=mixed.gamma[0],
    )
    noise, sigma2 = data.noise(found.beta)[0], float(found.sigma2[0])
    if options.x_variance is not None:
        table["substitution_worse"] = noise > sigma2 + psi
    total = sigma2 + noise + psi
    residuals = (y - x @ found.beta[0]) / np.sqrt(total)
    with np.errstate(all="ignore"):
        direct_cv = np.sqrt(variances) / np.abs(direct)
        diagnostics = areas.labels.assign(
            residual=residuals, direct_cv=direct_cv, cv_gain=1 - table["cv"].to_numpy() / direct_cv
        )
    return FayHerriotFit(
        _coefficients=Coefficients(
            encoder.names, found.beta[0], covariance, np.inf, options.conf_level
        ),
        nobs=len(sampled.y),
        llf=float(-np.nansum(np.log(2 * np.pi * total) + residuals**2) / 2),
        _omitted=encoder.omitted,
        sigma2=sigma2,
        method=method,
        _facts=[("formula", formula), ("MSE", kind), ("scale", options.transform or "as given")],
        _estimates=table,
        _diagnostics=diagnostics,
        _brown=float(np.nansum((y - on_scale.estimate) ** 2 / (psi + errors))),
        _encoder=encoder,
        _x_variance=options.x_variance and dict(options.x_variance),
        _transform=options.transform,
    )


def _methods(options: Options) -> tuple[str, str]:
    check_fraction("conf_level", options.conf_level)
    check_option("transform", options.transform, (None, "log", "arcsine"))
    check_count("n_replicates", options.n_replicates, 2)
    check_seed(options.seed)
    noisy = options.x_variance is not None
    methods = measurement_error.METHODS if noisy else variance_component.METHODS
    kinds = ("analytic", "jackknife", "bootstrap")[noisy:]
    context = "With x_variance=, " if noisy else ""
    check_option(f"{context}method", options.method, (None, *methods))
    check_option(f"{context}mse", options.mse, (None, *kinds))
    return options.method or methods[0], options.mse or kinds[0]


def _sampling_variances(
    areas: Areas, direct: Floats, options: Options
) -> tuple[Floats, Floats | None]:
    """The variances on the data's own scale, and the effective sizes if those were given."""
    if options.effective_size is None:
        name = variance_column(options.sampling_variance, options.se)
        return areas.variances(name, direct, is_se=options.se is not None), None
    if options.transform != "arcsine" or (options.sampling_variance, options.se) != (None, None):
        raise SurveyError(
            "effective_size= goes with transform='arcsine', in place of the variances."
        )
    sizes = areas.columns.numbers(options.effective_size)
    wrong = ~np.isnan(direct) & ~(sizes > 0)
    areas.columns.refuse(options.effective_size, wrong, "is missing or not positive", "Correct it.")
    sizes = np.where(np.isnan(direct), np.nan, sizes)
    return direct * (1 - direct) / sizes, sizes


def _estimate(data: AreaData, method: str) -> Parameters:
    if method in measurement_error.METHODS:
        return measurement_error.ModifiedLeastSquares(data, method).fit()
    return variance_component.estimate(data, method)


def _fitted(data: AreaData, method: str) -> tuple[Parameters, Floats]:
    """The parameters and the covariance of β."""
    if method in measurement_error.METHODS:
        solver = measurement_error.ModifiedLeastSquares(data, method)
        found = solver.fit()
        covariance, offer = solver.covariance(found), ""
        if solver.modified:
            warn(
                "The covariates' error variances are as large as their spread over the areas, so "
                "Σw(xx′ − C) is not positive definite. That direction is left out of β, and its "
                "standard errors mean little. Check x_variance=, or drop the covariate."
            )
    else:
        found = variance_component.estimate(data, method)
        covariance = variance_component.Gls.at(data.x, data.y, found.sigma2 + data.psi).covariance
        offer = " method='adjusted_reml' gives a positive estimate."
    if found.sigma2[0] == 0:
        warn(
            "The area variance sigma2 is estimated as 0, so the model is taken to explain the "
            f"areas fully, and MSEs may be too small.{offer}"
        )
    return found, covariance


def _mse(
    data: AreaData,
    found: Parameters,
    method: str,
    kind: str,
    options: Options,
    named: Callable[[Any], str],
) -> Floats:
    if kind == "bootstrap":
        return mse.bootstrap(
            data, found, lambda drawn: _estimate(drawn, method), options.n_replicates, options.seed
        )
    if kind == "analytic":
        fit = variance_component.Gls.at(data.x, data.y, found.sigma2 + data.psi)
        return positive_mse(*mse.analytic(data, found, method, fit), named)
    alone = variance_component.Gls.at(data.x, data.y, np.ones(len(data.y))).leverages > 1 - 1e-9
    if alone.any() or len(data.y) < data.x.shape[1] + 2:
        raise SurveyError(
            f"The jackknife cannot refit the model without {named(alone | ~alone.any())}: a "
            "coefficient rests on that area alone. Use fewer terms, or mse='bootstrap'."
        )
    if method in measurement_error.METHODS:
        solver = measurement_error.ModifiedLeastSquares(data, method)
        return positive_mse(*mse.jackknife(data, found, lambda j: solver.fit(found, j)), named)

    def without(dropped: Ints) -> Parameters:
        everyone = np.arange(len(data.y))
        fits = [_estimate(data.take(np.delete(everyone, j)), method) for j in dropped]
        return Parameters(np.vstack([f.beta for f in fits]), np.hstack([f.sigma2 for f in fits]))

    return positive_mse(*mse.jackknife(data, found, without), named)
