"""The second-order MSE, g₁ + g₂ + 2g₃ − g₄, with a term for the bias of maximum likelihood."""

import numpy as np

from pandas_survey.errors import warn
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.correlated.model import RHO_LIMIT, CorrelatedModel, Solution
from pandas_survey.small_area.estimates import BiasCorrectedMse

_LARGEST_ADDITION = 2  # as a multiple of g₁ + g₂


def analytic_mse(model: CorrelatedModel, fit: Solution, g1: Floats) -> BiasCorrectedMse:
    """A ρ that is at its limit, or that has no effects to correlate, is taken as known."""
    terms = model.effects.mse_terms(fit.theta, model.x, fit.covariance)
    is_free = fit.theta[-2] > 0 and model.effects.lowest_rho < fit.theta[-1] < RHO_LIMIT
    free = slice(None if is_free else -1)
    information, spread = terms.information[free, free], np.zeros_like(terms.information)
    units = np.sqrt(np.outer(np.diag(information), np.diag(information)))
    spread[free, free] = np.linalg.pinv(information / units, hermitian=True) / units
    g3 = np.tensordot(spread, terms.g3)
    correction = g3 - np.sum(spread[:, :, None] * terms.curvature, axis=(0, 1)) / 2
    if not model.is_reml:
        correction -= spread @ terms.ml_score_bias @ terms.g1_gradient
    plain = g1 + fit.g2 + g3
    # The expansion has failed if the terms that should be small outweigh the leading ones.
    addition = np.median((g3 + correction) / (g1 + fit.g2))
    if is_free and (spread[-1, -1] > 1 or addition > _LARGEST_ADDITION):
        warn(
            "The data say too little about rho and the variances for the analytic MSE to be "
            "reliable. Use mse='bootstrap'."
        )
    return BiasCorrectedMse(corrected=plain + correction, uncorrected=plain)
