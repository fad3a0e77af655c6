"""One analysis over all imputations."""

import numpy as np
import pandas as pd
import pytest

from pandas_survey import SurveyError, SurveyWarning, datasets

DRAWS = ["pv0", "pv1", "pv2"]


def designed(frame):
    return frame.survey.design("pw", strata="stype")


@pytest.fixture(scope="module")
def plain():
    frame, rng = datasets.schools(), np.random.default_rng(0)
    frame["band"] = pd.cut(frame["meals"], [10, 50, 100])
    return frame.assign(**{name: frame["api00"] + rng.normal(0, 60, 200) for name in DRAWS})


def test_an_estimate_pools_as_the_table_of_all_columns_does(plain):
    design = designed(plain)
    options = {"by": "band", "overall": True, "dropna": False, "covariance": True}
    found = design.survey.pooled(lambda d: d.survey.mean("score", **options), {"score": DRAWS})
    expected = design.survey.mean(DRAWS, **options).survey.pool("variable")
    pd.testing.assert_frame_equal(found.drop(columns="variable"), expected)
    np.testing.assert_allclose(found.survey.covariance(), expected.survey.covariance())
    assert "score" not in design


def test_a_model_follows_rubins_rules_in_both_layouts(plain):
    design = designed(plain)
    fits = [design.survey.glm(f"{name} ~ meals") for name in DRAWS]
    between = np.var([fit.params for fit in fits], axis=0, ddof=1)
    variance = np.mean([fit.bse**2 for fit in fits], axis=0) + 4 / 3 * between
    wide = design.survey.pooled(lambda d: d.survey.glm("api00 ~ meals"), {"api00": DRAWS})
    np.testing.assert_allclose(wide["se"] ** 2, variance)
    stacked = pd.concat([plain.assign(api00=plain[name], draw=name) for name in DRAWS])
    long = stacked.survey.pooled(lambda d: designed(d).survey.glm("api00 ~ meals"), over="draw")
    pd.testing.assert_frame_equal(long, wide)


def test_mistakes_are_named(plain):
    design = designed(plain)
    with pytest.raises(SurveyError, match="same number of columns"):
        design.survey.pooled(len, {"a": DRAWS, "b": DRAWS[:2]})
    with pytest.raises(SurveyError, match="not a int"):
        design.survey.pooled(len, {"a": DRAWS})
    with pytest.raises(SurveyError, match="counts each row several times"):
        design.survey.pooled(len, over="stype")
    with pytest.raises(SurveyError, match="of the same size"):
        plain.survey.pooled(len, over="stype")
    with pytest.warns(SurveyWarning, match="same result"):
        design.survey.pooled(lambda d: d.survey.mean("pv0"), {"score": DRAWS})


def test_a_pooled_cdf_has_the_limits_of_a_proportion(plain):
    survey, values = designed(plain).survey, {"y": DRAWS}
    cdf = survey.pooled(lambda d: d.survey.cdf("y", 400), values)
    low = survey.pooled(lambda d: d.assign(y=d.y <= 400).survey.proportion("y"), values)
    np.testing.assert_allclose(cdf["ci_low"], low["ci_low"][1])
