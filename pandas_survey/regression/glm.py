"""Survey-weighted generalised linear models."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from pandas_survey.design.checks import checked_design
from pandas_survey.design.description import Design
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError, check_fraction, warn
from pandas_survey.fitting.weighted_glm import Rows, WeightedGLM, family_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, one_name
from pandas_survey.frame.parsing import parse_formula
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import Where
from pandas_survey.inference.blind_spots import BlindSpots
from pandas_survey.inference.fit import Coefficients
from pandas_survey.inference.sandwich import design_covariance
from pandas_survey.kernels.sparse import from_dense
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.regression.result import GlmFit
from pandas_survey.regression.sample import FittedSample
from pandas_survey.regression.specification import Specification
from pandas_survey.variance.replicate_formula import VarianceMethod, uses_replicates
from pandas_survey.variance.result import blanked


def glm(
    source: Source,
    formula: str,
    family: str,
    link: str | None,
    where: Where,
    offset: Name | None,
    variance: VarianceMethod | None,
    conf_level: float,
) -> GlmFit:
    check_fraction("conf_level", conf_level)
    kind, design = family_of(family, link), checked_design(source)
    by_replicates = uses_replicates(design, variance)
    response, terms = parse_formula(formula, source.frame)
    offset, source = one_name(offset, source.frame), source.restricted(where)

    def inside(columns: Columns) -> Mask:
        weighted = current_weights(columns, design) != 0
        return weighted if columns.domain is None else weighted & columns.domain

    def used(columns: Columns) -> Mask:
        found = inside(columns) & terms.complete(columns) & response.complete(columns)
        return found if offset is None else found & ~np.isnan(columns.numbers(offset))

    wanted, nobs = source.add(lambda c: (int(inside(c).sum()), int(used(c).sum())))
    if not nobs:
        raise SurveyError(f"No weighted row of the domain has every variable of {formula!r}.")
    encoder = source.encoder(terms, used)
    if response.column is None and not isinstance(source, Columns):
        source.encoder(response, used)  # refuses a response that partitions cannot compute apart
    if not encoder.names:
        raise SurveyError(f"The formula {formula!r} has no terms. Add one, or the intercept.")
    specification = Specification(formula, kind, response, encoder, offset)
    model = _model(source, design, specification, used)
    if not (aliases := model.aliases()).keep.all():
        encoder = encoder.omitting(aliases)
        specification = replace(specification, encoder=encoder)
        model = _model(source, design, specification, used)
    rows = model.rows
    solution = model.fit()
    refits = model.refit() if by_replicates else np.zeros(0)
    covariance, design_dof = design_covariance(
        source,
        design,
        variance,
        lambda columns: from_dense(model.scores(columns), rows(columns).used),
        solution.bread,
        lambda: refits - solution.params,
    )
    dof = design_dof + 1 - len(encoder.names)
    if dof <= 0:
        warn(
            f"{len(encoder.names)} coefficients leave none of the design's {design_dof:g} degrees "
            "of freedom, so there are no p-values or intervals. Use fewer terms."
        )
    back, spots = model.uncentring, None
    if design.declared and solution.dispersion:
        simple = solution.bread * solution.dispersion
        seen = covariance * (nobs > len(encoder.names))  # a saturated model has no residuals
        has_dof = dof > 0 and not (by_replicates and len(refits) <= len(encoder.names))
        spots = BlindSpots.of(seen, simple, encoder.names, has_dof=has_dof).transformed(back)
    params, covariance = back @ solution.params, back @ covariance @ back.T
    if spots:
        covariance = blanked(covariance, spots.is_false_zero(np.eye(len(params))))
    sample = None
    if isinstance(source, Columns):
        sample = FittedSample.of(source, design, specification, rows(source), params)
    return GlmFit(
        _coefficients=Coefficients(encoder.names, params, covariance, dof, conf_level, spots),
        _omitted=encoder.omitted,
        nobs=nobs,
        llf=_log_likelihood(source, model),
        _specification=specification,
        _refits=refits @ back.T if by_replicates else None,
        _incomplete=wanted - nobs,
        _sample=sample,
    )


def _model(
    source: Source, design: Design, specification: Specification, used: Callable[[Columns], Mask]
) -> WeightedGLM:
    token = object()

    def rows(columns: Columns) -> Rows:
        return columns.once(token, lambda: specification.rows(columns, used(columns)))

    return WeightedGLM(source, design, rows, specification.encoder.names, specification.family)


def _log_likelihood(source: Source, model: WeightedGLM) -> float:
    """The weighted pseudo-log-likelihood, with the dispersion at its moment estimate."""

    def sums(columns: Columns) -> Floats:
        y, (value, slope, information) = model.rows(columns).y, model.row_terms(columns)
        constant = {"poisson": lambda: -special.gammaln(y + 1), "gamma": lambda: np.log(y)}
        own = constant.get(model.family.name, lambda: np.zeros(len(y)))()
        with np.errstate(all="ignore"):
            return np.stack([value, slope**2 / information, own]) @ model.weights(columns)

    value, pearson, own = source.add(sums)
    total = model.weight
    if model.family.name in ("binomial", "poisson"):
        return float(value + own)
    with np.errstate(all="ignore"):
        shape = total / pearson
        if model.family.name == "gaussian":
            return float(total / 2 * (np.log(shape / (2 * np.pi)) - 1))
        constant = total * (shape * np.log(shape) - special.gammaln(shape))
        return float(shape * value + (shape - 1) * own + constant)
