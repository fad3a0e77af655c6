"""A yes/no predictor has margins at its two values, as it has a marginal effect between them."""

import pandas as pd
import pytest

from pandas_survey import datasets


@pytest.mark.parametrize("dtype", ["bool", "boolean"])
@pytest.mark.parametrize("verb", ["glm", "mlogit", "ologit"])
def test_a_boolean_column_needs_no_values(verb, dtype):
    schools = datasets.schools().survey.design("pw", strata="stype")
    schools["band"] = (schools["api00"] // 100).clip(5, 7)
    schools["won"] = (schools["awards"] == "Yes").astype(dtype)
    fit = getattr(schools.survey, verb)("band ~ meals + won")
    expected = fit.margins(schools, "won", at=[False, True])
    pd.testing.assert_frame_equal(fit.margins(schools, "won"), expected)
