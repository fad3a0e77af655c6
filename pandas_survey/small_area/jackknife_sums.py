"""How the jackknife's refits change each area's prediction, summed over the refits."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.frame.progress import progress
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.matrices import dense_rows
from pandas_survey.small_area.model import AreaData, Parameters, best_prediction
from pandas_survey.small_area.weight_series import PowerSeries, VarianceShifts

_HELD_AT_ONCE = 100_000  # fits × areas, which keeps the tables in the cache
_PRODUCTS_PER_PREDICTION = 100  # multiplications in a matrix product that take as long as one


@dataclass(frozen=True)
class PredictionChanges:
    g1: Floats  # (areas,) Σ(g₁₍ⱼ₎ − g₁)
    squares: Floats  # (areas,) Σ(θ₍ⱼ₎ − θ)²


def prediction_changes(data: AreaData, fit: Parameters, refits: Parameters) -> PredictionChanges:
    """Sum by series over the refits that lie near the fit, and one by one over the others."""
    if data.errors.with_response is not None:
        return _one_by_one(data, fit, refits)
    variances = VarianceShifts(data, fit)
    shifts = variances.of(refits)
    series = PowerSeries.cheapest_for(shifts)
    is_near = series.reaches(shifts)
    n_moments = len(series.terms) * (shifts.shape[1] + fit.beta.shape[1]) ** 2
    if n_moments > _PRODUCTS_PER_PREDICTION * is_near.sum():
        return _one_by_one(data, fit, refits)
    near = _by_series(data, fit, refits.take(is_near), variances, series)
    far = _one_by_one(data, fit, refits.take(~is_near))
    return PredictionChanges(near.g1 + far.g1, near.squares + far.squares)


def _one_by_one(data: AreaData, fit: Parameters, refits: Parameters) -> PredictionChanges:
    full = best_prediction(data, fit)
    g1, squares = np.zeros(len(data)), np.zeros(len(data))
    for span in progress(spans(len(refits.beta), max(_HELD_AT_ONCE // len(data), 1)), "jackknife"):
        replicates = best_prediction(data, refits.take(span))
        g1 += (replicates.g1 - full.g1).sum(axis=0)
        squares += ((replicates.estimate - full.estimate) ** 2).sum(axis=0)
    return PredictionChanges(g1, squares)


def _by_series(
    data: AreaData,
    fit: Parameters,
    refits: Parameters,
    variances: VarianceShifts,
    series: PowerSeries,
) -> PredictionChanges:
    """With B = ψ/V and the residual e, g₁ moves by ψBu/(1 + u), and θ by B(ue + x′Δβ)/(1 + u)."""
    shifts = variances.of(refits)
    residuals = data.direct - data.covariates @ fit.beta[0]
    # ue + x′Δβ is a row of `by_area` times one of `by_refit`. An orthonormal basis keeps the
    # digits of its square when the covariates are nearly collinear.
    by_refit, triangle = np.linalg.qr(np.hstack([shifts, refits.beta - fit.beta]))
    from_variances = variances.loadings * residuals[:, None]
    n_products = by_refit.shape[1] ** 2
    step = series.rows_at_once(n_products)

    totals, moments = np.zeros(len(series.terms)), np.zeros((len(series.terms), n_products))
    for span in progress(spans(len(shifts), step), "jackknife"):
        monomials = series.monomials(shifts[span])
        totals += monomials.sum(axis=1)
        moments += monomials @ _outer_products(by_refit[span])
    totals *= -series.coefficients * (series.degrees > 0)  # u/(1 + u) = 1 − 1/(1 + u)
    moments *= (series.coefficients * (series.degrees + 1))[:, None]  # 1/(1 + u)²

    g1, squares = np.empty(len(data)), np.empty(len(data))
    for span in progress(spans(len(data), step), "jackknife"):
        monomials = series.monomials(variances.loadings[span])
        g1[span] = totals @ monomials
        by_area = np.hstack([from_variances[span], dense_rows(data.covariates, span)]) @ triangle.T
        squares[span] = np.einsum("ij,ij->i", monomials.T @ moments, _outer_products(by_area))
    shrinkage = data.sampling_variance * variances.weights
    return PredictionChanges(g1 * data.sampling_variance * shrinkage, squares * shrinkage**2)


def _outer_products(rows: Floats) -> Floats:
    return (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)
