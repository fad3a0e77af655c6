"""The adjusted likelihood, bootstrap intervals, Lohr's MSE, `fit_on` and correlated errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from pandas_survey.small_area.bootstrap import Draw, bootstrap_estimates
from pandas_survey.small_area.estimators import estimator_for
from pandas_survey.small_area.measurement_error_mse import sigma2_moments
from pandas_survey.small_area.model import AreaData, CovariateErrors, Parameters, best_prediction
from pandas_survey.small_area.simulation import AreaSimulator
from support import close, refused, warned

NOISY = {"x": "c"}
CORRELATED = {"x": "c", ("x", "y"): "cov"}
METHODS = ["iterated", "unweighted", "adjusted_reml"]


def simulated(m=40):
    rng = np.random.default_rng(3)
    x, psi, c = rng.normal(5, 3, m), rng.gamma(5, 1, m), np.arange(m) % 2 * 0.8
    y = 40 + 2 * x + rng.normal(0, np.sqrt(12 + psi))
    columns = {"y": y, "x": rng.normal(x, np.sqrt(c)), "psi": psi, "c": c}
    return pd.DataFrame(columns | {"cov": 0.4 * np.sqrt(c * psi), "zero": 0.0})


AREAS = simulated()


def fit(frame=AREAS, formula="y ~ x", **options):
    return frame.survey.fay_herriot(formula, sampling_variance="psi", **options)


def area_data(frame=AREAS):
    c, cov = frame.c.to_numpy(), frame["cov"].to_numpy()
    return AreaData(
        direct=frame.y.to_numpy(),
        sampling_variance=frame.psi.to_numpy(),
        covariates=np.column_stack([np.ones(len(frame)), frame.x]),
        errors=CovariateErrors(np.array([1]), c[:, None, None], cov[:, None]),
    )


def test_the_adjusted_likelihood_with_no_error_is_li_and_lahiris():
    found, exact = (fit(method="adjusted_reml", x_variance=x) for x in ({"x": "zero"}, None))
    close(found.sigma2, exact.sigma2, 1e-7)
    close(found.cov_params(), exact.cov_params(), 1e-7)
    w = 1 / (exact.sigma2 + AREAS.psi)
    adjustment = (AREAS.psi * w) ** 2 * 2 / exact.sigma2 / (w @ w)
    close(found.estimates.mse, exact.estimates.mse + adjustment, 1e-7)


def test_the_adjusted_likelihood_is_positive_and_at_its_peak_where_moments_give_zero():
    frame = AREAS.assign(psi=AREAS.psi + 25)
    with warned("adjusted_reml"):
        assert fit(frame, x_variance=NOISY, mse="analytic").sigma2 == 0
    found = fit(frame, x_variance=NOISY, method="adjusted_reml")
    x, beta = area_data().covariates, found.params.to_numpy()
    known, residuals = (frame.psi + beta[1] ** 2 * frame.c).to_numpy(), frame.y - x @ beta

    def deviance(sigma2):
        v = sigma2 + known
        return (np.log(v) + residuals**2 / v).sum() + np.log(np.linalg.det(x.T / v @ x) / sigma2**2)

    close(found.sigma2, optimize.minimize_scalar(deviance, bounds=(0.01, 99)).x, 1e-4)
    w = 1 / (found.sigma2 + known)
    close((x.T * w @ x - np.diag([0, w @ frame.c])) @ beta, x.T * w @ frame.y, 1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_taking_the_covariate_from_the_response_correlates_their_errors(method):
    """y − x has the same area effects and residuals, and its error has the covariance −C."""
    plain = fit(x_variance=NOISY, method=method)
    less = AREAS.assign(y=AREAS.y - AREAS.x, psi=AREAS.psi + AREAS.c, cov=-AREAS.c)
    found = fit(less, x_variance=CORRELATED, method=method)
    close(found.params, plain.params - [0, 1], 1e-7)
    close(found.cov_params(), plain.cov_params(), 1e-7)
    close([found.sigma2, found.llf], [plain.sigma2, plain.llf], 1e-7)


def test_correlated_errors_give_the_conditional_mean_and_variance():
    found = best_prediction(area_data(), Parameters(np.array([[40.0, 2.0]]), np.array([3.0])))
    area = AREAS.iloc[1]
    joint = np.array([[3, 0, 0], [0, area.psi, area["cov"]], [0, area["cov"], area.c]])  # v, e, η
    residual = np.array([1, 1, -2])
    with_e, variance = joint[1] @ residual, residual @ joint @ residual
    close(found.estimate[0, 1], area.y - with_e / variance * (area.y - 40 - 2 * area.x))
    close(found.g1[0, 1], area.psi - with_e**2 / variance)


@pytest.mark.parametrize("method", METHODS)
def test_the_jackknife_refits_correlated_errors(method):
    data = area_data(simulated(300) if method == "iterated" else AREAS)
    estimator = estimator_for(data, method)
    refits = estimator.fit_without_each(np.arange(len(data)), estimator.fit())
    expected = estimator_for(data.take(np.delete(np.arange(len(data)), 5)), method).fit()
    close(refits.beta[5], expected.beta[0], 1e-8)
    close(refits.sigma2[5], expected.sigma2[0], 1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_lohrs_mse_by_numerical_derivatives(method):
    """g₁ + g₂ + g₃ + her last term, less ½tr(Hessian of g₁ · covariance) and the bias of σ²."""
    data = area_data()
    fitted = estimator_for(data, method).fit_with_covariance()
    moments, x = sigma2_moments(data, fitted, method), data.covariates
    d = moments.with_slopes[0]
    covariance = np.array([[fitted.covariance[1, 1], d], [d, moments.variance]])  # slope, σ²
    beta, sigma2, h = fitted.parameters.beta, fitted.parameters.sigma2, 1e-3

    def at(step):
        return best_prediction(data, Parameters(beta + np.array([0, step[0]]), sigma2 + step[1]))

    here, steps = at([0, 0]), h * np.eye(2)
    slopes = np.array([at(s).gamma[0] - at(-s).gamma[0] for s in steps]) / (2 * h)
    roots = h * np.linalg.cholesky(covariance).T
    curvature = sum(at(s).g1[0] + at(-s).g1[0] - 2 * here.g1[0] for s in roots) / h**2
    shrinkage, k = 1 - here.gamma[0], beta[0, 1] * AREAS.c - AREAS["cov"]
    g2 = shrinkage**2 * (x @ fitted.covariance * x).sum(axis=1)
    g3 = data.total_variances(fitted.parameters)[0] * (covariance @ slopes * slopes).sum(axis=0)
    last = -2 * (AREAS["cov"] + 2 * shrinkage * k) * (covariance[0] @ slopes)
    expected = here.g1[0] + g2 + g3 + last - curvature / 2 - shrinkage**2 * moments.bias
    close(fit(x_variance=CORRELATED, method=method, mse="analytic").estimates.mse, expected, 1e-6)


def test_the_moments_of_sigma2_are_those_of_a_quadratic_form():
    """With exact covariates, σ² is (y′My − Σψ)/(m − p), for the residual projection M."""
    data = area_data(AREAS.assign(c=0.0, cov=0.0))
    fitted = estimator_for(data, "unweighted").fit_with_covariance()
    sigma2, x = fitted.parameters.sigma2[0], data.covariates
    v, projection = sigma2 + AREAS.psi, np.eye(40) - x @ np.linalg.pinv(x)
    moments = sigma2_moments(data, fitted, "unweighted")
    close(moments.bias, (np.diag(projection) @ v - AREAS.psi.sum()) / 38 - sigma2)
    close(moments.variance, 2 * (v @ v) / 38**2)


@pytest.mark.parametrize("options", [{}, {"x_variance": NOISY}, {"mse": "jackknife"}])
def test_fit_on_estimates_the_parameters_from_some_areas_and_predicts_all(options):
    found, alone = fit(fit_on="c == 0", **options), fit(AREAS.query("c == 0"), **options)
    close([found.sigma2, found.llf, found.nobs], [alone.sigma2, alone.llf, 20])
    close(found.estimates.mse[::2], alone.estimates.mse, 1e-8)
    variance = found.sigma2 + found.params["x"] ** 2 * AREAS.c * ("x_variance" in options)
    close(found.estimates.gamma, variance / (variance + AREAS.psi))


class Counting:
    """Errors of 1, 2, 3 and so on, with the variance 4 in one row and 0 in the other."""

    count = 0

    def draw(self, rng):
        self.count += 1
        return Draw(errors=np.full(2, float(self.count)), variance=np.array([4.0, 0.0]))


def test_the_limits_are_order_statistics_of_the_pivot():
    options = {"n_replicates": 79, "seed": 0, "conf_level": 0.95}
    found = bootstrap_estimates(Counting(), np.zeros(2), np.full(2, 9.0), **options)
    close([found.ci_low, found.ci_high], [[3, 2], [117, 78]])
    close(found.mse, np.full(2, np.mean(np.arange(1, 80) ** 2)))


def test_the_draws_have_the_models_variance_when_errors_are_correlated(monkeypatch):
    data = area_data(AREAS.iloc[[1, 3] * 10_000])
    known = Parameters(np.array([[40.0, 2.0]]), np.array([3.0]))
    monkeypatch.setattr(
        "pandas_survey.small_area.measurement_error.ModifiedLeastSquares.fit", lambda _: known
    )
    draw = AreaSimulator(data, known, "unweighted").draw(np.random.default_rng(0))
    assert np.mean(draw.errors**2 / draw.variance) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("options", [{}, {"x_variance": CORRELATED, "transform": "log"}])
def test_bootstrap_intervals_change_nothing_else_and_serve_new_areas(options):
    frame = AREAS.assign(y=AREAS.y.mask(AREAS.index < 2))
    options = options | {"mse": "analytic", "n_replicates": 39, "seed": 1}
    found, limits = fit(frame, ci="bootstrap", **options), ["ci_low", "ci_high"]
    table, normal = found.estimates, fit(frame, **options).estimates
    pd.testing.assert_frame_equal(table.drop(columns=limits), normal.drop(columns=limits))
    assert (table.ci_low != normal.ci_low).all()
    new = pickle.loads(pickle.dumps(found)).predictions(frame[["x", "c"]].head(2))
    close(new[limits], table[limits].head(2))
    close(fit(frame[::-1], ci="bootstrap", **options).estimates[limits][::-1], table[limits], 1e-7)


def test_with_no_sampling_error_a_new_areas_bootstrap_interval_is_students():
    frame = AREAS.head(8).assign(psi=1e-3)
    found = fit(frame, "y ~ 1", ci="bootstrap", n_replicates=400, seed=0).predictions(frame[:1])
    margin = stats.t.ppf(0.975, 7) * frame.y.std() * np.sqrt(1 + 1 / 8)
    assert (found.ci_high - found.ci_low)[0] / 2 == pytest.approx(margin, rel=0.06)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ci": "bootstrap", "n_replicates": 38}, "n_replicates=39"),
        ({"ci": "bootstrap", "fit_on": AREAS.index < 4}, "needs 5 areas"),
        ({"ci": "wald"}, "'bootstrap'"),
        ({"fit_on": "c > 9"}, "keeps no area"),
        ({"fit_on": "c"}, "fit_on= gives"),
        ({"x_variance": {("x", "y"): "cov"}}, "variance too"),
        ({"x_variance": CORRELATED | {("y", "x"): "cov"}}, "given once"),
        ({"x_variance": NOISY | {("y", "x"): "psi"}}, "correlation of 1"),
    ],
)
def test_bad_options_are_refused(options, message):
    with refused(message):
        fit(**options)


def test_the_binomial_model_refuses_fit_on():
    with refused("fit_on= is not available"):
        AREAS.assign(y=0.2, n=10).survey.fay_herriot(
            "y ~ x", effective_size="n", transform="logit", fit_on="c == 0"
        )


def test_the_multivariate_model_has_the_shared_results():
    frame = AREAS.assign(c=AREAS.c + 1, y=AREAS.y.mask(AREAS.index == 0)).rename(index=str)
    frame.loc["0", "x"] = np.nan
    found = frame.survey.multivariate_fay_herriot(
        ["y ~ cov", "x ~ 1"], sampling_variance=["psi", "c"]
    )
    table, new = found.estimates, found.predictions(frame.head(1))
    close(new[["estimate", "mse"]], table[["estimate", "mse"]].head(2), 1e-9)
    residuals = (frame.x - found.params["x:Intercept"]) / np.sqrt(found.sigma.x.x + frame.c)
    close(found.diagnostics.residual[3::2], residuals[1:])
    squares = (table.direct - table.estimate) ** 2 / (
        frame[["psi", "c"]].to_numpy().ravel() + table.mse
    )
    close(found.goodness_of_fit().pvalue, stats.chi2.sf(squares.sum(), 78))
    adjusted = found.benchmark({"x": 1000}, sizes=frame.psi)
    close(adjusted.estimate[1::2].to_numpy() @ frame.psi, 1000)
    pd.testing.assert_frame_equal(adjusted[::2], table[::2])
    for total in (1000, {"z": 1000}):
        with refused("total= must map"):
            found.benchmark(total)

    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    from pandas_survey import plotting

    for plot in (plotting.shrinkage, plotting.residuals):
        legend = plot(found, ax=Figure().subplots()).get_legend()
        assert [text.get_text() for text in legend.get_texts()][-2:] == ["y", "x"]
