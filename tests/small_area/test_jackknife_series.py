"""The jackknife by series equals the jackknife that fits every subset from scratch."""

import numpy as np
import pytest

from pandas_survey.small_area.jackknife_sums import prediction_changes
from pandas_survey.small_area.measurement_error import ModifiedLeastSquares
from pandas_survey.small_area.model import AreaData, CovariateErrors, best_prediction
from pandas_survey.small_area.variance_component import ExactCovariateEstimator


@pytest.mark.parametrize("iterated", [True, False])
@pytest.mark.parametrize("n_noisy", [1, 2])
def test_series_equals_refitting(n_noisy, iterated):
    rng, m = np.random.default_rng(0), 1200
    x = np.column_stack([np.ones(m), rng.normal(5, 3, (m, 2))])
    psi = rng.gamma(5, 2, m)
    y = x @ [1, 3, -1] + rng.normal(0, np.sqrt(4 + psi))
    y[0] += 60  # its refit is out of the series' reach
    roots = rng.uniform(0.1, 0.5, (m, n_noisy, n_noisy))
    errors = CovariateErrors(np.arange(1, n_noisy + 1), roots @ roots.transpose(0, 2, 1))
    data = AreaData(direct=y, sampling_variance=psi, covariates=x, errors=errors)
    estimator = ModifiedLeastSquares(data, iterated=iterated)
    fit = estimator.fit()
    refits = estimator.fit_without_each(np.arange(m), fit)
    for area in range(0, m, 100):
        subset = data.take(np.delete(np.arange(m), area))
        expected = ModifiedLeastSquares(subset, iterated=iterated).fit()
        np.testing.assert_allclose(refits.beta[area], expected.beta[0], rtol=1e-9)
        np.testing.assert_allclose(refits.sigma2[area], expected.sigma2[0], rtol=1e-9)

    changes = prediction_changes(data, fit, refits)
    full, each = best_prediction(data, fit), best_prediction(data, refits)
    squares = ((each.estimate - full.estimate) ** 2).sum(axis=0)
    np.testing.assert_allclose(changes.squares, squares, rtol=1e-10)
    np.testing.assert_allclose(changes.g1, (each.g1 - full.g1).sum(axis=0), atol=1e-11)


@pytest.mark.parametrize("method", ["reml", "ml", "fh", "pr", "adjusted_reml"])
@pytest.mark.parametrize("sigma2", [0, 4])
def test_exact_covariates_equal_refitting(method, sigma2):
    rng, m = np.random.default_rng(3), 40
    x = np.column_stack([np.ones(m), rng.normal(5, 3, (m, 2))])
    psi = rng.gamma(2, 2, m)
    y = x @ [1, 3, -1] + rng.normal(0, np.sqrt(sigma2 + psi))
    y[0] += 4 * sigma2  # its refit is out of the series' reach
    data = AreaData(direct=y, sampling_variance=psi, covariates=x, errors=CovariateErrors.none(m))
    estimator = ExactCovariateEstimator(data, method)
    refits = estimator.fit_without_each(np.arange(m), estimator.fit())
    assert np.isnan(estimator._leave_one_out.sigma2).sum() < 4
    for area in range(0, m, 3):
        expected = ExactCovariateEstimator(data.take(np.delete(np.arange(m), area)), method).fit()
        np.testing.assert_allclose(refits.beta[area], expected.beta[0], rtol=1e-9)
        np.testing.assert_allclose(refits.sigma2[area], expected.sigma2[0], rtol=1e-9)
