"""Columns far from 0, and totals at the edge of what the weights can reach."""

import numpy as np
import pandas as pd
import pytest

from support import agrees, close, designed, random_sample, refused

METHODS = {"linear": None, "raking": None, "logit": (0.2, 4)}


@pytest.fixture
def frame():
    frame = random_sample(1, strata=8)
    days = np.random.default_rng(0).integers(1, 29, len(frame))
    return frame.assign(day=days, one=1, a=frame.c == "a", b=frame.c == "b", true=frame.w * 1.1)


def totals(frame, names):
    """Those of other weights, so that they can be met."""
    weights = frame.true * (1 + frame.day / 100)
    return {
        name: weights.groupby(frame[name]).sum() if name in "cg" else weights @ frame[name]
        for name in names
    }


def same_errors(found, expected):
    close(found.survey.weights, expected.survey.weights, 1e-6)
    for variance in ("taylor", "replicates"):
        agrees(*(d.survey.total("y", variance=variance) for d in (found, expected)), 1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("origin", [20240300, -1_700_000_000])
@pytest.mark.parametrize("others", [["g", "c"], ["one"], ["a", "b"]])
def test_the_origin_of_a_column_changes_nothing(frame, method, origin, others):
    frame = frame.assign(date=frame.day + origin)
    found, expected = (
        designed(frame)
        .survey.calibrate(totals(frame, [name, *others]), method=method, bounds=METHODS[method])
        .survey.jackknife()
        for name in ("date", "day")
    )
    same_errors(found, expected)


@pytest.mark.parametrize("case", ["in one category", "missing", "households"])
def test_a_far_column_with_other_options(frame, case):
    frame, options = frame.assign(date=frame.day + 20240300), {}
    if case == "in one category":
        frame = frame.assign(date=frame.date * frame.a, day=frame.day * frame.a)
    targets = {name: totals(frame, ["g", "c", name]) for name in ("date", "day")}
    if case == "missing":
        frame[["date", "day"]] = frame[["date", "day"]].mask(frame.y > 7)
        options = {"missing": "proportional"}
    if case == "households":
        frame = frame.assign(home=frame.psu * 10 + frame.index % 4, w=5.5)
        options = {"integrate": "home"}
    design = designed(frame).survey.jackknife()
    same_errors(*(design.survey.rake(targets[name], **options) for name in targets))


def test_a_second_phase_calibrated_to_a_far_column(frame):
    design = designed(frame.assign(time=frame.day + 1.7e9, picked=frame.index % 2 == 0))
    found, expected = (design.survey.subsample("picked", calibrate=x) for x in ("time", "day"))
    agrees(found.survey.mean("y"), expected.survey.mean("y"), 1e-6)


def test_a_far_column_keeps_its_origin_where_no_target_fixes_the_size(frame):
    frame = frame.assign(date=frame.day + 20240300)
    targets = totals(frame, ["a", "date"])
    found = designed(frame).survey.calibrate(targets)
    close(found.survey.weights @ frame[["a", "date"]].astype(float), list(targets.values()))


def test_a_far_column_that_the_categories_fix(frame):
    frame = frame.assign(year=frame.g + 2020)
    design, targets = designed(frame), totals(frame, ["g", "year"])
    expected = design.survey.poststratify("g", targets["g"]).survey.mean("y")
    agrees(
        design.survey.calibrate(targets | {"year": round(targets["year"], 2)}).survey.mean("y"),
        expected,
    )
    with refused(f"fix 'year' at {targets['year']:,.10g}"):
        design.survey.calibrate(targets | {"year": targets["year"] + 100})


EDGES = {
    "positive column": lambda d: ({"x": 0}, {}),
    "bounded above": lambda d: ({"x": 0}, {"bounds": (0, 3)}),
    "dummy": lambda d: ({"g": d.groupby("g").w.sum(), "a": 0}, {}),
    "everyone": lambda d: ({"one": 900, "a": 900}, {}),
    "largest value": lambda d: ({"c": {"a": 400, "b": 500}, "day": 900 * 28}, {}),
    "shares": lambda d: ({"c": {"a": 4e-7, "b": 5e-7}, "day": 9e-7}, {}),
    "empty cell": lambda d: ({"c": {"a": 400, "b": 500}, "part": {True: 400, False: 500}}, {}),
    "logit": lambda d: ({"x": 2 * d.w @ d.x}, {"method": "logit", "bounds": (0.5, 2)}),
    "logit, one margin": lambda d: (
        {"c": d.groupby("c").w.sum() * (2 - 1e-13)},
        {"method": "logit", "bounds": (0.5, 2)},
    ),
}


@pytest.mark.parametrize("case", EDGES)
def test_a_total_that_can_only_be_approached(frame, case):
    targets, options = EDGES[case](frame)
    design = designed(frame.assign(part=frame.a & (frame.g > 0)))
    with refused("very edge"):
        design.survey.calibrate(targets, **{"method": "raking"} | options)


def test_a_total_at_the_edge_of_one_replicate(frame):
    design = designed(frame.assign(x=np.where(frame.psu == 3, -1.0, frame.a))).survey.jackknife()
    with refused("'x' lies at the very edge .* replicate 'w_4'"):
        design.survey.rake({"one": 900, "x": 0})


@pytest.mark.parametrize(
    "targets",
    [
        {"centred": 0},
        {"one": 900, "centred": 0, "nothing": 0},
        {"one": 900, "in_one_psu": 0},
        {"one": 900, "a": 0.01},
        {"one": 1e-9, "a": 4e-10},
        {"c": {"a": 4e-10, "b": 6e-10}, "centred": 0},
        {"one": 900, "day": 900 * 27.5},
    ],
)
def test_extreme_totals_that_can_be_met(frame, targets):
    frame = frame.assign(centred=frame.x - 1.9, nothing=0)
    frame["in_one_psu"] = (frame.psu == 3) * (frame.index % 2 - 0.5)
    found = designed(frame).survey.jackknife().survey.rake(targets)
    weights = pd.concat([found.survey.weights, found.survey.replicate_weights], axis=1)
    for name in targets.keys() - {"c"}:
        close(frame[name].astype(float) @ weights, targets[name], atol=1e-9 * weights.sum().max())
