"""`fay_herriot(transform="logit", effective_size=)`: from its arguments to its result."""

from dataclasses import replace

import numpy as np

from pandas_survey.errors import SurveyError, check_option, warn
from pandas_survey.frame.terms import Terms
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.kernels.types import Ints
from pandas_survey.small_area.areas import Areas
from pandas_survey.small_area.basis import Basis
from pandas_survey.small_area.binomial.likelihood import BinomialEstimator
from pandas_survey.small_area.binomial.model import BinomialModel
from pandas_survey.small_area.binomial.posterior import Counts, Posterior
from pandas_survey.small_area.binomial.prediction import BinomialPrediction
from pandas_survey.small_area.binomial.result import BinomialFit
from pandas_survey.small_area.binomial.separation import separated_areas
from pandas_survey.small_area.checks import AreaChecks, Comparison
from pandas_survey.small_area.estimates import AreaEstimates
from pandas_survey.small_area.matrices import Matrix, take
from pandas_survey.small_area.options import FayHerriotOptions
from pandas_survey.small_area.scales import DirectEstimates

_OPTIONS = (
    "effective_size",
    "area",
    "method",
    "mse",
    "ci",
    "transform",
    "n_replicates",
    "seed",
    "conf_level",
)
_IN_THIS_MODEL = "With transform='logit' and effective_size=,"


def binomial_fit(
    areas: Areas, direct: DirectEstimates, terms: Terms, *, formula: str, options: FayHerriotOptions
) -> BinomialFit:
    """Fit the model on the areas with a direct estimate, and predict them all."""
    _check_options(options)
    if options.seed is None:  # so that a fit always gives the same predictions
        options = replace(options, seed=int(np.random.default_rng().integers(2**32)))
    counts = _read_counts(direct, areas)
    is_sampled = counts.sizes > 0
    covariates = areas.covariates(terms, is_sampled)
    basis = Basis.orthonormal_in(covariates.matrix, is_sampled)
    x, to_basis = basis.columns, np.linalg.inv(basis.triangle)
    method = options.method or "adjusted_reml"  # with few cases, the others often give σ² = 0
    estimator = BinomialEstimator(take(x, is_sampled), counts.take(is_sampled), method)
    _require_finite_estimate(estimator, areas, np.flatnonzero(is_sampled))
    parameters = estimator.fit()
    if parameters.sigma2 == 0:
        warn(
            "The area variance sigma2 is estimated as 0, so the model is taken to explain the "
            "areas fully, and MSEs may be too small. method='adjusted_reml' gives a positive "
            "estimate."
        )
    model = BinomialModel(estimator, parameters, options)
    prediction = BinomialPrediction.of(x, counts, parameters)
    estimates = model.estimates(x, counts.sizes, prediction)
    return BinomialFit(
        nobs=int(is_sampled.sum()),
        llf=parameters.log_likelihood + estimator.counts.saturated_log_likelihood(),
        sigma2=parameters.sigma2,
        method=method,
        _coefficients=Coefficients(
            names=covariates.encoder.names,
            values=to_basis @ parameters.beta,
            covariance=to_basis @ parameters.covariance @ to_basis.T,
            conf_level=options.conf_level,
        ),
        _omitted=covariates.encoder.omitted,
        _estimates=areas.table(direct=direct.values, **estimates.columns(), gamma=prediction.gamma),
        _checks=_checks(direct, estimates, model, x),
        _formula=formula,
        _mse_method=options.mse_or_default,
        _encoder=covariates.encoder,
        _x_variance=None,
        _transform="logit",
        _binomial=model,
        _to_basis=to_basis,
    )


def _check_options(options: FayHerriotOptions) -> None:
    for name, value in vars(options).items():
        if name not in _OPTIONS and value is not None:
            raise SurveyError(
                f"{_IN_THIS_MODEL} {name}= is not available. Leave it out, or give "
                "sampling_variance= in place of effective_size=."
            )
    check_option(f"{_IN_THIS_MODEL} method", options.method, (None, "reml", "ml", "adjusted_reml"))
    check_option(f"{_IN_THIS_MODEL} mse", options.mse, (None, "analytic", "bootstrap"))


def _read_counts(direct: DirectEstimates, areas: Areas) -> Counts:
    y, sizes = direct.values, direct.effective_sizes
    assert sizes is not None
    if (outside := (y < -1e-12) | (y > 1 + 1e-12)).any():
        raise SurveyError(
            f"The direct estimate of {areas.named(outside)} is not a proportion. Direct estimates "
            "must be from 0 to 1: divide counts by their sample sizes, and percentages by 100."
        )
    # A weighted mean of ones can miss 1 by rounding, which would hide a separation.
    y = np.where(y > 1 - 1e-15, 1.0, np.maximum(np.nan_to_num(y), 0))
    return Counts(y, np.nan_to_num(sizes))


def _require_finite_estimate(estimator: BinomialEstimator, areas: Areas, rows: Ints) -> None:
    """`rows` are the positions of the sampled areas among all."""
    y, n = estimator.counts.proportions, estimator.counts.sizes
    if (y == 0).all() or (y == 1).all():
        raise SurveyError(
            f"Every direct estimate is {y[0]:g}, so the binomial model has no finite estimate. "
            "Check the response, or give an upper or lower limit for all areas together."
        )
    if (separated := separated_areas(estimator.x, estimator.counts)).any():
        named = areas.named(rows[separated])
        raise SurveyError(
            f"The covariates predict the direct estimates of 0 or 1 in {named} "
            "perfectly (separation), so the coefficients have no finite estimate. Merge a category "
            "that has no cases with another, or use fewer terms."
        )
    if np.isin(y, (0, 1)).all() and (n <= 1).all():
        raise SurveyError(
            "Every direct estimate is 0 or 1 from an effective size of 1 or less, so the area "
            "variance sigma2 cannot be told from sampling error. Merge areas."
        )
    needed = estimator.x.shape[1] + 3
    if estimator.method == "adjusted_reml" and len(y) < needed:
        raise SurveyError(
            "method='adjusted_reml' needs more areas, or fewer terms, to have a maximum. This "
            f"model needs {needed} areas with a direct estimate, and there are {len(y)}. "
            "Otherwise use method='reml'."
        )


def _checks(
    direct: DirectEstimates, estimates: AreaEstimates, model: BinomialModel, x: Matrix
) -> AreaChecks:
    """Pearson's residuals about the mean with no sample, and Brown's test at the fitted p."""
    y, n, zeros = direct.values, direct.effective_sizes, np.zeros(len(x))
    assert n is not None
    parameters, p = model.parameters, estimates.estimate
    prior = Posterior(Counts(zeros, zeros), x @ parameters.beta, parameters.sigma2).proportion()
    # The mean's derivative in η is the mean of p(1 − p).
    variance = np.maximum(prior.variance + prior.by_eta / n, 1e-300)
    return AreaChecks.of(
        Comparison(direct=y, sampling_variance=direct.variances, modelled=estimates),
        residuals=(y - prior.mean) / np.sqrt(variance),
        on_model_scale=Comparison(direct=y, sampling_variance=p * (1 - p) / n, modelled=estimates),
    )
