"""Survey-weighted generalised linear models."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pandas_survey.errors import check_fraction, check_test_dof
from pandas_survey.fitting.families import family_of
from pandas_survey.fitting.glm_likelihood import GlmLikelihood, Rows
from pandas_survey.fitting.glm_scores import GlmScores
from pandas_survey.fitting.weighted_glm import Solution, WeightedGLM
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import Where
from pandas_survey.inference.blind_spots import carried
from pandas_survey.inference.model_sample import ModelSample, RowChoice, model_sample
from pandas_survey.inference.model_variance import WeightedFit, guarded_coefficients
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.regression.fitted_rows import FittedRows
from pandas_survey.regression.result import GlmFit
from pandas_survey.regression.specification import Specification
from pandas_survey.variance.replicate_formula import VarianceMethod
from pandas_survey.variance.unit_information import RowInformation


def glm(
    source: Source,
    formula: str,
    *,
    family: str,
    link: str | None,
    where: Where,
    offset: Name | None,
    variance: VarianceMethod | None,
    conf_level: float,
    dof: float | None = None,
) -> GlmFit:
    """The steps of `fit_model`, around a fit that adds over partitions and batches replicates."""
    check_fraction("conf_level", conf_level)
    check_test_dof(dof)
    glm_family = family_of(family, link)
    sample = model_sample(source, formula, where=where, variance=variance, offset=offset)
    specification = Specification(glm_family, sample.rows.variables, sample.encoder)
    model = _model(sample, specification)
    if not (aliases := model.aliases()).keep.all():
        specification = replace(specification, encoder=sample.encoder.omitting(aliases))
        model = _model(sample, specification)
    solution = model.fit()
    fit = _weighted_fit(model, solution, specification, by_replicates=sample.by_replicates)
    coefficients = guarded_coefficients(sample, fit, conf_level, dof=dof)
    fitted_rows = None
    if isinstance(sample.source, Columns):
        rows = model.likelihood.rows(sample.source)
        fitted_rows = FittedRows.of(sample.source, sample.rows, rows, coefficients.values)
    return GlmFit(
        _title="Survey-weighted generalised linear model",
        _formula=formula,
        _encoder=specification.encoder,
        _coefficients=coefficients,
        _omitted=specification.encoder.omitted,
        _refits=None if fit.refits is None else fit.refits @ fit.uncentring.T,
        _incomplete=sample.incomplete,
        _specification=specification,
        _fitted_rows=fitted_rows,
        _inverse_information=carried(fit.uncentring, solution.bread),
        nobs=sample.nobs,
        llf=_log_likelihood(model.likelihood, fit.params),
    )


@dataclass(frozen=True, eq=False)
class _RowReader:
    """Builds a part's model matrix once, for all the passes of a fit."""

    choice: RowChoice
    specification: Specification
    matrix: ModelMatrix | None  # of a frame in memory

    def __call__(self, columns: Columns) -> Rows:
        return columns.once(self, functools.partial(self._read, columns))

    def _read(self, columns: Columns) -> Rows:
        return self.specification.rows_to_fit(columns, self.choice.used(columns), self.matrix)


def _model(sample: ModelSample, specification: Specification) -> WeightedGLM:
    matrix, aliases = sample.matrix, specification.encoder.aliases
    if matrix is not None and aliases is not None:
        matrix = matrix.select(aliases.keep)
    rows = _RowReader(sample.rows, specification, matrix)
    names = specification.encoder.names
    return WeightedGLM(sample.source, sample.design, rows, names, specification.family)


def _weighted_fit(
    model: WeightedGLM, solution: Solution, specification: Specification, *, by_replicates: bool
) -> WeightedFit:
    return WeightedFit(
        names=model.names,
        params=solution.params,
        scores=GlmScores(model.likelihood, solution.params),
        bread=specification.encoder.table @ solution.bread,
        refits=model.refit(solution) if by_replicates else None,
        simple_covariance=solution.bread * solution.dispersion.for_variance,
        uncentring=model.likelihood.uncentring,
        information=RowInformation(
            used=functools.partial(_used, model.likelihood),
            roots=[functools.partial(_information_root, model.likelihood, solution.params)],
            table=specification.encoder.table,
        ),
    )


def _used(likelihood: GlmLikelihood, columns: Columns) -> Mask:
    return likelihood.rows(columns).used


def _information_root(
    likelihood: GlmLikelihood, params: Floats, columns: Columns, rows: slice
) -> ModelMatrix:
    information = likelihood.row_terms(columns, params).information[rows]
    return likelihood.centred(columns).take(rows).scaled(np.sqrt(information))


def _log_likelihood(likelihood: GlmLikelihood, params: Floats) -> float:
    """The weighted pseudo-log-likelihood, with the dispersion at its moment estimate."""
    quasi, pearson, of_response = likelihood.source.add(_likelihood_totals, likelihood, params)
    family, total_weight = likelihood.family, likelihood.total_weight
    if not family.distribution.has_dispersion:
        return float(quasi + of_response)
    with np.errstate(all="ignore"):
        precision = total_weight / pearson  # 1/σ², or the gamma distribution's shape
        if family.name == "gaussian":
            return float(total_weight / 2 * (np.log(precision / (2 * np.pi)) - 1))
        constant = total_weight * (precision * np.log(precision) - special.gammaln(precision))
        return float(precision * quasi + (precision - 1) * of_response + constant)


def _likelihood_totals(columns: Columns, likelihood: GlmLikelihood, params: Floats) -> Floats:
    """The totals of the quasi-likelihood, Pearson's squares, and the density's term in y alone."""
    y, terms = likelihood.rows(columns).y, likelihood.row_terms(columns, params)
    if likelihood.family.name == "poisson":
        of_response = -special.gammaln(y + 1)
    elif likelihood.family.name == "gamma":
        of_response = np.log(y)
    else:
        of_response = np.zeros(len(y))
    with np.errstate(all="ignore"):
        weights = likelihood.weights(columns)
        return np.array([weights @ part for part in (terms.value, terms.pearson, of_response)])
