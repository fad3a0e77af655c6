"""The last step of every regression: from influence values and refits to guarded coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pandas_survey.errors import SurveyError, warn
from pandas_survey.fitting.newton import is_positive_definite
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.inference.blind_spots import BlindSpots, carried
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.inference.few_psus import warn_of_few_psus
from pandas_survey.inference.lone_groups import (
    terms_of,
    warn_of_lone_categories,
    with_lone_category,
)
from pandas_survey.inference.model_sample import ModelSample
from pandas_survey.inference.sandwich import design_variance, on_the_same_rows
from pandas_survey.kernels.types import Floats, Sparse
from pandas_survey.variance.bell_mccaffrey import Correction, check_correctable
from pandas_survey.variance.replicate_formula import NO_CORRECTION
from pandas_survey.variance.result import blanked
from pandas_survey.variance.unit_information import RowInformation

_SUSPICIOUS = 0.2  # a design effect, in any direction, that makes categories' PSUs worth counting


@dataclass(frozen=True, kw_only=True)
class WeightedFit:
    """A model's p parameters, and how they move with the weights."""

    names: Sequence[str]
    params: Floats  # (p,)
    # A part's (rows, K), with entries in just the rows used. Times `bread`, the influence values.
    scores: Callable[[Columns], Sparse]
    bread: Floats  # (K, p)
    refits: Floats | None  # (replicates, p), NaN where there is no fit; None under Taylor
    simple_covariance: Floats  # (p, p), roughly that of a simple random sample
    uncentring: Floats  # (p, p): the coefficients to report are uncentring · params
    information: RowInformation | None = None  # for Bell and McCaffrey's errors

    def deviations(self) -> Floats:
        assert self.refits is not None
        return self.refits - self.params


def guarded_coefficients(
    sample: ModelSample,
    fit: WeightedFit,
    conf_level: float,
    *,
    dof: float | None = None,
    uncounted: int = 0,
    lone: Sequence[Name] | None = None,
) -> Coefficients:
    """The coefficients with their design-based covariance, on `dof` or the design's + 1 − p.

    A model in one PSU is refused, and so is one that most replicates cannot fit. A standard error
    that is 0 only because the design cannot see it becomes NaN, with a warning. The default `dof`
    leaves `uncounted` of the parameters out of p. `lone` names the predictors with a category in
    one PSU, if the model has looked for them itself.
    """
    source, design, count = sample.source, sample.design, len(fit.names)
    if sample.is_corrected:
        if fit.information is None:
            raise SurveyError(NO_CORRECTION)
        check_correctable(source, design, width=count)
    linear = on_the_same_rows(fit.scores, fit.bread)
    variance = design_variance(
        source, design, "replicates" if sample.by_replicates else "taylor", linear, fit.deviations
    )
    assert variance.covariance is not None
    covariance, design_dof, correction = variance.covariance, float(variance.dof[0]), None
    if sample.is_corrected and fit.information:
        correction = Correction.of(source, design, linear, fit.information, variance)
        covariance = covariance + correction.added(np.eye(count))
        correction = correction.transformed(fit.uncentring)
    term_dof = correction.dof(np.eye(count)) if correction and dof is None else None
    if term_dof is not None:
        dof = term_dof.min()
    residual_dof = design_dof + 1 - count
    dof = residual_dof + uncounted if dof is None else float(dof)
    if dof <= 0:
        other = (
            f", or pass dof={design_dof:g} if the predictors vary within PSUs"
            if design_dof > 0
            else ""
        )
        warn(
            f"{count} coefficients leave none of the design's {design_dof:g} degrees of freedom, "
            f"so there are no p-values or intervals. Use fewer terms{other}."
        )
    spots = _blind_spots(sample, fit, covariance, residual_dof)
    if lone is None:
        lone = _lone_predictors(sample, fit, covariance, spots, has_dof=residual_dof > 0)
    lone_terms = [term for name in lone for term in terms_of(sample, name)]
    covariance = carried(fit.uncentring, covariance)
    if spots:
        covariance = blanked(covariance, spots.has_false_zero)
    values = fit.uncentring @ fit.params
    # Where a category lies in one PSU, a warning has given that graver cause.
    if fit.information and spots and not (correction or lone or spots.unseen.any()):
        warn_of_few_psus(
            source,
            design,
            linear,
            variance,
            fit.information,
            names=fit.names,
            slopes=fit.simple_covariance @ fit.uncentring.T,
            dof=dof,
            has_error=~spots.has_false_zero,
        )
    return Coefficients(
        fit.names,
        values,
        covariance,
        dof,
        conf_level,
        spots,
        design_dof,
        lone_terms=lone_terms,
        correction=correction,
        term_dof=term_dof,
    )


def _lone_predictors(
    sample: ModelSample,
    fit: WeightedFit,
    covariance: Floats,
    spots: BlindSpots | None,
    *,
    has_dof: bool,
) -> list[Name]:
    """The predictors with a category in one PSU. It warns unless the blind spots have done so.

    After calibration such a category's variance is far too small, but it is not 0.
    """
    if spots is None or not isinstance(sample.source, Columns):
        return []
    if is_positive_definite(covariance - _SUSPICIOUS * fit.simple_covariance):
        return []
    lone = with_lone_category(sample, sample.rows.used(sample.source), only_terms=True)
    if has_dof and not spots.unseen.any() and not spots.has_false_zero.any():
        warn_of_lone_categories(lone)
    return lone


def _blind_spots(
    sample: ModelSample, fit: WeightedFit, covariance: Floats, dof: float
) -> BlindSpots | None:
    if not sample.design.declared or not fit.simple_covariance.any():
        return None
    count = len(fit.names)
    if sample.nobs <= count:  # a saturated model has no residuals, so its covariance is rounding
        covariance = covariance * 0  # NaN stays NaN
    has_dof = dof > 0 and (fit.refits is None or len(fit.refits) > count)
    spots = BlindSpots.of(covariance, fit.simple_covariance, fit.names, has_dof=has_dof)
    return spots.transformed(fit.uncentring)
