"""`nested_error()`: from its arguments to its result."""

import numpy as np
import pandas as pd
from scipy import special

from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import as_names, one_name
from pandas_survey.frame.numbers import rows_named
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.checks import AreaChecks, Comparison
from pandas_survey.small_area.estimates import AreaEstimates
from pandas_survey.small_area.units.agreement import warn_of_other_units
from pandas_survey.small_area.units.assumptions import warn_of_clusters, warn_of_two_values
from pandas_survey.small_area.units.census import Census
from pandas_survey.small_area.units.intervals import estimates_of
from pandas_survey.small_area.units.model import Prediction, UnitModel
from pandas_survey.small_area.units.options import NestedErrorOptions
from pandas_survey.small_area.units.population import Population
from pandas_survey.small_area.units.predictor import Predictor
from pandas_survey.small_area.units.result import NestedErrorFit
from pandas_survey.small_area.units.sample import Sample, read_sample, uncentring
from pandas_survey.small_area.units.transforms import PowerProfile, Scale, UnitValue

_RESULT_COLUMNS = (
    "variable direct estimate mse se ci_low ci_high cv gamma residual direct_cv cv_gain"
)
_MOST_MASS_OUT_OF_RANGE = 0.01
_LEAST_POWERED = 1e-9  # the transform takes 1 from y^power


def nested_error(
    columns: Columns, formula: str, frame: pd.DataFrame, options: NestedErrorOptions
) -> NestedErrorFit:
    """Fit the model to the sample, and predict every area of the population `frame`."""
    options.check()
    area = as_names(options.area, columns.frame)
    if not area:
        raise SurveyError("area= names no column. Give the column that both frames label areas by.")
    if clashing := [name for name in area if name in _RESULT_COLUMNS.split()]:
        raise SurveyError(
            f"The area column {listed(clashing)} has the same name as a column of the results. "
            "Rename the area column."
        )
    sample = read_sample(columns, formula, area, weighted=options.weighted)
    population = Population(frame, area, sample)
    n_areas = len(population.labels)
    require_memory(8.0 * n_areas * sample.x.shape[1], "The areas' means", "Use fewer terms.")
    model = UnitModel(sample.x, population.sample_areas, n_areas, sample.weights)
    scale = _scale(columns, sample, model, options)
    transformed = scale.forward(sample.y)
    maximum = model.reml.maximum(transformed)
    fitted = model.given(transformed, maximum.variances)

    if (size := one_name(options.size, frame)) is None:
        population.check_is_census()
        census = Census.read(population, fitted, float(transformed.mean()))
        sizes, means, fractions = 1.0 * census.sizes, census.covariate_means(), np.zeros(n_areas)
        _warn_of_mass_out_of_range(census, fitted, scale)
    else:
        census, sizes, means = None, population.sizes(size), population.means(columns)
        fractions = model.counts / sizes
    warn_of_other_units(sample, columns, Columns(frame))
    warn_of_two_values(sample)
    residuals, units = transformed - sample.x @ fitted.beta, Columns(frame) if census else None
    warn_of_clusters(sample, residuals, columns, area=area, census=units)
    if fitted.variances.area == 0:
        warn(
            "The area variance sigma2 is estimated as 0, so the covariates are taken to explain "
            "the areas fully, and MSEs may be too small."
        )
    predictor = Predictor(
        model=model,
        fitted=fitted,
        scale=scale,
        y=sample.y,
        labels=population.labels,
        means=means,
        sizes=sizes,
        fractions=fractions,
        census=census,
        options=options,
        seed=np.random.SeedSequence(options.seed).generate_state(1).item(),
    )
    estimates = estimates_of(predictor, UnitValue(scale) if options.transform else None)
    names = sample.encoder.names
    to_given = uncentring(names, sample.centre)
    return NestedErrorFit(
        nobs=len(sample.y),
        llf=maximum.llf + scale.log_jacobian(sample.y),
        method="reml",
        sigma2=fitted.variances.area,
        unit_variance=fitted.variances.unit,
        power=scale.power,
        _coefficients=Coefficients(
            names=names,
            values=to_given @ fitted.beta,
            covariance=to_given @ model.covariance(fitted) @ to_given.T,
            conf_level=options.conf_level,
            to_written=sample.encoder.to_written,
        ),
        _omitted=sample.encoder.omitted,
        _estimates=predictor.table(predictor.direct(sample.y), estimates),
        _checks=_checks(predictor, estimates),
        _transform="log" if scale.least_value >= 0 else None,  # benchmark() reads only the range
        _formula=formula,
        _incomplete=sample.incomplete,
        _predictor=predictor,
    )


