"""Replicates under unequal probabilities and in two stages, and the sample jackknife by stratum."""

import numpy as np
import pandas as pd
import pytest

from designs_support import JOINT, JOINTS, SAMPLE, by_size, replicate_form, taylor_form
from support import agrees, close, refused, warned

STAGES = {"ssu": "row", "ssu_fpc": "rows"}


@pytest.mark.parametrize("joint", [None, "independent"])
def test_the_jackknife_gives_a_total_its_taylor_variance(joint):
    certain = SAMPLE.assign(p=SAMPLE.p.where(SAMPLE.psu > 1, 1.0))
    rows = certain.survey.design(strata="h", probability="p", joint=joint)
    for frame in (by_size(joint, certain), by_size(joint).query("psu % 4 > 0"), rows):
        agrees(frame.survey.jackknife().survey.total("y", by="g"), frame.survey.total("y", by="g"))


def test_successive_differences_weigh_each_pair_by_its_probabilities():
    frame = by_size(None)
    psus = frame.assign(t=frame.y / frame.p).groupby(["h", "psu"]).agg({"t": "sum", "p": "first"})
    following = psus.groupby("h").transform(lambda values: np.roll(values, -1))
    expected = ((1 - (psus.p + following.p) / 2) * (psus.t - following.t) ** 2).sum() / 2
    close(frame.survey.sdr(32).survey.total("y").se ** 2, [expected])


class Enumerated:
    """Stands in for numpy's generators, and gives each replicate its own one of all outcomes.

    Every draw must have two outcomes: a sign, or one unit out of two.
    """

    def __init__(self, monkeypatch, draws):
        self.count, self.taken = 2**draws, {}
        monkeypatch.setattr(np.random, "default_rng", self.generator)

    def generator(self, stream):
        is_second, number = divmod(stream.spawn_key[0], self.count)
        if not is_second:
            self.taken[number] = 0
        return _Bits(self, number)


class _Bits:
    def __init__(self, owner, number):
        self.owner, self.number = owner, number

    def integers(self, high, size):
        start = self.owner.taken[self.number]
        self.owner.taken[self.number] += size
        assert 2 ** (start + size) <= self.owner.count
        return (self.number >> np.arange(start, start + size)) & 1

    def random(self, size):
        return 0.25 + self.integers(2, size) / 2


TINY = SAMPLE.query("psu <= 3 and row % 6 < 2")
PAIR = SAMPLE.query("psu in (1, 2, 9) and row % 6 < 2")
LONELY = PAIR.assign(psus=4).drop(PAIR.index[[0, -1]])
WITH_FPC = {"strata": "h", "psu": "psu", "fpc": "psus", **STAGES}
EVERY_OUTCOME = {
    **{name: (lambda j=joint: by_size(j, TINY, **STAGES), 6) for name, joint in JOINTS.items()},
    "filtered": (lambda: by_size(JOINT, TINY, **STAGES).query("psu > 1"), 6),
    "filtered Brewer": (lambda: by_size(None, TINY, **STAGES).query("psu > 1"), 6),
    "fpc": (lambda: PAIR.query("h == 1").assign(psus=3).survey.design(**WITH_FPC), 3),
    "all PSUs": (lambda: PAIR.query("h == 1").assign(psus=2).survey.design(**WITH_FPC), 3),
    "certain": (lambda: PAIR.assign(c=PAIR.h == 2).survey.design(**WITH_FPC, certainty="c"), 4),
}


@pytest.mark.parametrize(("declare", "draws"), EVERY_OUTCOME.values(), ids=EVERY_OUTCOME)
def test_over_all_outcomes_the_bootstrap_has_the_taylor_variance(declare, draws, monkeypatch):
    frame = declare()
    expected = taylor_form(frame)
    replicated = frame.survey.bootstrap(Enumerated(monkeypatch, draws).count, seed=1)
    close(replicate_form(replicated), expected, atol=1e-12)
    assert (replicated.survey.replicate_weights >= 0).all(axis=None)


@pytest.mark.parametrize("rule", ["certainty", "average", "adjust"])
def test_the_bootstrap_follows_the_rule_for_a_lonely_second_stage_unit(rule, monkeypatch):
    frame = LONELY.query("h == 1").survey.design(**WITH_FPC, lonely_psu=rule)
    replicated = frame.survey.bootstrap(Enumerated(monkeypatch, 5).count, seed=1)
    agrees(replicated.survey.total(["x", "y"]), frame.survey.total(["x", "y"]))


