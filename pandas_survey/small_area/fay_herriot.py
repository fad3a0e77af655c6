"""`fay_herriot()`: from its arguments to its result."""

from functools import partial

import numpy as np

from pandas_survey.errors import SurveyError, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import response_values
from pandas_survey.frame.parsing import parse_formula
from pandas_survey.frame.where import Where, where_mask
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.small_area.areas import Areas
from pandas_survey.small_area.binomial.fit import binomial_fit
from pandas_survey.small_area.checks import AreaChecks, Comparison
from pandas_survey.small_area.correlated.fit import correlated_fit, row_key
from pandas_survey.small_area.covariate_errors import (
    read_covariate_errors,
    with_response_covariances,
    without_response,
)
from pandas_survey.small_area.estimates import AreaEstimates
from pandas_survey.small_area.estimators import estimator_for
from pandas_survey.small_area.intervals import bootstrap_intervals, with_limits
from pandas_survey.small_area.model import AreaData, ParameterFit, Parameters, best_prediction
from pandas_survey.small_area.mse import sampled_mse, synthetic_mse
from pandas_survey.small_area.options import FayHerriotOptions, sampling_error_column
from pandas_survey.small_area.result import FayHerriotFit
from pandas_survey.small_area.sampling_variances import independent_areas_z, warn_of_dependence
from pandas_survey.small_area.scales import (
    DirectEstimates,
    from_model_scale,
    log_jacobian,
    to_model_scale,
)


def fay_herriot(columns: Columns, formula: str, options: FayHerriotOptions) -> FayHerriotFit:
    """Read the areas, fit the model on those with a direct estimate, and predict them all."""
    options.check()
    areas = Areas(columns, row_key(columns, options))
    response, terms = parse_formula(formula, columns.frame)
    direct = _with_variances(response_values(response, columns), areas, options)
    if options.neighbours is not None or options.time is not None:
        return correlated_fit(areas, direct, terms, formula=formula, options=options)
    if options.transform == "logit" and options.effective_size is not None:
        return binomial_fit(areas, direct, terms, formula=formula, options=options)
    transformed = to_model_scale(direct, options.transform, areas)
    is_sampled = ~np.isnan(transformed.variances)
    in_fit = _areas_in_fit(columns, options.fit_on, is_sampled)
    is_fitted = is_sampled if in_fit is None else in_fit
    covariates = areas.covariates(terms, is_fitted)
    x_variance = without_response(options.x_variance, response.label)
    data = AreaData(
        direct=transformed.values,
        sampling_variance=transformed.variances,
        covariates=covariates.matrix,
        errors=read_covariate_errors(columns, covariates.encoder, x_variance),
        in_fit=in_fit,
    )
    if options.x_variance is not None:
        data = with_response_covariances(
            data, areas, options.x_variance, response=response.label, variances=direct.variances
        )

    sampled = data if is_sampled.all() else data.take(np.flatnonzero(is_sampled))
    fit = _fit_parameters(sampled.fitted, options)
    parameters = fit.parameters
    mse = synthetic_mse(data, fit)
    labels = areas.labels if sampled is data else areas.labels[is_sampled]
    mse[is_sampled] = sampled_mse(sampled, fit, options, labels)

    prediction = best_prediction(data, parameters)
    modelled = AreaEstimates.with_normal_interval(prediction.estimate[0], mse, options.conf_level)
    intervals = bootstrap_intervals(data, options) if options.ci == "bootstrap" else None
    if intervals is not None:
        modelled = with_limits(modelled, intervals.limits)
    estimates = from_model_scale(modelled, options.transform, g1=prediction.g1[0])
    reported = estimates.columns()
    table = areas.table(direct=direct.values, **reported, gamma=prediction.gamma[0])
    if options.x_variance is not None:
        table["substitution_worse"] = _is_substitution_worse(data, parameters)
    compared = Comparison(
        direct=direct.values, sampling_variance=direct.variances, modelled=estimates
    )
    if options.effective_size is None:
        total_variances = data.total_variances(parameters)[0]
        warn_of_dependence(
            columns,
            sampling_error_column(options.sampling_variance, options.se),
            compared,
            model_variances=data.sampling_variance,
            statistic=partial(independent_areas_z, data.covariates, data.direct, total_variances),
            transform=options.transform,
        )
    checks = AreaChecks.of(
        compared,
        residuals=_standardised_residuals(data, parameters),
        on_model_scale=Comparison(
            direct=data.direct, sampling_variance=data.sampling_variance, modelled=modelled
        ),
    )
    return FayHerriotFit(
        nobs=len(sampled.fitted),
        llf=_log_likelihood(sampled.fitted, parameters)
        + log_jacobian(direct, options.transform, is_fitted),
        sigma2=float(parameters.sigma2[0]),
        method=options.method_or_default,
        _coefficients=Coefficients(
            names=covariates.encoder.names,
            values=parameters.beta[0],
            covariance=fit.covariance,
            conf_level=options.conf_level,
        ),
        _omitted=covariates.encoder.omitted,
        _estimates=table,
        _checks=checks,
        _formula=formula,
        _mse_method=options.mse_or_default,
        _encoder=covariates.encoder,
        _x_variance=x_variance,
        _refits=None if intervals is None else intervals.refits,
        _transform=options.transform,
    )


