"""`allocate()` against a search of every allocation, and `sample_size()` against R."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pandas_survey import datasets, sample_size
from pandas_survey.guesses.keywords import SAMPLE_SIZE_ADVICE
from pandas_survey.sampling.apportionment import Bounds, in_proportion, least_variance
from pandas_survey.sampling.budget import within_budget
from support import close, refused, warned

R = json.loads((Path(__file__).parents[1] / "reference" / "sampling.json").read_text())
COSTS = {"E": 1.0, "H": 4.5, "M": 2.2}


@pytest.fixture(scope="module")
def schools():
    return datasets.schools("population")


def test_no_allocation_within_the_bounds_is_better():
    rng = np.random.default_rng(0)
    for trial in range(60):
        spreads = rng.integers(1, 4, 4) / 3 if trial % 3 == 0 else rng.lognormal(size=4)
        costs = rng.integers(1, 9, 4) * 1.0 if trial % 2 else rng.lognormal(size=4)
        low = rng.integers(1, 4, 4)
        bounds = Bounds(low, low + rng.integers(0, 10, 4))
        every = low + np.indices(bounds.high - low + 1).reshape(4, -1).T
        variances, example = (spreads**2 / every).sum(axis=1), rng.choice(every)
        total, budget = example.sum(), example @ costs + rng.choice([1e-9, 0.7])
        for found, allowed in [
            (least_variance(spreads, total, bounds), every.sum(axis=1) == total),
            (within_budget(spreads, costs, budget, bounds).counts, every @ costs <= budget),
        ]:
            assert (every[allowed] == found).all(axis=1).any()
            close((spreads**2 / found).sum(), variances[allowed].min())


def test_a_budget_over_many_strata_matches_a_table_of_every_whole_cost():
    rng, budget = np.random.default_rng(1), 1501
    spreads, costs = rng.lognormal(size=30), rng.integers(2, 12, 30)
    least = np.zeros(budget + 1)  # the least variance so far, for each amount of money
    for spread, cost in zip(spreads, costs, strict=True):
        options = np.full((40, budget + 1), np.inf)
        for n in range(2, 40):
            options[n, n * cost :] = least[: budget + 1 - n * cost] + spread**2 / n
        least = options.min(axis=0)
    best = within_budget(spreads, costs * 1.0, budget, Bounds(np.full(30, 2), np.full(30, 39)))
    assert best.counts @ costs <= budget and best.most_lost == 0
    close((spreads**2 / best.counts).sum(), least[-1])


def test_a_search_that_is_cut_short_bounds_its_loss(monkeypatch):
    monkeypatch.setattr("pandas_survey.sampling.budget._FIRST_WIDTH", 1)
    monkeypatch.setattr("pandas_survey.sampling.budget._MOST_CANDIDATES", 1)
    rng, bounds = np.random.default_rng(2), Bounds(np.full(5, 1), np.full(5, 6))
    every, losses = 1 + np.indices([6] * 5).reshape(5, -1).T, []
    for _ in range(60):
        spreads, costs = rng.uniform(0.5, 1, 5), rng.uniform(1, 3, 5)
        best = within_budget(spreads, costs, 30.0, bounds)
        least = (spreads**2 / every[every @ costs <= 30]).sum(axis=1).min()
        losses.append((spreads**2 / best.counts).sum() - least)
        assert best.counts @ costs <= 30 and losses[-1] <= best.most_lost + 1e-12
    assert max(losses) > 1e-3


def test_a_search_that_is_cut_short_warns_unless_its_costs_are_round(monkeypatch):
    frame = pd.DataFrame({"h": np.arange(400) % 20})
    frame["price"] = 1 + frame["h"] / 7000
    options = {"strata": "h", "cost": "price", "budget": 70.9}
    assert frame.survey.allocate(**options)["n"].sum() == 70
    monkeypatch.setattr("pandas_survey.sampling.budget._FIRST_WIDTH", 1)
    monkeypatch.setattr("pandas_survey.sampling.budget._MOST_CANDIDATES", 1)
    with warned(r"reached its limit.*up to \d\.\d\d% lower"):
        frame.survey.allocate(**options)
    assert frame.round(2).survey.allocate(**options)["n"].sum() == 70


def test_proportions_hold_among_the_strata_that_no_bound_holds():
    bounds = Bounds(np.array([2, 2, 2, 2]), np.array([50, 50, 50, 10]))
    assert in_proportion(np.array([1.0, 100, 200, 900]), 42, bounds).tolist() == [2, 10, 20, 10]
    assert in_proportion(np.ones(4), 14, bounds).tolist() == [4, 4, 3, 3]


def test_each_allocation_is_within_one_of_its_formula(schools):
    groups = schools.groupby("stype")["enroll"]  # which has missing values
    population, sd, root = groups.size(), groups.std(), np.sqrt(pd.Series(COSTS))
    frame = schools.assign(price=schools["stype"].map(COSTS))
    for options, shares in [
        ({}, population),
        ({"variable": "enroll"}, population * sd),
        ({"cost": COSTS}, population / root),
        ({"variable": "enroll", "cost": "price"}, population * sd / root),
    ]:
        plan = frame.survey.allocate(300, strata="stype", **options)
        assert plan["n"].sum() == 300 and plan["n"].dtype == np.int64
        close(plan["n"], 300 * shares / shares.sum(), rtol=0, atol=1)
    assert list(plan) == ["stype", "population", "sd", "cost", "n"]
    close(plan["sd"], sd)
    plan = frame.survey.allocate(strata="stype", variable="enroll", cost=COSTS, budget=900)
    assert 899 < plan["n"] @ plan["cost"] <= 900 + 1e-9


def test_a_pilot_stands_for_its_population(clustered):
    pilot = clustered.assign(w=lambda d: d["pw"] * (1 + d["meals"] / 50))
    pilot = pilot.survey.design("w", like=clustered)
    plan = pilot.survey.allocate(400, strata="stype", variable="api00")
    close(plan["population"], pilot.survey.count(by="stype")["estimate"])
    close(plan["sd"], pilot.survey.std("api00", by="stype")["estimate"])
    shares = plan["population"] * plan["sd"]
    close(plan["n"], 400 * shares / shares.sum(), rtol=0, atol=1)
    with refused("count rows and not PSUs"):
        pilot.survey.allocate(9, strata="stype", psu="dnum")


def test_psus_are_allocated_by_their_totals(schools):
    totals = schools.groupby(["stype", "dnum"], as_index=False)["api00"].sum()
    pd.testing.assert_frame_equal(
        schools.survey.allocate(90, strata="stype", psu="dnum", variable="api00"),
        totals.survey.allocate(90, strata="stype", variable="api00"),
    )


def test_tiny_and_constant_strata_get_their_minimum_until_the_others_are_full():
    frame = pd.DataFrame({"h": [1] + [2] * 9 + [3] * 5, "y": [7] + [0.1] * 9 + [1, 2, 3, 4, 5]})
    frame["h"] = pd.Categorical(frame["h"], [0, 1, 2, 3])
    for n, expected in [(5, [1, 2, 2]), (7, [1, 2, 4]), (11, [1, 5, 5]), (15, [1, 9, 5])]:
        assert frame.survey.allocate(n, strata="h", variable="y")["n"].tolist() == expected
    plan = frame.survey.allocate(strata="h", variable="y", cost=0.1, budget=0.7)
    assert plan["n"].tolist() == [1, 2, 4]
    plan = frame.survey.allocate(8, strata="h", minimum={1: 1, 2: 1, 3: 4}, maximum=4)
    assert plan["n"].tolist() == [1, 3, 4]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "either n"),
        ({"n": 9, "budget": 9, "cost": 1}, "either n"),
        ({"budget": 9}, "needs cost="),
        ({"budget": 9, "cost": COSTS}, "below the 15.4"),
        ({"n": 5}, "below the 6"),
        ({"n": 7000}, "above the 6,194"),
        ({"n": 9.5}, "whole number"),
        ({"n": 9, "maximum": 1}, "maximum= is below minimum="),
        ({"n": 9, "minimum": 0}, r"at least 1, but is 0\.$"),
        ({"n": 9, "minimum": {"E": 3}}, r"no number for stype = 'H', 'M'. Give one .* stratum\.$"),
        ({"n": 9, "cost": COSTS | {"H": 0}}, "not above 0 for stype = 'H'"),
        ({"n": 9, "cost": "api00"}, "varies within"),
        ({"n": 9, "variable": "blank"}, "no standard deviation in stype = 'H'"),
        ({"n": 9, "strata": "enroll"}, "'enroll' is missing"),
        ({"n": 9, "strata": None}, "Name their column"),
        ({"n": 9, "strata": "n"}, "own column 'n'"),
    ],
)
def test_bad_allocations(schools, options, words):
    frame = schools.assign(blank=schools["api00"].where(schools["stype"] != "H"), n=1)
    with refused(words):
        frame.survey.allocate(**{"strata": "stype"} | options)


def test_sizes_for_power_agree_with_r():
    """A large design effect brings R's decimals into the whole number."""
    for effect in (1, 100):
        for case in R["means"]:
            options = {"power": case["power"], "conf_level": 1 - case["alpha"]}
            found = sample_size(
                difference=case["difference"], sd=1.5, design_effect=effect, **options
            )
            assert found == math.ceil(effect * case["n"])
        for case in R["proportions"]:
            options = {"difference": case["difference"], "power": case["power"]}
            found = sample_size(proportion=case["first"], design_effect=effect, **options)
            assert found == math.ceil(effect * case["n"])


