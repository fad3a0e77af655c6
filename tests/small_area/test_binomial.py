import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from pandas_survey.small_area.binomial.model import draw_proportions
from pandas_survey.small_area.binomial.posterior import Counts, Posterior
from support import close, quietly, refused, warned

LME4 = json.loads((Path(__file__).parents[1] / "reference" / "binomial.json").read_text())
AREAS = pd.DataFrame(LME4["areas"]).assign(y=lambda d: d.k / d.n)
GRID = np.linspace(-9, 9, 601)


def fit(frame=AREAS, formula="y ~ x", **options):
    options = {"effective_size": "n", "transform": "logit"} | options
    return frame.survey.fay_herriot(formula, **options)


def on_a_grid(frame, parameters):
    """The log-likelihood, and each area's posterior mean and variance, by brute force."""
    y, n = frame.y.fillna(0).to_numpy()[:, None], (frame.n * frame.y.notna()).to_numpy()[:, None]
    theta = parameters[0] + parameters[1] * frame.x.to_numpy()[:, None]
    theta = theta + parameters[2] ** 0.5 * GRID
    logs = n * (y * theta - np.logaddexp(0, theta)) - GRID**2 / 2
    mass, p = special.softmax(logs, axis=1), special.expit(theta)
    mean = (mass * p).sum(axis=1)
    return special.logsumexp(logs, axis=1).sum(), mean, (mass * p**2).sum(axis=1) - mean**2


def jacobian(function, at, step=1e-4):
    shifts = np.eye(len(at)) * step
    return np.array([(function(at + h) - function(at - h)) / (2 * step) for h in shifts])


def test_maximum_likelihood_matches_lme4():
    found = fit(method="ml")
    close([*found.params, found.sigma2], [*LME4["beta"], LME4["sigma2"]], 1e-4)
    close(found.bse, LME4["se"], 1e-3)
    close(found.llf, LME4["llf"], 1e-7)


def test_the_mse_is_the_posterior_variance_and_the_delta_method():
    frame = AREAS.assign(n=AREAS.n * np.tile([1.37, 0.01, 2.1, 1], 10), y=AREAS.y[3:])
    found = fit(frame, method="ml")
    at = np.array([*found.params, found.sigma2])
    hessian = jacobian(lambda a: jacobian(lambda b: on_a_grid(frame, b)[0], a), at)
    slopes = jacobian(lambda a: on_a_grid(frame, a)[1], at)
    _, mean, variance = on_a_grid(frame, at)
    close(found.estimates.estimate, mean, 1e-8)
    from_parameters = (slopes * np.linalg.solve(-hessian, slopes)).sum(axis=0)
    close(found.estimates.mse, variance + from_parameters, 1e-4)
    new = pickle.loads(pickle.dumps(found)).predictions(frame[:3])
    close(new, found.estimates[new.columns][:3])


@pytest.mark.parametrize("method", ["reml", "adjusted_reml"])
def test_restricted_methods_maximise_their_criteria(method):
    x, counts = np.c_[np.ones(40), AREAS.x], Counts(AREAS.y.to_numpy(), AREAS.n.to_numpy(float))
    found = fit(method=method)

    def criterion(sigma2):
        def score(beta):
            return Posterior(counts, x @ beta, sigma2[0]).derivatives().eta @ x

        beta = optimize.root(score, found.params, tol=1e-12).x
        restricted = on_a_grid(AREAS, [*beta, *sigma2])[0]
        restricted -= np.linalg.slogdet(jacobian(score, beta))[1] / 2
        return restricted + (method == "adjusted_reml") * np.log(sigma2[0])

    close(jacobian(criterion, np.array([found.sigma2])), 0, atol=1e-4)


def test_huge_samples_give_the_normal_model_of_the_logits():
    frame = AREAS.assign(y=(AREAS.k + 0.5) / (AREAS.n + 1), n=1e12)
    found = fit(frame, method="reml")
    variances = frame.assign(psi=frame.y * (1 - frame.y) / frame.n)
    normal = fit(variances, effective_size=None, sampling_variance="psi")
    close(
        [*found.params, *found.bse, found.sigma2],
        [*normal.params, *normal.bse, normal.sigma2],
        1e-6,
    )
    close(found.estimates[["estimate", "se"]], normal.estimates[["estimate", "se"]], 1e-5)


def test_the_other_outcome_row_order_and_units_change_nothing():
    found = fit().estimates
    other = fit(AREAS.assign(y=1 - AREAS.y, x=AREAS.x * 1e6 + 1e9)[::-1]).estimates[::-1]
    close(
        1 - other[["estimate", "ci_high", "ci_low"]], found[["estimate", "ci_low", "ci_high"]], 1e-6
    )
    close(other[["mse", "gamma"]], found[["mse", "gamma"]], 1e-6)


def test_a_factor_with_many_levels_equals_its_dummies():
    frame = pd.concat([AREAS.assign(k=AREAS.k + 1), AREAS, AREAS[::-1]], ignore_index=True)
    frame = frame.assign(g=np.arange(120) % 40, y=frame.k / frame.n, n=frame.n * 5)
    dummies = pd.get_dummies(frame.g, prefix="g", drop_first=True, dtype=float)
    frame = frame.join(dummies)
    coded, dense = fit(frame, "y ~ x + C(g)"), fit(frame, "y ~ x + " + " + ".join(dummies))
    close(coded.estimates.mse, dense.estimates.mse, 1e-6)
    close(coded.predictions(frame[:5]), dense.predictions(frame[:5]), 1e-6)


