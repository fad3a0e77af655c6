"""Quantiles and Lorenz curves at many levels go through bins, and must equal those at one level."""

import numpy as np
import pandas as pd
import pytest

from pandas_survey.errors import collected_warnings

LEVELS = [0.9, 0.0, 0.31, 0.3, 0.5, 1.0]
NUMBERS = ["estimate", "se", "ci_low", "ci_high", "dof", "n"]


@pytest.fixture(scope="module", params=["taylor", "raked", "replicates"])
def design(request):
    rng = np.random.default_rng(3)
    size = 603
    frame = pd.DataFrame(
        {
            "psu": rng.integers(24, size=size),
            "group": rng.integers(3, size=size),
            "w": rng.uniform(1, 5, size) * (rng.random(size) > 0.05),
            "income": np.where(rng.random(size) < 0.1, np.nan, rng.lognormal(9, 1, size)),
            "band": rng.integers(1, 5, size),
        }
    )
    frame.loc[frame["psu"] == 0, "group"] = 3  # a domain in one PSU
    frame.loc[frame.index[:2], ["group", "income"]] = 4, np.nan  # and one with no income
    design = frame.assign(stratum=frame["psu"] // 2).survey.design("w", strata="stratum", psu="psu")
    if request.param == "raked":
        return design.survey.rake({"band": dict.fromkeys(range(1, 5), 450)})
    return design.survey.brr(fay=0.3) if request.param == "replicates" else design


@pytest.mark.parametrize("verb", ["quantile", "lorenz"])
def test_many_levels_equal_one_at_a_time(design, verb):
    estimate = getattr(design.survey, verb)
    with collected_warnings():
        together = estimate(["income", "band"], LEVELS, by="group", overall=True)
        apart = [
            estimate(["income", "band"], LEVELS[first : first + 2], by="group", overall=True)
            for first in (0, 2, 4)
        ]
    expected = together[["group", "variable", "q"]].merge(pd.concat(apart), how="left")
    assert (together["se"] > 0).sum() > 20
    np.testing.assert_allclose(together[NUMBERS], expected[NUMBERS], rtol=1e-9, atol=1e-13)
