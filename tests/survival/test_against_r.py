"""Cox models, survival curves and log-rank tests against R's survey and survival."""

import json
from pathlib import Path

import pandas as pd
import pytest

from pandas_survey import datasets
from support import close

R = json.loads((Path(__file__).parents[1] / "reference" / "survival.json").read_text())
MODELS = {
    "efron": ("time ~ ell + stype", {}),
    "breslow": ("time ~ ell + stype", {"ties": "breslow"}),
    "domain": ("time ~ ell + stype", {"where": "meals > 20"}),
    "entry": ("time ~ ell + meals", {"start": "entry", "strata": "stype"}),
}


@pytest.fixture(scope="module")
def schools():
    frame = datasets.schools("cluster")
    frame = frame.assign(
        w=frame.pw * (1 + frame.meals / 50),
        time=frame.api00 // 20,
        entry=frame.api00 // 20 - 1 - frame.enroll % 12,
        event=frame.api99 % 3 > 0,
    )
    return frame.survey.design("w", psu="dnum", fpc="fpc").survey.jackknife()


@pytest.mark.parametrize("variance", ["taylor", "replicates"])
@pytest.mark.parametrize("name", MODELS)
def test_cox(schools, name, variance):
    formula, options = MODELS[name]
    fit = schools.survey.cox(formula, event="event", variance=variance, **options)
    close(fit.params, R[variance][name]["estimate"], rtol=1e-6)
    close(fit.bse, R[variance][name]["se"], rtol=1e-6)


@pytest.mark.parametrize("variance", ["taylor", "replicates"])
@pytest.mark.parametrize(("name", "by"), [("two", "awards"), ("three", "stype")])
def test_logrank(schools, name, by, variance):
    test = schools.survey.logrank("time", event="event", by=by, variance=variance, adjusted=False)
    close([test.statistic, test.pvalue], R[variance][name])


def test_a_curve_with_delayed_entry(schools):
    curve = schools.survey.kaplan_meier("time", event="event", start="entry", at=[27, 31.5, 36])
    close(curve.estimate, R["curve"]["estimate"])
    close(curve.se, R["curve"]["se"])


def test_predicted_survival(schools):
    fit = schools.survey.cox("time ~ ell", event="event", strata="stype", variance="taylor")
    new = pd.DataFrame({"ell": [10, 40], "stype": ["M", "E"]})
    close(fit.predict_survival(new, [28, 33]).to_numpy().ravel(), R["predicted"], rtol=1e-6)
    close(fit.llf, R["llf"])
