"""Runs the code that draws on every outcome of its random numbers, in tiny populations."""

import itertools
import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from pandas_survey.sampling import drawing, sampford, selection
from pandas_survey.sampling.selection import Quotas
from support import close


class ScriptedChance:
    """Takes the scripted options, then the first. Uniform numbers are the middles of a grid."""

    def __init__(self, script, grid):
        self.script, self.grid, self.taken, self.probability = script, grid, [], 1.0

    def pick(self, odds):
        assert (odds >= 0).all()
        options, turn = np.flatnonzero(odds), len(self.taken)
        choice = self.script[turn] if turn < len(self.script) else 0
        self.taken.append((choice, len(options)))
        self.probability *= odds[options[choice]] / odds.sum()
        return int(options[choice])

    def integers(self, limits):
        return np.array([self.pick(np.ones(limit)) for limit in limits], dtype=np.int64)

    def uniforms(self, count):
        return (self.integers([self.grid] * count) + 0.5) / self.grid


def outcomes(draw, grid=1):
    """Every result of `draw(chance)`, with its probability."""
    script = []
    while True:
        chance = ScriptedChance(script, grid)
        result = draw(chance)
        yield result, chance.probability
        taken = chance.taken
        while taken and taken[-1][0] + 1 == taken[-1][1]:
            taken.pop()
        if not taken:
            return
        script = [choice for choice, _ in taken[:-1]] + [taken[-1][0] + 1]


def joint_inclusion(results, n_units):
    joint = np.zeros((n_units, n_units))
    for units, probability in results:
        assert len(set(units)) == len(units)
        joint[np.ix_(units, units)] += probability
    return joint


def quotas_of(available, wanted):
    return Quotas(np.array(available), np.array(wanted))


def test_every_simple_sample_is_as_likely_as_any_other():
    quotas = quotas_of([4, 3], [2, 2])
    chances = Counter()
    for units, probability in outcomes(lambda chance: selection.simple(quotas, chance)):
        chances[tuple(units)] += probability
    orders = itertools.product(*(itertools.permutations(u, 2) for u in (range(4), range(4, 7))))
    assert set(chances) == {first + second for first, second in orders}
    close(list(chances.values()), np.full(72, 1 / 72))


@pytest.mark.parametrize(("available", "wanted"), [([7, 5], [3, 2]), ([6, 4], [4, 4])])
def test_systematic_chances_are_equal_when_the_step_is_not_whole(available, wanted):
    quotas, listed = quotas_of(available, wanted), np.arange(sum(available))
    results = outcomes(lambda chance: selection.systematic(quotas, listed, chance))
    expected = np.repeat(np.divide(wanted, available), available)
    close(joint_inclusion(results, len(listed)).diagonal(), expected)


def test_systematic_chances_follow_size_after_two_rounds_of_certainty():
    quotas, sizes = quotas_of([6], [4]), np.array([1.0, 90, 2, 12, 3, 4])
    probabilities = selection.probabilities_by_size(quotas, sizes)
    close(probabilities, [0.2, 1, 0.4, 1, 0.6, 0.8])

    def draw(chance):
        listed = selection.listing(quotas, [np.array([0, 0, 0, 1, 1, 1])], chance)
        return selection.systematic_by_size(quotas, listed, probabilities, chance)

    close(joint_inclusion(outcomes(draw, grid=5), 6).diagonal(), probabilities)


