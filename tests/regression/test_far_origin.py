"""Predictions from a predictor that lies far from 0."""

import numpy as np
import pytest

from pandas_survey import SurveyWarning, datasets


@pytest.mark.parametrize("verb, response", [("glm", "api00"), ("mlogit", "stype")])
def test_predictions_keep_their_errors_or_warn(verb, response):
    schools = datasets.schools().survey.design("pw", strata="stype")

    def errors(origin):
        frame = schools.assign(x=schools["meals"] + origin)
        return getattr(frame.survey, verb)(f"{response} ~ x").predictions(frame.head(3))["se"]

    np.testing.assert_allclose(errors(1e6), errors(0), rtol=1e-5)
    with pytest.warns(SurveyWarning, match="lose their digits"):
        errors(3e8)
