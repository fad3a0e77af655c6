"""Declarations that are almost surely mistakes, their sound twins, and `like=` with a weight."""

import inspect

import numpy as np
import pytest

from pandas_survey import SurveyError, datasets
from support import agrees, close, designed, quietly, random_sample, refused, warned

SAMPLE = random_sample(0, (2, 3), strata=15)


def plain(frame):
    frame = frame.copy()
    frame.attrs = {}
    return frame


@pytest.mark.parametrize("roles", [{}, {"strata": "h"}, {"psu": "psu"}])
def test_a_new_design_that_drops_strata_or_psus(roles):
    with warned(r"design\('x', like=df\)"):
        designed(SAMPLE).survey.design("x", **roles)


def test_a_new_design_that_drops_supplied_replicates():
    supplied = plain(designed(SAMPLE).survey.brr()).survey.design(
        "w", replicates=r"w_\d+", method="brr"
    )
    with warned("drops them"):
        supplied.survey.design("x")
    with refused("own replicates="):
        supplied.survey.design("x", like=supplied)


@pytest.mark.parametrize("roles", [{"psu": "psu", "fpc": "size"}, {}])
def test_another_weight_on_the_same_units(roles):
    design = SAMPLE.survey.design("w", strata="h", **roles)
    expected = SAMPLE.survey.design("x", strata="h", **roles).survey.total("y", where="g > 0")
    for frame in (design, SAMPLE.query("g > 0")):
        again = frame.survey.design("x", like=design)
        agrees(again.survey.total("y", where="g > 0"), expected)
        agrees(again.survey.jackknife().survey.total("y", where="g > 0"), expected)


def test_a_file_of_events_keeps_the_psus_that_have_none():
    people = designed(SAMPLE)
    events = SAMPLE.query("psu % 3 < 2").loc[lambda d: d.index.repeat(5)]
    expected = people.assign(z=5 * people.y * (people.psu % 3 < 2)).survey.total("z")
    agrees(events.survey.design("w", like=people).survey.total("y"), expected)
    with refused("no PSU h, psu = .0, 99."):
        events.assign(psu=events.psu.replace(0, 99)).survey.design("w", like=people)
    with refused("does not know h = 15"):
        events.assign(h=events.h + 2).survey.design("w", like=people)
    with warned("as psu="):
        events.head(50).survey.design("w", like=SAMPLE.survey.design("w"))


def test_events_that_bring_their_persons_replicates():
    people = designed(SAMPLE).survey.brr(fay=0.5)
    events = plain(people.loc[people.index.repeat(2)]).drop(columns=["h", "psu"])
    close(
        events.survey.design("w", like=people).survey.total("y").se, 2 * people.survey.total("y").se
    )


FAY = plain(designed(SAMPLE).survey.brr(fay=0.5)).assign(w_0=SAMPLE.w)


@pytest.mark.parametrize(
    ("replicates", "message"),
    [
        ("w_[1-9]", "leaves out 'w_10'"),
        (r"w_\d\d", "leaves out 'w_1'"),
        ([f"w_{r}" for r in range(1, 16)], "leaves out 'w_16'"),
        ([f"w_{r}" for r in range(2, 17)], "leaves out 'w_1'"),
        (r"w_\d+", "'w_0', which repeats the full-sample weight"),
    ],
)
def test_patterns_that_take_too_few_or_too_many(replicates, message):
    with warned(message):
        FAY.survey.design("w", replicates=replicates, method="brr", fay=0.5)
    suggested = FAY.survey.design("w", replicates=r"w_0*[1-9]\d*", method="brr", fay=0.5)
    assert suggested.survey.replicate_weights.shape[1] == 16


@pytest.mark.parametrize(
    ("make", "right", "wrong"),
    [
        (lambda s: s.brr(fay=0.3), {"method": "brr", "fay": 0.3}, {"method": "brr"}),
        (lambda s: s.brr(fay=0.3), {"method": "brr", "fay": 0.3}, {"method": "brr", "fay": 0.4}),
        (lambda s: s.brr(fay=0.5), {"method": "sdr"}, {"method": "jk1"}),
        (lambda s: s.brr(), {"method": "brr"}, {"method": "sdr"}),
        (lambda s: s.jackknife(kind="jk2"), {"method": "jk2"}, {"method": "bootstrap"}),
        (lambda s: s.jackknife(), {"method": "jkn", "rscales": 0.5}, {"method": "jk2"}),
        (lambda s: s.bootstrap(50, seed=0), {"method": "bootstrap"}, {"method": "jk1"}),
    ],
)
def test_replicates_that_contradict_their_method(make, right, wrong):
    frame = plain(make(designed(SAMPLE).survey))
    frame.survey.design("w", replicates=r"w_\d+", **right)
    with warned("does not fit method"):
        frame.survey.design("w", replicates=r"w_\d+", **wrong)