def _scale(
    columns: Columns, sample: Sample, model: UnitModel, options: NestedErrorOptions
) -> Scale:
    if options.transform is None:
        return Scale()
    shifted = sample.y + options.shift
    if (shifted <= 0).any():
        rows = np.isin(np.arange(len(columns)), sample.rows[shifted <= 0])
        raise SurveyError(
            f"transform={options.transform!r} needs {sample.response!r} plus shift= to be above 0, "
            f"and it is not in {rows_named(columns.frame, rows)}. Give a shift= well above "
            f"{0.0 - sample.y.min():g}."
        )
    power = 0.0 if options.transform == "log" else options.power
    if power is None:
        has_intercept = "Intercept" in sample.encoder.names
        power = PowerProfile(model.reml, shifted, has_intercept=has_intercept).best()
    if power and np.median(shifted) ** power < _LEAST_POWERED:
        raise SurveyError(
            f"{sample.response!r} is so small that its Box-Cox transform with the power "
            f"{power:.3g} would lose its digits. Multiply it by a power of 10."
        )
    return Scale(float(power), float(options.shift))


def _warn_of_mass_out_of_range(census: Census, fitted: Prediction, scale: Scale) -> None:
    if not scale.power:
        return
    centres = census.in_cells(fitted.beta) + fitted.effects[census.cell_areas]
    below = special.ndtr((scale.least_transformed - centres) / fitted.unit_sd[census.cell_areas])
    if (mass := np.average(below, weights=census.cell_sizes)) > _MOST_MASS_OUT_OF_RANGE:
        warn(
            f"The model puts {mass:.1%} of the census below the range of the Box-Cox transform, "
            f"and these units are given the value {scale.least_value:g}. Estimates of the lower "
            "tail may be biased. Try a larger shift=, or transform='log'."
        )


def _checks(predictor: Predictor, estimates: AreaEstimates) -> AreaChecks:
    """Brown's test pools the variance within areas, since one area's own is too unsteady."""
    model, fitted, y = predictor.model, predictor.fitted, predictor.y
    delta = np.where(model.counts > 0, model.delta, np.nan)
    transformed = predictor.scale.forward(y)
    squares = np.bincount(model.areas, (model.shares * _deviations(model, y)) ** 2, len(delta))
    direct_variance = squares * model.counts / np.where(model.counts > 1, model.counts - 1, np.nan)
    within = model.mean_of(_deviations(model, transformed) ** 2)
    pooled = (within * model.counts).sum() / ((1 - model.delta) * model.counts).sum()
    linear = AreaEstimates.with_normal_interval(
        predictor.linear_means(), predictor.prasad_rao_mse(), predictor.options.conf_level
    )
    return AreaChecks.of(
        Comparison(
            direct=predictor.direct(y), sampling_variance=direct_variance, modelled=estimates
        ),
        residuals=fitted.residuals / np.sqrt(fitted.variances.area + fitted.variances.unit * delta),
        on_model_scale=Comparison(
            direct=predictor.direct(transformed), sampling_variance=pooled * delta, modelled=linear
        ),
    )


def _deviations(model: UnitModel, values: Floats) -> Floats:
    return values - model.mean_of(values)[model.areas]