def _areas_in_fit(columns: Columns, fit_on: Where, is_sampled: Mask) -> Mask | None:
    """The areas with a direct estimate that `fit_on` keeps, or None if it is not given."""
    if fit_on is None:
        return None
    try:
        in_fit = where_mask(columns.frame, fit_on) & is_sampled
    except SurveyError as error:
        raise SurveyError(str(error).replace("where=", "fit_on=")) from error
    if not in_fit.any():
        raise SurveyError("fit_on= keeps no area with a direct estimate. Widen the condition.")
    return in_fit


def _with_variances(direct: Floats, areas: Areas, options: FayHerriotOptions) -> DirectEstimates:
    """The direct estimates with their sampling variances, on the scale of the data."""
    if options.effective_size is None:
        name = sampling_error_column(options.sampling_variance, options.se)
        return DirectEstimates(direct, areas.variances(name, direct, is_se=options.se is not None))
    has_variances = options.sampling_variance is not None or options.se is not None
    if options.transform not in ("logit", "arcsine") or has_variances:
        raise SurveyError(
            "effective_size= goes with transform='logit' or 'arcsine', in place of the variances. "
            "Give it with such a transform, and without sampling_variance= or se=."
        )
    sizes = areas.columns.numbers(options.effective_size)
    areas.columns.refuse(
        options.effective_size,
        ~np.isnan(direct) & ~(sizes > 0),
        "is missing or not positive",
        "Give each area with a direct estimate its effective sample size.",
    )
    sizes = np.where(np.isnan(direct), np.nan, sizes)
    return DirectEstimates(direct, direct * (1 - direct) / sizes, effective_sizes=sizes)


def _fit_parameters(sampled: AreaData, options: FayHerriotOptions) -> ParameterFit:
    if options.method == "adjusted_reml" or options.ci == "bootstrap":
        _require_adjusted_maximum(sampled, options)
    fit = estimator_for(sampled, options.method_or_default).fit_with_covariance()
    if fit.parameters.sigma2[0] == 0:
        warn(
            "The area variance sigma2 is estimated as 0, so the model is taken to explain the "
            "areas fully, and MSEs may be too small. method='adjusted_reml' gives a positive "
            "estimate."
        )
    return fit


def _require_adjusted_maximum(sampled: AreaData, options: FayHerriotOptions) -> None:
    """σ² times the restricted likelihood falls for large σ² only if m − p is at least 3."""
    needed = sampled.covariates.shape[1] + 3
    is_method = options.method == "adjusted_reml"
    if is_method and options.mse == "jackknife":
        needed += 1  # each refit has one area fewer
    if len(sampled) < needed:
        asked = "method='adjusted_reml'" if is_method else "The likelihood behind ci='bootstrap'"
        raise SurveyError(
            f"{asked} needs more areas, or fewer terms, to have a maximum. This "
            f"model needs {needed} areas with a direct estimate, and there are {len(sampled)}."
        )


def _standardised_residuals(data: AreaData, parameters: Parameters) -> Floats:
    residuals = data.direct - data.covariates @ parameters.beta[0]
    return residuals / np.sqrt(data.total_variances(parameters)[0])


def _log_likelihood(data: AreaData, parameters: Parameters) -> float:
    """The full normal log-likelihood of the direct estimates."""
    normalisers = np.log(2 * np.pi * data.total_variances(parameters)[0])
    return float(-np.nansum(normalisers + _standardised_residuals(data, parameters) ** 2) / 2)


def _is_substitution_worse(data: AreaData, parameters: Parameters) -> Mask:
    """Where treating x as exact does worse than the direct estimate: β′Cβ > σ² + ψ if c = 0."""
    from_errors = data.errors.variance_added(parameters.beta)[0]
    shared = data.errors.shared_with_response(parameters.beta[:1]) * np.ones((1, len(data)))
    sigma2, psi = parameters.sigma2[0], data.sampling_variance
    return from_errors + 2 * shared[0] * sigma2 / psi > sigma2 + psi