@pytest.mark.parametrize("population", [None, 400])
@pytest.mark.parametrize("spread", [{"sd": 0.7}, {"proportion": 0.3}])
def test_the_size_for_a_margin_is_the_least_that_meets_it(population, spread):
    size = population or np.inf
    variance = spread["sd"] ** 2 if "sd" in spread else 0.3 * 0.7 / (1 - 1 / size)
    options = {"conf_level": 0.9, "design_effect": 1.7, "response_rate": 0.8}
    n = sample_size(margin=0.07, population_size=population, **spread, **options)
    respondents = 0.8 * np.array([n, n - 1])
    margins = stats.norm.ppf(0.95) * np.sqrt(1.7 * variance * (1 / respondents - 1 / size))
    assert margins[0] <= 0.07 < margins[1]


def test_an_infinite_population_needs_no_correction():
    assert sample_size(margin=0.03, proportion=0.5, population_size=np.inf) == 1068


def test_a_margin_that_reaches_past_0_or_1_is_warned_of():
    for proportion in (0.001, 0.97):
        with warned("reaches past 0 or 1"):
            sample_size(margin=0.05, proportion=proportion)
    assert sample_size(margin=0.1, proportion=0.9) == 35


def test_extreme_differences_have_a_size():
    assert sample_size(difference=-50, sd=1) == sample_size(margin=50, sd=1) == 2
    close(sample_size(difference=1e-4, sd=1), 2e8 * stats.norm.ppf([0.975, 0.8]).sum() ** 2, 1e-8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sd": 1}, "either margin="),
        ({"margin": 1}, "either sd="),
        ({"margin": 3, "proportion": 0.5}, "margin=0.03"),
        ({"margin": 0, "sd": 1}, "above 0"),
        ({"margin": 1e-200, "sd": 1}, "No sample is large enough"),
        ({"margin": 1, "sd": 1, "power": 0.8}, "belongs to a test"),
        ({"margin": 1, "sd": 1, "response_rate": 70}, "at most 1"),
        ({"margin": 1, "sd": 1, "population_size": 0.1}, "at least 2"),
        ({"margin": 0.1, "sd": 1, "population_size": 90, "response_rate": 0.5}, "gives only 45"),
        ({"difference": 0, "sd": 1}, "other than 0"),
        ({"difference": 1, "sd": 1, "power": 80}, "below 1"),
        ({"difference": 1, "sd": 1, "power": 0.01}, "power=0.8"),
        ({"difference": 1, "sd": 1, "population_size": 90}, "only to margin="),
        ({"difference": 0.3, "proportion": 0.8}, "other group at 1.1"),
        *(({advice.guesses.split()[0]: 1}, advice.text) for advice in SAMPLE_SIZE_ADVICE),
    ],
)
def test_bad_requests_for_a_size(options, words):
    with refused(words):
        sample_size(**options)
