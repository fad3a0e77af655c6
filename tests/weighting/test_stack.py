"""stack(): which frames are related, and the covariance between them."""

import numpy as np
import pandas as pd
import pytest

import pandas_survey
from support import agrees, close, designed, random_sample, refused, warned


@pytest.mark.parametrize("prepare", [lambda d: d, lambda d: d.survey.jackknife()])
def test_independent_samples_add_their_variances_and_dof(prepare):
    samples = {seed: prepare(designed(random_sample(seed)).survey.trim(upper=8)) for seed in (1, 2)}
    own = pd.concat([sample.survey.total("y") for sample in samples.values()])
    total = pandas_survey.stack(samples, independent=True).survey.total("y").iloc[0]
    close(
        [total.estimate, total.se**2, total.dof],
        [own.estimate.sum(), own.se @ own.se, own.dof.sum()],
    )


@pytest.mark.parametrize("prepare", [lambda d: d, lambda d: d.survey.bootstrap(10, seed=1)])
def test_stack_refuses_the_wrong_relation_between_its_frames(prepare):
    one, other = (prepare(designed(random_sample(s).reset_index(names="person"))) for s in (1, 2))
    later = pd.DataFrame({"person": one.person}).survey.follow(one, person="person")
    with refused("independent=True"):
        pandas_survey.stack({1: one, 2: other})
    with warned("come from one sample"):
        pandas_survey.stack({1: one, 2: later}, independent=True)


def test_bad_stacks():
    design = designed(random_sample(1))
    with refused("two or more frames by label"):
        pandas_survey.stack([design, design])
    with refused("have no replicates"):
        pandas_survey.stack({1: design, 2: design.survey.jackknife()})
    with refused("do not have the same replicates"):
        pandas_survey.stack({s: design.survey.bootstrap(5, seed=s) for s in (1, 2)})
    with refused("column 'g' that differs from its label"):
        pandas_survey.stack({1: design, 2: design}, by="g")


def change(frames):
    totals = pandas_survey.stack(frames).survey.total("y", by="wave", covariance=True)
    return totals.survey.difference("wave")


@pytest.mark.parametrize("prepare", [lambda d: d, lambda d: d.survey.jackknife()])
def test_change_between_waves_of_rotating_panels(prepare):
    """Panel 1 is in both waves, so only its people's changes count. The others count whole."""
    panels = [prepare(designed(random_sample(s).reset_index(names="person"))) for s in range(3)]
    later = pd.DataFrame({"person": panels[1].person, "y": panels[1].y + panels[1].x})
    later = later.survey.follow(panels[1], person="person")
    pairs = {"w9": {0: panels[0], 1: panels[1]}, "w10": {2: panels[2], 1: later}}
    waves = {
        wave: pandas_survey.stack(pair, by="panel", independent=True)
        for wave, pair in pairs.items()
    }
    own = pd.concat(panel.survey.total(name) for panel, name in zip(panels, "yxy", strict=True))
    agrees(change(waves), {"estimate": own.estimate @ [-1, 1, 1], "se": (own.se @ own.se) ** 0.5})


@pytest.mark.parametrize("dtype", [int, str])
def test_rows_that_are_the_units_are_recognised_in_any_order(dtype):
    frame = random_sample(0).reset_index(names="person").astype({"person": dtype}).assign(w=2.0)
    first = frame[["person", "h", "w", "y" if dtype is int else "g"]].survey.design("w", strata="h")
    first = first.assign(y=frame.y, x=frame.x)
    later = frame[["person"]].assign(y=frame.y + frame.x).survey.follow(first, person="person")
    reordered = first.sort_values(["h", "x"], ignore_index=True)
    agrees(change({1: reordered, 2: later}), first.survey.total("x"))


def test_samples_that_look_alike_stay_apart_and_are_not_taken_for_each_other():
    one = designed(random_sample(0))
    other = designed(random_sample(0).assign(y=lambda d: np.sqrt(d.x)))
    with warned("taken as independent"):
        both = pandas_survey.stack({1: one, 2: other}, by="sample", independent=True)
    own = np.array([sample.survey.total("y").se[0] for sample in (one, other)])
    close(both.survey.total("y").se ** 2, own @ own)
    with refused("same sampling units"):
        pandas_survey.stack({1: other, 2: both})
