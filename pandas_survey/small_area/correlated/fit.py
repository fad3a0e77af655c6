"""`fay_herriot()` with `neighbours` or `time`: from the direct estimates to the result."""

from dataclasses import replace
from functools import partial

import numpy as np

from pandas_survey.errors import SurveyError, check_option, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Names, as_names
from pandas_survey.frame.terms import Terms
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.small_area.areas import Areas
from pandas_survey.small_area.basis import Basis
from pandas_survey.small_area.bootstrap import bootstrap_estimates, bootstrap_mse
from pandas_survey.small_area.checks import AreaChecks, Comparison
from pandas_survey.small_area.correlated.model import (
    RHO_LIMIT,
    CorrelatedModel,
    CorrelatedSimulator,
    Effects,
    Solution,
)
from pandas_survey.small_area.correlated.mse import analytic_mse
from pandas_survey.small_area.correlated.result import CorrelatedFit
from pandas_survey.small_area.estimates import AreaEstimates
from pandas_survey.small_area.intervals import with_limits
from pandas_survey.small_area.matrices import Matrix, dense_rows, take
from pandas_survey.small_area.options import FayHerriotOptions, sampling_error_column
from pandas_survey.small_area.sampling_variances import added_covariate_z, warn_of_dependence
from pandas_survey.small_area.scales import (
    DirectEstimates,
    from_model_scale,
    log_jacobian,
    to_model_scale,
)
from pandas_survey.small_area.spatial.effects import SpatialEffects
from pandas_survey.small_area.spatial.neighbours import banded_order, read_adjacency
from pandas_survey.small_area.temporal.effects import TemporalEffects
from pandas_survey.small_area.temporal.panel import Panel


def row_key(columns: Columns, options: FayHerriotOptions) -> Names | None:
    """The columns that name a row. Combinations of options that have no model are refused."""
    if options.time is None and options.sampling_correlation is not None:
        raise SurveyError("sampling_correlation= is between an area's times. Give time= too.")
    if options.time is None and options.neighbours is None:
        return options.area
    asked = "neighbours=" if options.time is None else "time="
    is_binomial = options.transform == "logit" and options.effective_size is not None
    for name, is_given in {
        "neighbours=": options.time is not None and options.neighbours is not None,
        "x_variance=": options.x_variance is not None,
        "fit_on=": options.fit_on is not None,
        "transform='logit' and effective_size=": is_binomial,
    }.items():
        if is_given:
            raise SurveyError(f"{asked} cannot be combined with {name}. Leave one of them out.")
    check_option(f"With {asked}, method", options.method, (None, "reml", "ml"))
    check_option(f"With {asked}, mse", options.mse, (None, "analytic", "bootstrap"))
    if options.time is None:
        return options.area
    area, time = as_names(options.area, columns.frame), as_names(options.time, columns.frame)
    if not area or len(time) != 1 or time[0] in area:
        raise SurveyError("time= names one column, and needs area= to name the areas by others.")
    columns.require_key(time, None, "Every row needs its time.")
    return [*area, *time]


def correlated_fit(
    areas: Areas, direct: DirectEstimates, terms: Terms, *, formula: str, options: FayHerriotOptions
) -> CorrelatedFit:
    """Fit in standard units, on orthogonal covariates, and in the order that the effects need."""
    data = to_model_scale(direct, options.transform, areas)
    is_sampled = ~np.isnan(data.variances)
    covariates, count = areas.covariates(terms, is_sampled), int(is_sampled.sum())
    n_terms = covariates.matrix.shape[1]
    if count < n_terms + 3:
        raise SurveyError(
            f"This model needs {n_terms + 3} direct estimates, and there are {count}. Drop terms."
        )
    orthonormal = Basis.orthonormal_in(covariates.matrix, is_sampled)
    x, basis = orthonormal.columns, np.linalg.inv(orthonormal.triangle)
    start = np.where(is_sampled, data.values, 0) @ x
    y = np.where(is_sampled, data.values - x @ start, 0)
    unit = np.sqrt(max(y @ y / count, np.nanmedian(data.variances)))

    order, effects = _ordered_effects(areas, x, data.variances / unit**2, options)
    back = np.argsort(order)
    ordered = take(x, order) if options.time is not None else dense_rows(x, order)
    model = CorrelatedModel(effects, ordered, y[order] / unit, options.method != "ml")
    fit = _maximum(model, options)
    shrinkage = effects.shrinkage(fit.theta)
    scaled = _with_errors(model, fit, shrinkage.g1, areas, order=order, options=options)
    offset = x @ start
    modelled = AreaEstimates(
        estimate=offset + unit * scaled.estimate[back],
        mse=unit**2 * scaled.mse[back],
        ci_low=offset + unit * scaled.ci_low[back],
        ci_high=offset + unit * scaled.ci_high[back],
    )
    estimates = from_model_scale(modelled, options.transform, g1=unit**2 * shrinkage.g1[back])
    beta = start + unit * fit.beta
    total_variances = unit**2 * effects.variances(fit.theta)[back] + data.variances
    compared = Comparison(
        direct=direct.values, sampling_variance=direct.variances, modelled=estimates
    )
    if options.effective_size is None:
        warn_of_dependence(
            areas.columns,
            sampling_error_column(options.sampling_variance, options.se),
            compared,
            model_variances=data.variances,
            statistic=partial(_added_covariate_z, model, fit, order),
            transform=options.transform,
        )
    llf = float(-(fit.deviance + count * np.log(2 * np.pi * unit**2)) / 2)
    return CorrelatedFit(
        nobs=count,
        llf=llf + log_jacobian(direct, options.transform, is_sampled),
        sigma2=float(unit**2 * fit.theta[0]),
        time_sigma2=None if options.time is None else float(unit**2 * fit.theta[1]),
        rho=float(fit.theta[-1]),
        method=options.method_or_default,
        _coefficients=Coefficients(
            names=covariates.encoder.names,
            values=basis @ beta,
            covariance=unit**2 * basis @ fit.covariance @ basis.T,
            conf_level=options.conf_level,
        ),
        _omitted=covariates.encoder.omitted,
        _estimates=areas.table(
            direct=direct.values, **estimates.columns(), gamma=shrinkage.gamma[back]
        ),
        _checks=AreaChecks.of(
            compared,
            residuals=(data.values - x @ beta) / np.sqrt(total_variances),
            on_model_scale=Comparison(
                direct=data.values, sampling_variance=data.variances, modelled=modelled
            ),
        ),
        _formula=formula,
        _mse_method=options.mse_or_default,
        _encoder=covariates.encoder,
        _x_variance=None,
        _transform=options.transform,
    )


