"""The mixed logit's exact effects against differences of its predictions, and its tests' guards."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pandas_survey import SurveyError, SurveyWarning
from pandas_survey.choice import effects
from pandas_survey.choice.mixed import responses

BOTH = {"a": "normal", "price": "negative_lognormal"}


def simulated(sd=1.0, people=70, tasks=5, seed=1):
    """Choice sets of two and three."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(3, people, tasks, 3)), rng.normal(size=(2, people, 1, 1))
    utility = (0.8 + sd * z[0]) * x[0] - np.exp(0.3 * z[0] + 0.9 * z[1]) * x[1] + 0.3 * x[2]
    case, alt = np.divmod(np.arange(utility.size), 3)
    frame = pd.DataFrame({"case": case, "alt": alt, "person": case // tasks}).assign(
        u=utility.ravel() + rng.gumbel(size=len(case)),
        w=rng.uniform(1, 3, people)[case // tasks],
        age=rng.normal(2, 1, people)[case // tasks],
        kind=rng.choice(["p", "q"], len(case)),
        a=x[0].ravel(),
        price=x[1].ravel(),
        shift=0.3 * x[2].ravel(),
    )
    frame = frame[case % 7 != alt]
    return frame.assign(y=frame["u"] == frame.groupby("case")["u"].transform("max"))


def fit(frame, formula="y ~ a + price", **options):
    defaults = {"random": BOTH, "panel": "person", "n_draws": 40, "constant": False}
    return frame.survey.mixlogit(formula, case="case", alternatives="alt", **defaults | options)


@pytest.mark.parametrize(
    ("correlated", "method", "column"),
    [
        (True, "elasticities", "price"),
        (False, "marginal_effects", "a"),
        (True, "elasticities", "age"),
        (False, "marginal_effects", "kind"),
        (False, "marginal_effects", "shift"),
    ],
)
def test_exact_effects_and_errors_are_the_numerical_ones(monkeypatch, correlated, method, column):
    options = {"casevars": "age", "offset": "shift", "weight": "w", "correlated": correlated}
    result = fit(simulated(), "y ~ a + price + kind + shift:a", **options)
    monkeypatch.setattr(responses, "_FEWEST_CASES_IN_A_TASK", 200)
    with monkeypatch.context() as patch:
        patch.delattr(effects, "jacobian")
        exact = getattr(result, method)(column)
    monkeypatch.setattr(effects, "ExactRule", type(None))
    numerical = getattr(result, method)(column)
    assert_allclose(exact[["estimate", "se"]], numerical[["estimate", "se"]], rtol=1e-5)


def test_a_spread_at_zero_is_not_taken_as_known_in_a_wald_test():
    with pytest.warns(SurveyWarning, match="'a:sd' is estimated at 0"):
        result = fit(simulated(sd=0, seed=2))
    with pytest.raises(SurveyError, match="would take it as known"):
        result.wald_test("a:sd = price:sd")
    assert result.wald_test("a = 0").pvalue == pytest.approx(result.pvalues["a"])


def test_likelihood_ratios_need_the_same_people_and_draws():
    frame, one = simulated(), {"a": "normal"}
    larger = fit(frame)
    assert larger.lr_test(fit(frame, random=one)).statistic > 0
    with pytest.raises(SurveyError, match="70 and 350 people"):
        larger.lr_test(fit(frame, random=one, panel=None))
    with pytest.warns(SurveyWarning, match="40 and 4 draws"):
        larger.lr_test(fit(frame, random=one, n_draws=4))
