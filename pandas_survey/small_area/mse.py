"""The Fay–Herriot predictor's mean squared error: analytic, by jackknife and by bootstrap."""

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError
from pandas_survey.frame.keys import groups_named
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.bootstrap import bootstrap_mse
from pandas_survey.small_area.estimates import BiasCorrectedMse
from pandas_survey.small_area.estimators import estimator_for
from pandas_survey.small_area.jackknife_sums import prediction_changes
from pandas_survey.small_area.matrices import quadratic
from pandas_survey.small_area.measurement_error_mse import lohr_mse
from pandas_survey.small_area.model import AreaData, ParameterFit, Parameters, best_prediction
from pandas_survey.small_area.options import FayHerriotMethod, FayHerriotOptions
from pandas_survey.small_area.simulation import AreaSimulator
from pandas_survey.small_area.variance_component import (
    regression_at,
    sigma2_error,
)

_REFITS_HELD = 2_000_000  # refits × coefficients, in one round of the jackknife


def synthetic_mse(data: AreaData, fit: ParameterFit) -> Floats:
    """σ² + β′Cβ + x′Cov(β)x, the MSE of x′β for an area with no direct estimate."""
    from_errors = data.errors.variance_added(fit.parameters.beta)[0]
    from_beta = quadratic(data.covariates, fit.covariance)
    return fit.parameters.sigma2[0] + from_errors + from_beta


def sampled_mse(
    data: AreaData, fit: ParameterFit, options: FayHerriotOptions, labels: pd.DataFrame
) -> Floats:
    """The MSE that `options` ask for, of the areas with a direct estimate, which `labels` name."""
    method, parameters = options.method_or_default, fit.parameters
    if options.mse_or_default == "analytic":
        formula = _analytic if options.x_variance is None else lohr_mse
        return formula(data, fit, method).positive(labels)
    if options.mse_or_default == "jackknife":
        _require_dispensable_areas(
            data.fitted, labels if data.in_fit is None else labels[data.in_fit]
        )
        return _jackknife(data, parameters, method).positive(labels)
    simulator = AreaSimulator(data, parameters, method)
    return bootstrap_mse(simulator, n_replicates=options.n_replicates, seed=options.seed)


def _analytic(data: AreaData, fit: ParameterFit, method: FayHerriotMethod) -> BiasCorrectedMse:
    """g₁ + g₂ + 2g₃ − B²·bias(σ²), where B = ψ/(σ² + ψ) is the shrinkage.

    g₁ = σ²B is the MSE at known parameters. Estimating β adds g₂ = B²·x′Cov(β)x, and estimating
    σ² adds g₃ = B²·var(σ²)/(σ² + ψ).
    """
    sigma2 = fit.parameters.sigma2[0]
    regression = regression_at(data.fitted, sigma2)
    error = sigma2_error(method, sigma2, regression)
    weights = 1 / (sigma2 + data.sampling_variance)
    shrinkage = data.sampling_variance * weights
    g1 = sigma2 * shrinkage
    if data.in_fit is None:
        g2 = shrinkage**2 * regression.leverages / weights
    else:
        g2 = shrinkage**2 * quadratic(data.covariates, fit.covariance)
    g3 = shrinkage**2 * error.variance * weights
    uncorrected = g1 + g2 + 2 * g3
    return BiasCorrectedMse(
        corrected=uncorrected - error.bias * shrinkage**2,
        uncorrected=uncorrected,
        # Li and Lahiri's bias grows without bound as σ² nears 0, and can take more than all of g₁.
        floor=g2 + g3 if method == "adjusted_reml" else 0.0,
    )


def _require_dispensable_areas(data: AreaData, labels: pd.DataFrame) -> None:
    """Refuse the jackknife if the model cannot be fitted without some area."""
    leverages = quadratic(data.basis.columns, np.eye(data.covariates.shape[1]))
    indispensable = leverages > 1 - 1e-9
    if not indispensable.any() and len(data) < data.covariates.shape[1] + 2:
        indispensable[:] = True  # any refit would have no degree of freedom for σ²
    if indispensable.any():
        raise SurveyError(
            f"The jackknife cannot refit the model without {groups_named(labels, indispensable)}: "
            "a coefficient rests on that area alone. Use fewer terms, or mse='bootstrap'."
        )


def _jackknife(
    data: AreaData, parameters: Parameters, method: FayHerriotMethod
) -> BiasCorrectedMse:
    """Jiang, Lahiri and Wan's g₁ − (m−1)/m Σ(g₁₍ⱼ₎ − g₁) + (m−1)/m Σ(θ₍ⱼ₎ − θ)².

    θ is an area's estimate, and (j) marks a value from the fit without the j-th of the m areas.
    """
    m, estimator = len(data.fitted), estimator_for(data.fitted, method)
    g1_changes, squares = np.zeros(len(data)), np.zeros(len(data))
    for span in spans(m, max(_REFITS_HELD // data.covariates.shape[1], 1)):
        refits = estimator.fit_without_each(np.arange(m)[span], parameters)
        changes = prediction_changes(data, parameters, refits)
        g1_changes += changes.g1
        squares += changes.squares
    from_parameters = squares * ((m - 1) / m)
    uncorrected = best_prediction(data, parameters).g1[0] + from_parameters
    return BiasCorrectedMse(
        corrected=uncorrected - g1_changes * (m - 1) / m,
        uncorrected=uncorrected,
        floor=from_parameters,
    )
