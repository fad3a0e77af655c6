"""The errors of predicted survival, and Cox's scores a few columns at a time."""

import numpy as np
import pandas as pd
import pytest

from support import agrees, close, designed, nudged, refused, warned
from survival_support import MARGINS, people

NEW = pd.DataFrame({"x": [0.5, -1, np.nan, 2], "level": [0, 3, 1, 6], "g": [1, 0, 0, 1]})


@pytest.mark.parametrize(
    ("ties", "strata", "rows"), [("efron", "g", 4), ("breslow", "g", 1), ("efron", None, 2)]
)
def test_taylor_after_raking_is_the_numerical_derivative(ties, strata, rows):
    frame = people().assign(w=designed(people()).survey.rake(MARGINS).survey.weights)
    options = {"event": "event", "start": "entry", "where": "x > -1.5", "strata": strata}
    found = []
    for declare in (designed, nudged):
        sample = declare(frame).survey.rake(MARGINS)
        fit = sample.survey.cox("time ~ x + C(level)", ties=ties, **options)
        found.append(fit.survival_predictions(NEW.head(rows), [30, 0, 12], sample=sample))
    close(found[0].se.fillna(-1), found[1].se.fillna(-1), rtol=1e-5)
    assert (found[0].loc[0].se > 0.01).tolist() == [True, False, True]
    assert found[0].se.isna().equals(found[0].estimate.isna())


def test_another_sample_is_refused():
    sample = designed(people())
    fit = sample.survey.cox("time ~ x", event="event")
    for other in (sample.head(99), sample.assign(x=sample.x**2), people().survey.design("w")):
        with refused("not the frame that the model was fitted on"):
            fit.survival_predictions(NEW, 5, sample=other)


def test_a_baseline_in_one_psu_has_no_error():
    sample = designed(people()).assign(g=lambda d: 1 * (d.psu > 0))
    fit = sample.survey.cox("time ~ x", event="event", strata="g")
    with warned("lies in one PSU"):
        se = fit.survival_predictions(NEW.head(2), 15, sample=sample).se
    assert se.isna().tolist() == [False, True]


def test_many_levels_take_no_matrix_of_rows(monkeypatch):
    frame = people(size=800).assign(level=np.arange(800) % 20, psu=np.arange(800) // 32, h=0)
    formula = "time ~ x + C(level)"
    numerical = nudged(frame).survey.cox(formula, event="event")
    monkeypatch.setenv("PANDAS_SURVEY_MAX_BYTES", "500000")
    agrees(designed(frame).survey.cox(formula, event="event"), numerical, rtol=1e-5)
    with refused("on 800 rows"):
        frame.survey.design("w").survey.cox(formula, event="event")
