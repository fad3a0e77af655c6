"""Taylor variance after each step, against the derivative that doing the step again gives.

A replicate that moves one PSU's weights by a tiny amount goes through the whole chain, and its
change in the estimate is that PSU's linearised total. So each term has an exact reference.
"""

import numpy as np
import pandas as pd
import pytest

import pandas_survey
from support import agrees, close, designed, nudged, quietly, random_sample, refused, warned


def cases(seed=0):
    frame = random_sample(seed, strata=5)
    rng, size = np.random.default_rng(seed), len(frame)
    scope = pd.array(rng.choice([True, False, None], size, p=[0.75, 0.1, 0.15]), dtype="boolean")
    answered = rng.random(size) < 0.3 + frame.x / 5
    return frame.assign(
        person=np.arange(size),
        home=frame.psu * 100 + np.arange(size) // 2,
        answered=answered,
        scope=scope,
        took_part=answered & scope.fillna(False).astype(bool),
        partly_known=frame.c.where(rng.random(size) < 0.8),
    )


def next_wave(earlier, seed=1):
    """Without the first PSU and a fifth of the rest, and with newcomers, in new households."""
    rng = np.random.default_rng(seed)
    stays = earlier.person[(earlier.person > 11) & (rng.random(len(earlier)) < 0.8)]
    person = np.concatenate([stays, seed * 1000 + np.arange(30)])
    size = len(person)
    return pd.DataFrame(
        {
            "person": person,
            "home": rng.permutation(size) // 3,
            "old": (person < seed * 1000) | (rng.random(size) < 0.7),
            "y": rng.normal(5, 2, size),
            "x": rng.uniform(1, 3, size),
            "g": np.arange(size) % 3,
            "answered": rng.random(size) < 0.8,
        }
    )


def by_class(design):
    return design.survey.nonresponse("answered", by="g")


def calibrated(design):
    return design.survey.calibrate({"g": {0: 250, 1: 220, 2: 260}, "x": 1500})


def followed(design, seed=1):
    return next_wave(design, seed).survey.follow(design, person="person")


def shared(design):
    with quietly():  # some households have no weight
        return design.survey.weight_share("home", eligible="old")


def third_wave(design):
    second = calibrated(shared(followed(by_class(design))))
    return calibrated(shared(followed(by_class(second), seed=2)))


def as_households(design):
    people = shared(followed(by_class(design)))
    whole = people.survey.calibrate({"x": 1500, "y": 3600}, integrate="home")
    homes = whole.assign(z=whole.y**2).survey.households("home", add=["z", "x"])
    return homes.assign(y=homes.z, g=homes.home % 3)


def as_children(design):
    links = pd.DataFrame({"person": design.person, "child": design.person % 25})
    children = pd.DataFrame({"child": range(25), "all": 9}).assign(
        y=lambda d: d.child**0.5, x=lambda d: 1 + d.child % 7, g=lambda d: d.child % 3
    )
    return children.survey.link_weights(
        calibrated(by_class(design)), links, source="person", target="child", total="all"
    )


def as_stack(design):
    first = calibrated(design)
    return pandas_survey.stack({1: first, 2: calibrated(shared(followed(by_class(first))))})


CHAINS = {
    "classes": by_class,
    "one class": lambda d: d.survey.nonresponse("answered"),
    "unknown scope": lambda d: d.survey.nonresponse("took_part", by="c", in_scope="scope"),
    "propensity": lambda d: d.survey.nonresponse("answered", propensity="x + c"),
    "propensity and scope": lambda d: d.survey.nonresponse(
        "took_part", propensity="x", in_scope="scope"
    ),
    "trimming": lambda d: d.survey.trim(upper=7.5),
    "trimming both ends by group": lambda d: d.survey.trim(lower=2.5, upper=8, by="c"),
    "all three": lambda d: calibrated(by_class(d).survey.trim(upper=12)),
    "trimming twice after calibration": lambda d: (
        calibrated(d).survey.trim(upper=8.5).survey.trim(lower=3, by="c")
    ),
    "trimming after sharing": lambda d: shared(by_class(d).assign(old=True)).survey.trim(upper=9),
    "margin with gaps": lambda d: d.survey.calibrate(
        {"partly_known": {"a": 400, "b": 330}, "x": 1500}, missing="proportional"
    ),
    "follow": followed,
    "follow after propensity and trimming": lambda d: followed(
        d.survey.nonresponse("answered", propensity="x").survey.trim(upper=12)
    ),
    "three waves": third_wave,
    "households": as_households,
    "links": as_children,
    "stack": as_stack,
}