@pytest.mark.parametrize("start", [0.0, 1 - 2.0**-53])
def test_rounding_neither_adds_nor_loses_a_systematic_draw(start):
    rng, chance = np.random.default_rng(0), ScriptedChance([], 1)
    chance.uniforms = lambda count: np.full(count, start)
    quotas = quotas_of([30] * 200, [7] * 200)
    probabilities = selection.probabilities_by_size(quotas, rng.lognormal(size=6000))
    units = selection.systematic_by_size(quotas, np.arange(6000), probabilities, chance)
    assert (np.bincount(units // 30) == 7).all()


@pytest.mark.parametrize("leaf", [1, 3, 100])
@pytest.mark.parametrize(
    "p",
    [
        [0.1, 0.2, 0.3, 0.4],
        [0.5, 0.5, 0.5, 0.5],
        [0.9, 0.15, 0.5, 0.05, 0.7, 0.3, 0.4],
        [0.999, 0.001, 0.98, 0.52, 0.99, 0.51],
    ],
)
def test_sampford_draws_by_its_definition_and_states_its_joint_chances(monkeypatch, leaf, p):
    monkeypatch.setattr(sampford, "LARGEST_LEAF", leaf)
    p, n = np.array(p), round(sum(p))
    chances = Counter()
    for units, probability in outcomes(lambda chance: sampford.draw(p, n, chance)):
        chances[tuple(units)] += probability
    sets = [list(units) for units in itertools.combinations(range(len(p)), n)]
    defined = np.array([np.prod(p[s] / (1 - p[s])) * (1 - p[s]).sum() for s in sets])
    close([chances[tuple(s)] for s in sets], defined / defined.sum())
    joint = joint_inclusion(chances.items(), len(p))
    close(joint.diagonal(), p)
    for s in sets:
        close(sampford.joint_probabilities(p, np.array(s)), joint[np.ix_(s, s)])


TINY = pd.DataFrame(
    {
        "stratum": list("aaaaaabb"),
        "psu": [1, 1, 1, 2, 3, 3, 1, 1],
        "x": [1.0, 2, 1, 3, 2, 3, 20, 4],
        "y": [3.0, 8, 1, 9, 4, 15, 30, 11],
    }
)
HOMES = pd.DataFrame(
    {"psu": [1, 1, 1, 1, 2, 3, 3], "home": [1, 2, 2, 3, 1, 1, 1], "y": [3.0, 8, 1, 9, 4, 15, 6]}
)
BIG_PSU = pd.DataFrame(
    {"psu": [1, 1, 1, 2, 3, 4], "x": [9.0, 9, 9, 2, 3, 4], "y": [3.0, 8, 1, 9, 4, 15]}
)
DESIGNS = {
    "stratified": (TINY.iloc[2:], 2, {"strata": "stratum"}),
    "clusters": (TINY, {"a": 2, "b": 1}, {"strata": "stratum", "psu": "psu"}),
    "two stages": (TINY, {"a": 2, "b": 1}, {"strata": "stratum", "psu": "psu", "ssu_n": 2}),
    "households": (HOMES, 2, {"psu": "psu", "ssu": "home", "ssu_n": 2}),
    "sampford": (TINY.iloc[3:], 3, {"size": "x", "method": "sampford"}),
    "sampford clusters": (BIG_PSU, 3, {"psu": "psu", "size": "x", "method": "sampford"}),
    "sampford stages": (TINY[:6], 2, {"psu": "psu", "size": "x", "method": "sampford", "ssu_n": 2}),
    "certain stages": (BIG_PSU, 3, {"psu": "psu", "size": "x", "method": "sampford", "ssu_n": 2}),
}


def distinct_samples(monkeypatch, frame, n, options, grid=1):
    """Each set of rows that `sample()` can return, with its design and its probability."""
    declare = drawing.with_design
    monkeypatch.setattr(drawing, "with_design", lambda *parts, **named: (parts, named))

    def draw(chance):
        monkeypatch.setattr(drawing, "Chance", lambda seed: chance)
        return frame.survey.sample(n, **options)

    samples, chances = {}, Counter()
    for (parts, named), probability in outcomes(draw, grid):
        rows = frozenset(parts[-1].rows)
        chances[rows] += probability
        if rows not in samples:
            samples[rows] = declare(*parts, **named)
    close(math.fsum(chances.values()), 1)
    return [(samples[rows], chances[rows]) for rows in samples]


def expected_weights(frame, samples):
    weights = [p * drawn.survey.weights.reindex(frame.index, fill_value=0) for drawn, p in samples]
    return sum(weights)


@pytest.mark.parametrize("name", DESIGNS)
def test_totals_and_their_variances_are_unbiased(monkeypatch, name):
    frame, n, options = DESIGNS[name]
    samples = distinct_samples(monkeypatch, frame, n, options)
    close(expected_weights(frame, samples), np.ones(len(frame)))
    totals = pd.concat([drawn.survey.total("y") for drawn, _ in samples])
    chances = np.array([probability for _, probability in samples])
    close(chances @ totals["estimate"], frame["y"].sum())
    close(chances @ totals["se"] ** 2, chances @ (totals["estimate"] - frame["y"].sum()) ** 2)


@pytest.mark.parametrize(
    ("options", "grid"),
    [({"order": "x"}, 1), ({"size": "x"}, 5), ({"size": "x", "order": "y"}, 5)],
)
def test_systematic_weights_are_one_over_the_true_chances(monkeypatch, options, grid):
    frame = pd.DataFrame({"x": [1, 4, 2, 3], "y": [5, 1, 1, 7]})
    samples = distinct_samples(monkeypatch, frame, 2, options, grid)
    close(expected_weights(frame, samples), np.ones(len(frame)))
