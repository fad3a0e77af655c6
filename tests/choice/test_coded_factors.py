"""Factors stay as codes, and give what their dummy columns give."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from pandas_survey import SurveyError, SurveyWarning
from support import close


def choices(cases, levels, alternatives=4, picks=1):
    """Cases of 3 or 4 alternatives, in shuffled rows. `f` is a row's, `g` a case's."""
    rng = np.random.default_rng(1)
    offered = rng.random((cases, alternatives)).argsort(axis=1)[:, :4]
    case = np.repeat(np.arange(cases), 4)
    frame = pd.DataFrame({"case": case, "alt": offered.ravel(), "x": rng.normal(size=len(case))})
    frame["f"], frame["g"] = rng.integers(levels, size=len(case)), (case * 7 // 3) % levels
    frame["z"], frame["w"] = rng.normal(size=cases)[case], rng.uniform(1, 3, cases)[case]
    frame = frame[(frame.index % 12 != 0)].assign(psu=lambda d: d["case"] % 11)
    utility = frame["x"] / 2 + rng.gumbel(size=len(frame))
    rank = utility.groupby(frame["case"]).rank(ascending=False)
    return frame.assign(y=rank <= 1 + frame["case"] % picks).sample(frac=1, random_state=1)


def fitted(frame, formula, casevars=(), **options):
    return frame.survey.asclogit(
        formula, case="case", alternatives="alt", casevars=casevars, **options
    )


@pytest.mark.parametrize("variance", ["oim", "cluster", "taylor", "replicates"])
@pytest.mark.parametrize("picks", [1, 2])
def test_coded_factors_equal_their_dummies(variance, picks):
    frame = choices(900, 6, picks=picks)
    f = {f"f{k}": 1.0 * (frame["f"] == k) for k in range(1, 6)}
    g = {f"g{k}": 1.0 * (frame["g"] == k) for k in range(1, 6)}
    slopes = {f"x{name}": frame["x"] * dummy for name, dummy in f.items()}
    frame = frame.assign(**f, **g, **slopes)
    options = {"weight": "w", "cluster": "psu"} if variance == "cluster" else {}
    if variance in ("taylor", "replicates"):
        frame = frame.survey.design("w", psu="psu")
    if variance == "replicates":
        frame = frame.survey.jackknife()
    coded = fitted(frame, "y ~ x * C(f)", ["z", "C(g)"], **options)
    dummies = fitted(frame, "y ~ x + " + " + ".join([*f, *slopes]), ["z", *g], **options)
    close(coded.params.to_numpy(), dummies.params.to_numpy(), 1e-8)
    close(coded.cov_params().to_numpy(), dummies.cov_params().to_numpy(), 1e-7, atol=1e-12)
    close(coded.predict(frame), dummies.predict(), 1e-8)


def test_a_contrast_that_cancels_across_levels_is_omitted():
    """The last Helmert contrast is one value at all levels but the last, which cases do not mix."""
    frame = choices(600, 5).eval("f = f + (5 - f) * (case % 5 == 0)")
    with pytest.warns(SurveyWarning, match="do not vary within any case"):
        fit = frame.survey.clogit("y ~ x + C(f, Helmert)", group="case", weight="w")
    assert (fit.params == 0).tolist() == [False] * 5 + [True]


def test_a_level_that_is_never_chosen_is_refused():
    frame = choices(600, 6)
    frame.loc[frame["y"] & (frame["f"] == 3), "f"] = 2
    with pytest.raises(SurveyError, match="separation"):
        fitted(frame, "y ~ x + C(f)")


@pytest.mark.parametrize(
    ("formula", "casevars", "alternatives"),
    [("y ~ x + C(f)", [], 4), ("y ~ x", ["C(g)"], 2), ("y ~ x", [], 200)],
)
def test_nothing_has_the_size_of_rows_by_levels(formula, casevars, alternatives):
    cases = 16_000
    frame = choices(cases, 200, max(alternatives, 4))
    if alternatives == 2:
        frame = frame[frame["alt"] < 2]
        frame = frame[frame.groupby("case")["y"].transform("mean") == 0.5]
        frame = pd.concat([frame.assign(case=frame["case"] + cases * k) for k in range(3)])
    fitted(choices(300, 6), "y ~ C(f)", vce="robust")  # compiling takes memory too
    design = frame.survey.design("w", psu="case")
    tracemalloc.start()
    try:
        fitted(design, formula, casevars).predict(frame)
        fitted(frame, formula, casevars, vce="robust")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * frame["case"].nunique() * 199


def test_a_long_fit_shows_a_progress_bar(monkeypatch):
    counted = []
    monkeypatch.setattr(
        "pandas_survey.fitting.newton.progress",
        lambda items, what: (counted.append(item) or item for item in items),
    )
    fitted(choices(100, 2), "y ~ x")
    assert counted[:3] == [0, 1, 2]