def test_the_bootstrap_agrees_with_the_formula_in_large_samples():
    frame = AREAS.assign(y=((AREAS.k + 0.5) / (AREAS.n + 1))[5:], n=500.5)
    analytic = fit(frame).estimates
    found = fit(frame, mse="bootstrap", ci="bootstrap", n_replicates=79, seed=1, conf_level=0.9)
    table = found.estimates
    close(table.estimate, analytic.estimate)
    close(table.mse[5:].sum(), analytic.mse[5:].sum(), 0.15)
    close(table.mse[:5].sum(), analytic.mse[:5].sum(), 0.4)
    close(((table.ci_high - table.ci_low) / analytic.se)[5:].mean(), 2 * 1.645, 0.1)
    close(found.predictions(frame[:5]).mse.sum(), analytic.mse[:5].sum(), 0.4)


def test_draws_have_the_variance_of_a_size_that_is_not_whole():
    drawn = draw_proportions(np.random.default_rng(0), np.full(200_000, 0.3), np.full(200_000, 1.5))
    close([drawn.mean(), drawn.var()], [0.3, 0.21 / 1.5], 0.01)


def test_benchmarks_and_diagnostics():
    found = fit()
    table = found.benchmark(0.08, sizes=np.full(40, 1 / 40))
    close(table.estimate.mean(), 0.08)
    assert (table.ci_low >= 0).all()
    _, mean, variance = on_a_grid(AREAS.assign(n=0), [*found.params, found.sigma2])
    total = variance + (mean - mean**2 - variance) / AREAS.n
    close(found.diagnostics.residual, (AREAS.y - mean) / total**0.5, 1e-7)
    assert "Binomial logit-normal" in str(found.summary())


def test_with_variances_it_is_the_delta_method():
    frame = AREAS.assign(y=(AREAS.k + 0.5) / (AREAS.n + 1), psi=2e-4)
    logits = frame.assign(z=special.logit(frame.y), psi=2e-4 / (frame.y * (1 - frame.y)) ** 2)
    with warned("fall as the direct estimates rise, on the logit scale"):
        found = fit(frame, effective_size=None, sampling_variance="psi").estimates
        table = logits.survey.fay_herriot("z ~ x", sampling_variance="psi").estimates
    weights, centre = special.softmax(stats.norm.logpdf(GRID)), table.estimate.to_numpy()[:, None]
    draws = special.expit(centre + np.outer((table.gamma * logits.psi) ** 0.5, GRID))
    close(found.estimate, draws @ weights)
    draws = special.expit(centre + np.outer(table.se, GRID))
    close(found.mse, draws**2 @ weights - (draws @ weights) ** 2)
    close(found.ci_low, special.expit(table.ci_low))


def test_no_area_variance_warns_and_the_fix_works():
    frame = AREAS.assign(y=special.expit(AREAS.x / 2 - 3))
    with warned("sigma2 is estimated as 0.*adjusted_reml"):
        close(fit(frame, method="reml").params, [-3, 0.5], 1e-7)
    assert fit(frame, method="adjusted_reml").sigma2 > 0


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"y": 0.0}, {}, "Every direct estimate is 0,"),
        ({"x": 1.0 * (AREAS.k == 0)}, {}, "separation"),
        ({"y": 1.0 * (AREAS.x > 0)}, {}, "separation"),
        ({"y": AREAS.area % 2}, {}, "grows without limit"),
        ({"y": AREAS.area % 2, "n": 1}, {}, "cannot be told from sampling error"),
        ({"y": AREAS.k}, {}, "not a proportion"),
        ({"n": 0}, {}, "not positive"),
        ({}, {"method": "pr"}, "effective_size=, method"),
        ({}, {"mse": "jackknife"}, "effective_size=, mse"),
        ({}, {"x_variance": {"x": "n"}}, "x_variance="),
        ({}, {"effective_size": None, "se": "n"}, "give effective_size="),
    ],
)
def test_refusals(columns, options, message):
    with refused(message):
        fit(AREAS.assign(**columns), **options)


def test_the_bootstrap_says_when_draws_have_no_estimate():
    frame = AREAS.assign(y=np.where(AREAS.index == 7, 0.05, 0))
    with quietly(), warned("no finite estimate in"):
        fit(frame, "y ~ 1", method="ml", mse="bootstrap", n_replicates=12, seed=0)


def test_an_mse_that_no_proportion_can_have_warns():
    with warned("above 0.25"):
        fit(AREAS.assign(y=0.3 + AREAS.y, n=0.002), method="ml")


def test_the_arcsine_scale_warns_only_where_it_is_biased():
    for y in (AREAS.y, 1 - AREAS.y):
        with warned("underestimates.*transform='logit'"):
            fit(AREAS.assign(y=y), transform="arcsine")
    fit(AREAS.assign(n=AREAS.n * 10), transform="arcsine")
    fit(AREAS.assign(y=0.2 + 2 * AREAS.y), transform="arcsine")