def _added_covariate_z(
    model: CorrelatedModel, fit: Solution, order: Ints, covariate: Floats
) -> float:
    solved = model.effects.solve(fit.theta, model.x, covariate[order])
    return added_covariate_z(
        covariate[order],
        solved.weighted,
        x=model.x,
        information=solved.gram,
        residuals=model.y - model.x @ fit.beta,
    )


def _ordered_effects(
    areas: Areas, x: Matrix, psi: Floats, options: FayHerriotOptions
) -> tuple[Ints, Effects]:
    if options.time is not None:
        *area, time = areas.labels.columns
        panel = Panel.read(areas.columns, area, time)
        effects = TemporalEffects(panel, psi[panel.order], options.sampling_correlation)
        effects.require_lasting_effect(take(x, panel.order))
        return panel.order, effects
    adjacency = read_adjacency(options.neighbours, areas)
    if not adjacency.sum(axis=1)[~np.isnan(psi)].any():
        raise SurveyError(
            "No area with a direct estimate has a neighbour, so rho cannot be estimated. Leave "
            "neighbours= out."
        )
    order = banded_order(adjacency, areas)
    return order, SpatialEffects(adjacency[order][:, order], psi[order])


def _maximum(model: CorrelatedModel, options: FayHerriotOptions) -> Solution:
    found = model.maximum()
    theta = found.solution.theta
    if not found.has_converged:
        warn("The variances and rho did not converge. Check the sampling variances for outliers.")
    if theta[-2] == 0:
        name = "sigma2" if options.time is None else "time_sigma2"
        warn(
            f"The variance {name} is estimated as 0, so rho has no meaning and is reported as 0. "
            "MSEs may be too small, and intervals too short."
        )
    elif theta[-1] in (model.effects.lowest_rho, RHO_LIMIT):
        warn(
            f"rho is estimated at its limit of {theta[-1]:g}, where the analytic MSE takes it as "
            "known. A trend that the formula lacks can cause this. Add it, or use mse='bootstrap'."
        )
    elif theta[0] == 0:
        warn("The area variance sigma2 is estimated as 0, so no part of an area's effect lasts.")
    return found.solution


def _with_errors(
    model: CorrelatedModel,
    fit: Solution,
    g1: Floats,
    areas: Areas,
    *,
    order: Ints,
    options: FayHerriotOptions,
) -> AreaEstimates:
    """The estimates with their MSEs and intervals, in the model's order and units."""
    simulator, drawn = CorrelatedSimulator(model, fit.theta, options.ci == "bootstrap"), None
    if options.ci == "bootstrap":
        drawn = bootstrap_estimates(
            simulator,
            fit.estimate,
            g1 + fit.g2,
            n_replicates=options.n_replicates,
            seed=options.seed,
            conf_level=options.conf_level,
        )
    if options.mse_or_default == "analytic":
        terms = analytic_mse(model, fit, g1)
        mse = replace(terms, floor=fit.g2).positive(areas.labels.iloc[order])
    elif drawn is not None:
        mse = drawn.mse
    else:
        mse = bootstrap_mse(simulator, n_replicates=options.n_replicates, seed=options.seed)
    if simulator.n_unconverged:
        warn(f"{simulator.n_unconverged} of the bootstrap's fits did not converge, and are kept.")
    normal = AreaEstimates.with_normal_interval(fit.estimate, mse, options.conf_level)
    return normal if drawn is None else with_limits(normal, np.array([drawn.ci_low, drawn.ci_high]))