def test_calibrated_and_unevenly_split_replicates_fit_their_method(nhanes):
    made = nhanes.survey.brr(fay=0.5).survey.rake({"RIAGENDR": {1: 1.4e8, 2: 1.5e8}}, name="r")
    plain(made).survey.design("r", replicates=r"r_\d+", method="brr", fay=0.5)


def test_a_centring_that_biases_a_generator():
    centred = designed(SAMPLE, center="replicates")
    with warned("about 7% off the variance"):
        centred.survey.jackknife(kind="jk2")
    with warned("off the variance"):
        centred.survey.jackknife(kind="sample", per_stratum=1)
    for made in (centred.survey.brr(), centred.survey.jackknife()):
        agrees(made.survey.total("y"), centred.survey.total("y"))


def test_psus_that_only_cohabitants_name(population, wave):
    own = wave.drop(columns=["stratum", "psu"]).merge(population[["person", "stratum", "psu"]])
    with warned("hold only people whose 'w0' is 0"):
        design = own.survey.design("w0", strata="stratum", psu="psu")
        design.survey.weight_share("household", eligible="eligible")


def sound_calls():
    """Each verb's frame, and arguments with which it works."""
    frame = SAMPLE.assign(ok=True, row=SAMPLE.index, yes=SAMPLE.index % 4 > 0)
    design, trips = designed(frame), datasets.travel_mode().query("individual % 3 == 0")
    table = design.survey.mean(["x", "y"], covariance=True)
    return {
        "design": (frame, {"weight": "w"}),
        **dict.fromkeys(["brr", "jackknife", "sdr"], (design, {})),
        "bootstrap": (design, {"n_replicates": 5}),
        "weight_share": (design, {"household": "row", "eligible": "ok"}),
        "nonresponse": (design, {"responded": "yes"}),
        "poststratify": (design, {"by": "c", "totals": {"a": 1, "b": 2}}),
        **dict.fromkeys(["rake", "calibrate"], (design, {"targets": {"c": {"a": 1, "b": 2}}})),
        "trim": (design, {"upper": 8}),
        **dict.fromkeys(["mean", "total"], (design, {"columns": "y"})),
        "ratio": (design, {"numerator": "y", "denominator": "x"}),
        "proportion": (design, {"column": "c"}),
        **dict.fromkeys(["crosstab", "chisq"], (design, {"row": "c", "column": "g"})),
        "quantile": (design, {"column": "y", "q": 0.5}),
        "apply": (design.survey.brr(), {"func": lambda d, w: w.sum()}),
        "contrast": (table, {"contrasts": {"gap": {"x": 1, "y": -1}}}),
        "pool": (table, {"over": "variable"}),
        "glm": (design, {"formula": "y ~ x"}),
        "cox": (design, {"formula": "x ~ y", "event": "yes"}),
        "kaplan_meier": (design, {"time": "x", "event": "yes"}),
        "logrank": (design, {"time": "x", "event": "yes", "by": "c"}),
        **dict.fromkeys(["mlogit", "ologit"], (design, {"formula": "g ~ x"})),
        "ttest": (design, {"column": "y"}),
        "fay_herriot": (frame, {"formula": "y ~ x", "se": "x"}),
        "dual_frame": (frame, {"estimates": ["x", "y"], "sampling_variance": ["w", "w"]}),
        "smooth_variance": (frame, {"formula": "x", "se": "w"}),
        "asclogit": (
            trips,
            {"formula": "choice ~ gc", "case": "individual", "alternatives": "mode"},
        ),
        "clogit": (trips, {"formula": "choice ~ gc", "group": "individual"}),
    }


CALLS = sound_calls()


@pytest.mark.parametrize("verb", CALLS)
def test_every_option_refuses_a_value_of_the_wrong_type(verb):
    frame, arguments = CALLS[verb]
    method, accepted = getattr(frame.survey, verb), []
    with quietly():
        method(**arguments)
        for name, parameter in inspect.signature(method).parameters.items():
            wrong = ["no such thing", {"no": "such"}, np.ones((2, 2))]
            wrong += [] if isinstance(parameter.default, bool) else [True]
            for value in wrong[name == "name" :]:
                try:
                    method(**arguments | {name: value})
                    accepted.append((name, value))
                except SurveyError:
                    pass
                except Exception as error:
                    accepted.append((name, value, error))
    assert not accepted


def test_the_design_effect_against_sampling_with_replacement(stratified):
    usual, replaced = (
        stratified.survey.mean("api99", deff=kind).deff for kind in (True, "replace")
    )
    close(replaced, usual * (1 - 200 / stratified.pw.sum()))