@pytest.mark.parametrize("joint", JOINTS.values(), ids=JOINTS)
def test_the_bootstrap_is_near_taylor_for_a_calibrated_mean(joint):
    frame = by_size(joint, **STAGES).survey.calibrate({"x": 7000}).survey.bootstrap(1000, seed=1)
    agrees(frame.survey.mean("y"), frame.survey.mean("y", variance="taylor"), 0.07)
    assert (frame.survey.replicate_weights > 0).all(axis=None)


def test_published_bootstrap_weights_work_with_the_scale_that_is_described():
    made = by_size(None).survey.bootstrap(50, seed=1)
    published, scale = made.copy(), made.survey.describe().facts["scale"]
    published.attrs = {}
    declared = published.survey.design(
        "design_weight",
        replicates=list(made.survey.replicate_weights),
        method="bootstrap",
        scale=scale,
    )
    agrees(declared.survey.total("y"), made.survey.total("y"))


def test_a_generator_that_cannot_respect_the_design_says_so():
    calls = [
        lambda s: s.brr(),
        lambda s: s.jackknife(kind="jk2"),
        lambda s: s.jackknife(kind="group", n_replicates=4),
    ]
    for call in calls:
        with refused("cannot allow for .* Use bootstrap.. or a plain jackknife"):
            call(by_size(None).survey)
    with refused(r"jackknife\(\) cannot allow for .* Use bootstrap\(\)\. "):
        by_size(JOINT).survey.jackknife()
    with refused(r"sdr\(\) cannot allow for"):
        by_size("independent").survey.sdr()
    two_stage = SAMPLE.survey.design(**WITH_FPC)
    with warned("leave out the second stage"):
        two_stage.survey.jackknife()
    with warned("on the frame that was sampled"):
        SAMPLE[["row"]].survey.follow(two_stage, person="row").survey.bootstrap(5)
    with refused("Only one unit was sampled in the PSU"):
        LONELY.query("h == 1").survey.design(**WITH_FPC).survey.bootstrap(5)


def test_the_sample_jackknife_takes_a_number_for_each_stratum():
    frame, numbers = SAMPLE.survey.design(strata="h", psu="psu", fpc="psus"), {1: 1, 2: 3, 3: 99}
    sampled = frame.survey.jackknife(kind="sample", per_stratum=pd.Series(numbers))
    weights, total, expected = sampled.survey.replicate_weights, frame.survey.weights @ frame.y, 0
    strata = [frame.h[weights[name] == 0].iloc[0] for name in weights]
    assert pd.Series(strata).value_counts().to_dict() == {1: 1, 2: 3, 3: 8}
    for name, stratum in zip(weights, strata, strict=True):
        expected += (
            (1 - 8 / 20) * 7 / strata.count(stratum) * (weights[name] @ frame.y - total) ** 2
        )
    close(sampled.survey.total("y")[["se", "dof"]], [[np.sqrt(expected), 12]])


def test_a_certainty_psu_drops_the_number_of_its_stratum():
    frame = SAMPLE.assign(c=SAMPLE.psu == 9).survey.design(
        strata="h", psu="psu", ssu="row", certainty="c"
    )
    sampled = frame.survey.jackknife(kind="sample", per_stratum={1: 1, 2: 3, 3: 1})
    assert sampled.survey.replicate_weights.shape[1] == 1 + 3 + 1 + 3


@pytest.mark.parametrize(
    ("numbers", "message"),
    [
        ({1: 1, 2: 1}, "lacks the strata 3"),
        ({1: 1, 2: 1, 3: 1, 4: 1}, "names 4"),
        ({1: 1, 2: 0, 3: 1}, r"per_stratum\[2\]=0"),
        (pd.Series(1, [1, 1, 2, 3]), "twice"),
        ([1, 2, 3], "whole number"),
    ],
)
def test_bad_numbers_for_strata_are_refused(numbers, message):
    with refused(message):
        SAMPLE.survey.design(strata="h").survey.jackknife(kind="sample", per_stratum=numbers)
    with refused("must be one number"):
        SAMPLE.survey.design().survey.jackknife(kind="sample", per_stratum={1: 1})


def test_numbers_for_strata_may_be_whole_floats():
    frame, numbers = SAMPLE.survey.design(strata="h"), pd.Series({1: 1.0, 2: 3.0, 3: 2.0})
    sampled = frame.survey.jackknife(kind="sample", per_stratum=numbers)
    assert sampled.survey.replicate_weights.shape[1] == 6
    with refused("whole number"):
        frame.survey.jackknife(kind="sample", per_stratum=numbers + 0.5)