def estimates(frame):
    return pd.concat(
        [
            frame.survey.total("y"),
            frame.survey.ratio("y", "x", by="g"),
            frame.survey.glm("y ~ x").tidy(),
        ]
    )


@pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)
def test_taylor_is_the_derivative_of_the_whole_chain(chain):
    agrees(estimates(chain(designed(cases()))), estimates(chain(nudged(cases()))), 2e-6)


def test_holding_the_factors_fixed_would_fail_that_test():
    adjusted = by_class(designed(cases()))
    fixed = designed(cases().assign(w=adjusted.survey.weights))
    assert fixed.survey.total("y").se[0] > 1.05 * adjusted.survey.total("y").se[0]


def test_replicates_made_after_following_keep_the_earlier_calibration():
    last = followed(third_wave(designed(cases())), seed=3)
    agrees(last.survey.jackknife().survey.total("y"), last.survey.total("y"))
    first = calibrated(designed(cases()))
    same_people = cases().survey.follow(first, person="person").survey.bootstrap(30, seed=1)
    assert same_people.survey.total("x").cv[0] < 1e-9
    assert same_people.survey.glm("answered ~ x", family="binomial").bse.gt(0).all()


@pytest.mark.parametrize(
    ("chain", "change", "cause"),
    [
        ("classes", lambda d: d.query("answered"), "filter to the respondents"),
        ("propensity", lambda d: d.query("answered"), "filter to the respondents"),
        ("classes", lambda d: d.drop(columns="answered"), "no longer has 'answered'"),
        ("classes", lambda d: d.assign(g=d.g[::-1].to_numpy() // 2), "changed since"),
        ("propensity", lambda d: d.assign(x=d.x**2), "changed since"),
    ],
)
def test_factors_that_the_frame_cannot_tell_are_held_fixed_with_a_warning(chain, change, cause):
    adjusted = CHAINS[chain](designed(cases()))
    fixed = designed(cases().assign(w=adjusted.survey.weights))
    with warned(f"holds the factors of nonresponse.*{cause}"):
        agrees(change(adjusted).survey.total("y"), fixed.survey.total("y"))


@pytest.mark.parametrize("change", [lambda d: d.query("g == 1"), lambda d: d.assign(c="a")])
def test_a_change_after_trimming_warns(change):
    with warned("holds the factors of trim"):
        change(designed(cases()).survey.trim(upper=7.5, by="c")).survey.total("y")


def test_replicates_need_no_rows_of_nonrespondents():
    adjusted = by_class(designed(cases()).survey.jackknife())
    agrees(adjusted.query("answered").survey.total("y"), adjusted.survey.total("y"))


def test_following_a_filtered_frame_warns_and_describe_says_so():
    respondents = by_class(designed(cases())).query("answered")
    with warned("holds the factors of 'nonresponse' fixed"):
        later = followed(respondents)
    with warned("earlier frame's factors of 'nonresponse' fixed"):
        later.survey.total("y")
    assert "nonresponse" in repr(later.survey.describe())


def test_raking_with_a_margin_that_is_missing_for_some_rows():
    design = designed(cases())
    targets = {"partly_known": {"a": 400, "b": 330}, "g": {0: 250, 1: 220, 2: 260}}
    raked = design.survey.rake(targets, missing="proportional")
    weights = raked.survey.weights
    known = weights.groupby(raked.partly_known).sum()
    close(known / known.sum(), [400 / 730, 330 / 730], 1e-7)
    close(weights.groupby(raked.g).sum(), [250, 220, 260], 1e-7)
    complete = {"c": targets["partly_known"], "g": targets["g"]}
    agrees(
        design.survey.rake(complete, missing="proportional").survey.mean("y"),
        design.survey.rake(complete).survey.mean("y"),
        1e-7,
    )
    with refused("'partly_known'.*missing=.proportional"):
        design.survey.rake(targets)
    with refused("missing="):
        design.survey.rake(targets, missing="drop")
