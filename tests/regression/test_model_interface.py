"""A model of two methods gets all that glm() has."""

import pickle

import numpy as np
import pytest
from scipy import special

from pandas_survey import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.inference.model import Influence, RegressionModel, fit_model
from support import agrees, close, designed, quietly, random_sample, refused, warned


class LeastSquares(RegressionModel):
    title = "Least squares"

    def fit(self, x, y, weights):
        # lstsq answers even a singular system, so the interface must notice one by itself.
        return np.linalg.lstsq(x.gram(weights), (weights * y) @ x, rcond=None)[0]

    def influence(self, x, y, weights, params):
        return Influence(x.scaled(y - x @ params), np.linalg.inv(x.gram(weights)))


class Logistic(RegressionModel):
    def fit(self, x, y, weights):
        params = np.zeros(x.shape[1])
        for _ in range(25):
            influence = self.influence(x, y, weights, params)
            params += weights @ influence.scores @ influence.bread
        return params

    def influence(self, x, y, weights, params):
        p = special.expit(x @ params)
        return Influence(x.scaled(y - p), np.linalg.inv(x.gram(weights * p * (1 - p))))


def least_squares(frame, formula, **options):
    return fit_model(LeastSquares(), Columns(frame), formula, **options)


def raked(frame):
    return frame.survey.rake({"g": {0: 200, 1: 150, 2: 250}, "c": {"a": 320, "b": 280}})


def sample_with_gaps():
    frame = random_sample(0, psus=(4, 7))
    return designed(frame.assign(y=frame.y.mask(frame.index < 3), x=frame.x.mask(frame.index == 9)))


@pytest.mark.parametrize("where", [None, "g > 0 and h > 0"])
@pytest.mark.parametrize("is_raked", [False, True])
@pytest.mark.parametrize(
    ("replicates", "variance"),
    [(None, None), ("jackknife", None), ("jackknife", "taylor"), ("bootstrap", None)],
)
def test_least_squares_equals_glm(replicates, variance, is_raked, where):
    design = sample_with_gaps()
    if replicates == "jackknife":
        design = design.survey.jackknife()
    if replicates == "bootstrap":
        design = design.survey.bootstrap(30, seed=1)
    if is_raked:
        design = raked(design)
    options = {"where": where, "variance": variance, "conf_level": 0.9}
    fit = least_squares(design, "y ~ x + C(g)", **options)
    expected = design.survey.glm("y ~ x + C(g)", **options)
    assert fit.tidy().term.equals(expected.tidy().term) and fit.nobs == expected.nobs
    close(fit.tidy().drop(columns="term"), expected.tidy().drop(columns="term"), 1e-8)
    close(fit.cov_params(), expected.cov_params(), 1e-8)
    close(fit.wald_test().tidy(), expected.wald_test().tidy(), 1e-8)
    close(fit.test_terms("C(g)").tidy(), expected.test_terms("C(g)").tidy(), 1e-8)


def test_a_coded_factor_equals_glm():
    design = sample_with_gaps()
    design = design.assign(k=np.arange(len(design)) % 6)
    for frame in (design, design.survey.jackknife()):
        agrees(least_squares(frame, "y ~ x + C(k)"), frame.survey.glm("y ~ x + C(k)"), 1e-8)


def test_an_iterative_model_equals_glm():
    for design in (sample_with_gaps(), raked(sample_with_gaps().survey.jackknife())):
        design = design.assign(high=(design.y > 5).astype(float))
        expected = design.survey.glm("high ~ x + c", family="binomial")
        agrees(fit_model(Logistic(), Columns(design), "high ~ x + c"), expected, 1e-6)


def test_least_squares_equals_glm_after_weight_sharing(panel):
    shared = panel.survey.weight_share("household", eligible="eligible")
    agrees(least_squares(shared, "income ~ province"), shared.survey.glm("income ~ province"), 1e-8)


def test_a_filter_equals_a_domain():
    design = sample_with_gaps()
    domain = least_squares(design, "y ~ x", where="psu > 1")
    agrees(least_squares(design.query("psu > 1"), "y ~ x"), domain)


def test_the_fit_prints_pickles_and_omits_aliased_columns():
    design = sample_with_gaps()
    with warned("'twice' are collinear"):
        fit = least_squares(design.assign(twice=2 * design.x), "y ~ x + twice")
    agrees(fit, design.survey.glm("y ~ x"))
    text = repr(pickle.loads(pickle.dumps(fit)))
    assert text.startswith("Least squares") and "Omitted as collinear: twice" in text
    assert "rows with missing values  4" in text and "<table" in fit._repr_html_()


@pytest.mark.parametrize("rare", ["psu == 0", "index == 0"])
def test_a_category_in_one_psu_or_one_row_gets_no_standard_error(rare):
    frame = random_sample(0)
    design = designed(frame.assign(rare=frame.eval(rare)))
    with warned("no estimated variance"):
        assert least_squares(design, "y ~ 0 + C(rare)").bse.isna().tolist() == [False, True]
    with warned("'rare' has no estimated variance"):
        least_squares(design, "y ~ rare")


def test_a_replicate_that_loses_a_category_is_left_out():
    frame = random_sample(0)
    design = designed(frame.assign(rare=frame.psu == 0)).survey.jackknife()
    with warned("replicates 'w_1'"):
        fit = least_squares(design, "y ~ rare")
    with quietly():
        agrees(fit, design.survey.glm("y ~ rare"), 1e-8)


class NeedsEveryRow(LeastSquares):
    def fit(self, x, y, weights):
        if not weights.all():
            raise SurveyError("A row has no weight.")
        return super().fit(x, y, weights)


class NeverFits(LeastSquares):
    def fit(self, x, y, weights):
        return np.full(x.shape[1], np.nan)


class Transposed(LeastSquares):
    def influence(self, x, y, weights, params):
        influence = super().influence(x, y, weights, params)
        return Influence(ModelMatrix.of(influence.scores.toarray().T), influence.bread)


def test_the_guards():
    design = designed(random_sample(0))
    jackknifed = design.survey.jackknife()
    for frame in (design, jackknifed):
        with refused("one PSU"):
            least_squares(frame, "y ~ x", where="psu == 0")
    with refused("No weighted row"):
        least_squares(design, "y ~ x", where="psu < 0")
    with warned("no p-values"):
        least_squares(designed(random_sample(0, (2, 3), strata=2)), "y ~ x + C(g)")
    with refused("cannot be fitted in"):
        fit_model(NeedsEveryRow(), Columns(jackknifed), "y ~ x")
    with refused("'w_2'"):
        least_squares(jackknifed.assign(w_2=jackknifed.w_2.mask(design.index == 0)), "y ~ x")
    with refused("not finite"):
        fit_model(NeverFits(), Columns(design), "y ~ x")
    with pytest.raises(TypeError, match="Transposed gave scores of shape"):
        fit_model(Transposed(), Columns(design), "y ~ x")
