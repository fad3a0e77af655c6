"""`sample()` against R, on frames of every shape, and on bad input."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pandas_survey import datasets
from pandas_survey.frame.row_order import by_content, sorted_by
from pandas_survey.sampling import sampford, selection
from pandas_survey.sampling.chance import Chance
from support import agrees, close, quietly, refused, warned

R = json.loads((Path(__file__).parents[1] / "reference" / "sampling.json").read_text())
REQUESTS = [
    {},
    {"strata": "region"},
    {"strata": "region", "order": "band"},
    {"size": "x"},
    {"strata": "region", "size": "x", "method": "sampford"},
    {"psu": "town", "size": len},
    {"psu": "town", "strata": "region", "ssu_n": 3},
    {"psu": "town", "size": "x", "order": "region", "ssu": "home", "ssu_n": 2},
]


@pytest.fixture(scope="module")
def people():
    rng, town = np.random.default_rng(0), np.arange(600) // 2 % 41
    return pd.DataFrame(
        {
            "region": np.array(["east", "north", "west"])[town % 3],
            "town": town,
            "band": rng.integers(0, 4, 600),
            "home": rng.integers(0, 6, 600),
            "name": [f"pérson {number}" for number in range(600)],
            "x": rng.integers(1, 30, 600),
            "y": rng.normal(size=600),
        }
    )


def names(frame, **options):
    return sorted(frame.survey.sample(5, seed=3, **options)["name"])


def test_probabilities_and_the_variance_of_sampford_agree_with_r():
    schools = datasets.schools("population").fillna({"enroll": 0})
    drawn = schools.survey.sample(20, psu="cname", size="enroll", method="sampford", seed=1)
    stated = pd.Series(R["probabilities"], index=R["counties"])
    close(drawn["design_probability"], drawn["cname"].map(stated))
    assert set(stated.index[stated == 1]) <= set(drawn["cname"])
    uncertain = stated[stated < 1]
    joint = pd.DataFrame(R["joint"], index=uncertain.index, columns=uncertain.index)
    totals = (drawn.groupby("cname")["api00"].sum() / uncertain).dropna()
    p, joint = uncertain[totals.index], joint.loc[totals.index, totals.index].to_numpy()
    gaps = np.subtract.outer(totals.to_numpy(), totals.to_numpy())
    variance = ((np.outer(p, p) / joint - 1) * gaps**2).sum() / 2
    close(drawn.survey.total("api00")["se"] ** 2, [variance], 1e-8)


@pytest.mark.parametrize("n_units", [500, 9000])
def test_sampford_stays_exact_in_large_samples(n_units):
    """Equal sizes make it a simple random sample. Else, a unit's pairs add up to (n − 1) p."""
    n, chance = 400, Chance(0)
    p = np.full(n_units, n / n_units)
    joint = sampford.joint_probabilities(p, sampford.draw(p, n, chance))
    close(joint[np.triu_indices(n, 1)], n * (n - 1) / n_units / (n_units - 1), 1e-10)
    kind = np.arange(n_units) % 2
    p = np.where(kind, 1.2, 0.8) * n / n_units
    drawn = sampford.draw(p, n, chance)
    joint = sampford.joint_probabilities(p, drawn)
    (low, other_low), (high, other_high) = (np.flatnonzero(kind[drawn] == k)[:2] for k in (0, 1))
    for unit, alike, unlike in [(low, other_low, high), (high, other_high, low)]:
        total = (n_units / 2 - 1) * joint[unit, alike] + n_units / 2 * joint[unit, unlike]
        close(total, (n - 1) * p[drawn[unit]], 1e-10)


def test_the_real_random_numbers_give_the_stated_chances():
    quotas, times = selection.Quotas(np.full(1500, 4), np.full(1500, 2)), 1500
    p = selection.probabilities_by_size(quotas, np.tile([1.0, 2, 3, 4], times))
    chance = Chance(0)
    listed = selection.listing(quotas, [], chance)
    for units, stated in [
        (selection.simple(quotas, chance), np.full(4, 0.5)),
        (selection.systematic_by_size(quotas, listed, p, chance), p[:4]),
        (selection.by_sampford(quotas, p, chance), p[:4]),
    ]:
        errors = np.bincount(units % 4) / times - stated
        assert (np.abs(errors) < 4 * np.sqrt(stated * (1 - stated) / times)).all()


@pytest.mark.parametrize("options", REQUESTS, ids=str)
def test_a_seed_gives_one_sample_however_the_frame_is_held(people, options):
    before, expected = people.copy(), names(people, **options)
    pd.testing.assert_frame_equal(people, before)
    assert not people.attrs
    shuffled = people.sample(frac=1, random_state=0)
    unused_level = pd.CategoricalDtype(["east", "north", "south", "west"])
    for frame in [
        shuffled.reset_index(drop=True).assign(extra=np.arange(600)),
        shuffled.reset_index(),
        shuffled.set_axis(np.arange(600) % 7).convert_dtypes(),
        shuffled.astype({"region": unused_level, "band": float, "name": object}),
        shuffled.set_index(["region", "town"]).assign(name=lambda d: d["name"].astype("category")),
    ]:
        assert names(frame, **options) == expected
    assert sorted(people.survey.sample(5, seed=4, **options)["name"]) != expected


def test_rows_that_are_alike_are_told_apart_by_their_index_or_else_all_have_a_chance():
    alike = pd.DataFrame({"y": [1] * 50, "notes": [[1]] * 50})
    first, second = (frame.survey.sample(9, seed=1) for frame in (alike, alike[::-1]))
    assert list(first.index) == list(second.index)
    drawn = alike.set_axis([0] * 50).survey.sample(9, seed=1)
    close(drawn.survey.total("y")["estimate"], [50])


@pytest.mark.parametrize(
    "values",
    [
        pd.array([True, None, False] * 8, dtype="bool[pyarrow]"),
        pd.array([7, None, 1] * 8, dtype="UInt8"),
        pd.cut(np.arange(24), 5),
        pd.date_range("2020", periods=24, tz="UTC"),
        [1, "a", None, b"b"] * 6,
        [None] * 24,
    ],
)
def test_any_kind_of_column_may_tell_rows_apart(values):
    frame = pd.DataFrame({("x", "a"): values, ("y", "a"): np.arange(24)})
    first, second = (
        each.survey.sample(6, seed=1) for each in (frame, frame[::-1].reset_index(drop=True))
    )
    assert first["y", "a"].tolist() == second["y", "a"].tolist()


def test_sorting_by_content_is_a_stable_sort_on_numbers():
    rng, rows = np.random.default_rng(0), np.arange(20_000)
    frame = pd.DataFrame(
        {
            "a": rng.choice([-np.inf, -2.5, -0.0, 0.0, 1e-300, 3, np.nan], len(rows)),
            "b": rng.choice([-(2**63), -1, 2**62, 2**62 + 1], len(rows)),
            "c": pd.to_datetime(rng.integers(-200, 200, len(rows)), unit="D"),
        }
    )
    expected = frame.assign(group=rows % 3).sort_values(["group", "a", "b", "c"], kind="stable")
    assert list(by_content(frame, rows, rows % 3)) == list(expected.index)
    keys = [rng.integers(0, 3, len(rows)), rng.integers(0, 5000, len(rows))]
    assert list(sorted_by(keys, rows)) == list(np.lexsort(keys[::-1]))


def test_each_way_to_give_n_draws_the_same_and_declares_what_one_would_by_hand(people):
    plan = people.survey.allocate(30, strata=["region", "band"])
    series = plan.set_index(["region", "band"])["n"]
    drawn = people.survey.sample(plan, strata=["region", "band"], seed=1)
    for n in (series.to_dict() | {("south", 0): 0}, series.swaplevel()[::-1].astype(float)):
        assert people.survey.sample(n, strata=["region", "band"], seed=1).equals(drawn)
    assert drawn.groupby(["region", "band"]).size().tolist() == plan["n"].tolist()
    counted = people.assign(N=people.groupby(["region", "band"])["y"].transform("size"))
    by_hand = counted.loc[drawn.index].survey.design(strata=["region", "band"], fpc="N")
    agrees(drawn.survey.mean("y"), by_hand.survey.mean("y"))


def test_the_users_columns_and_attrs_are_kept(people):
    frame = people.assign(design_weight="mine", design_fpc="mine")
    frame.attrs["source"] = "register"
    drawn = frame.survey.sample(6, seed=1)
    assert drawn[frame.columns].equals(frame.loc[drawn.index])
    assert drawn.attrs["source"] == "register" and drawn.survey.weights.name == "design_weight2"
    close(drawn.survey.weights, np.full(6, 100))


@pytest.mark.parametrize("psu", [None, "town"])
def test_a_sorted_sample_has_the_successive_differences_of_its_order(people, psu):
    frame = people.assign(level=people.groupby("town")["y"].transform("mean"))
    drawn = frame.survey.sample(10, psu=psu, order="level", seed=2)
    assert drawn["level"].is_monotonic_increasing
    totals = (drawn["y"] * drawn.survey.weights).groupby(drawn[psu or "name"], sort=False).sum()
    fraction = 1 / drawn.survey.weights.iloc[0]
    variance = (1 - fraction) * ((totals - np.roll(totals, 1)) ** 2).sum() / 2
    merged = frame[["name"]].merge(drawn).survey.design(like=drawn)
    for held in (drawn, merged, drawn.sort_values("y")):
        close(held.survey.sdr(16).survey.total("y")["se"] ** 2, [variance])


def test_small_psus_are_taken_whole_and_each_stratum_may_have_its_own_take(people):
    takes = {"east": 2, "north": 15, "west": 99}
    drawn = people.survey.sample(4, strata="region", psu="town", ssu_n=takes, seed=1)
    found = drawn.groupby(["region", "town"]).size()
    available = people.groupby(["region", "town"]).size()[found.index]
    assert found.equals(available.clip(upper=[takes[region] for region, _ in found.index]))


@pytest.mark.parametrize("options", [{}, {"size": "x"}, {"size": "x", "method": "sampford"}])
def test_a_census_has_no_variance_and_a_whole_stratum_adds_none(people, options):
    everyone = people.head(20).survey.sample(20, seed=1, **options)
    with quietly():  # certainty units give no degrees of freedom, and so no interval
        census = everyone.survey.total("y")
    close(census[["estimate", "se"]], [[people["y"][:20].sum(), 0]])
    n = people["region"].value_counts().to_dict() | {"west": 5}
    drawn = people.survey.sample(n, strata="region", seed=1, **options)
    close(drawn.survey.total("y")["se"], drawn.survey.total("y", where="region == 'west'")["se"])


@pytest.mark.parametrize(
    ("n", "options", "words"),
    [
        ({"east": 1, "north": 3, "west": 3}, {"strata": "region"}, "one row .* region = 'east'"),
        (4, {"psu": "town", "ssu_n": 1}, "one second-stage unit of several was drawn in 4 PSUs"),
    ],
)
def test_lone_units_are_warned_of_until_a_rule_is_chosen(people, n, options, words):
    with warned(words):
        drawn = people.survey.sample(n, seed=1, **options)
    with refused("lonely_psu"):
        drawn.survey.mean("y")
    drawn = people.survey.sample(n, seed=1, lonely_psu="adjust", **options)
    assert drawn.survey.mean("y")["se"].item() > 0


def test_a_psus_row_count_as_its_size_is_warned_of(people):
    frame = people.assign(rows=people.groupby("town")["y"].transform("size"))
    with warned("size=len"):
        frame.survey.sample(4, psu="town", size="rows", seed=1)


def first_is(value, name):
    return lambda frame: frame.assign(**{name: frame[name].where(frame.index > 0, value)})


EVERY = {"east": 2, "north": 2, "west": 2}


@pytest.mark.parametrize(
    ("change", "n", "options", "words"),
    [
        (lambda d: d.survey.design(), 5, {}, "sample already"),
        (lambda d: d.head(0), 5, {}, "no rows"),
        (None, 601, {}, "601 rows, but the frame has 600"),
        (None, 14, {"strata": "region", "psu": "town"}, "region = 'west', which has 13"),
        (None, 0, {}, "at least 1"),
        (None, 0.1, {}, "whole number"),
        (None, True, {}, "must be a number"),
        (None, [2, 2, 2], {"strata": "region"}, "by its label"),
        (None, EVERY, {}, "needs strata="),
        (None, {"east": 2}, {"strata": "region"}, "no number for region = 'north', 'west'"),
        (None, EVERY | {"south": 2}, {"strata": "region"}, "'south', which the frame lacks"),
        (None, EVERY | {"east": 0}, {"strata": "region"}, "0 for region = 'east'"),
        (None, EVERY | {"east": np.nan}, {"strata": "region"}, "finite"),
        (None, pd.Series(2, [*EVERY, "east"]), {"strata": "region"}, "more than once"),
        (None, pd.DataFrame({"n": [2]}), {"strata": "region"}, "lacks 'region'"),
        (first_is(None, "region"), 2, {"strata": "region"}, "'region' is missing in 1 row"),
        (first_is(" ", "name"), 2, {"psu": "name"}, "'name' is missing"),
        (first_is(None, "home"), 2, {"psu": "town", "ssu": "home", "ssu_n": 2}, "'home' is miss"),
        (first_is(None, "band"), 2, {"order": "band"}, "'band' is missing"),
        (first_is(None, "x"), 2, {"size": "x"}, "'x' is a size, but is missing"),
        (first_is(-1, "x"), 2, {"size": "x", "psu": "town"}, "negative"),
        (first_is(0, "x"), 2, {"size": "x"}, "'x' is 0 in 1 row"),
        (lambda d: d.assign(x=d.town), 2, {"size": "x", "psu": "town"}, "0 throughout .* town = 0"),
        (lambda d: d.assign(x=[1e30] + [1.0] * 599), 1, {"size": "x"}, "so unequal"),
        (None, 2, {"size": "name"}, "must hold numbers"),
        (None, 2, {"size": len}, "needs psu="),
        (None, 2, {"psu": "town", "order": "y"}, "'y' varies within town"),
        (None, 2, {"psu": "town", "strata": "town"}, "both stratum and PSU"),
        (None, 2, {"ssu_n": 2}, "needs psu="),
        (None, 2, {"psu": "town", "ssu": "home"}, "needs ssu_n="),
        (None, 2, {"psu": "town", "ssu": "town", "ssu_n": 2}, "does not divide"),
        (None, 2, {"method": "sampford"}, "size="),
        (None, 2, {"method": "simple", "size": "x"}, "equal chances"),
        (None, 2, {"method": "sampford", "size": "x", "order": "y"}, "no use of order="),
        (None, 2, {"method": "systematic"}, "order='line'"),
        (None, 2, {"seed": -1}, "seed=-1"),
        (lambda d: pd.concat([d] * 9), 2100, {"size": "x", "method": "sampford"}, "pairs.*out"),
    ],
)
def test_bad_input(people, change, n, options, words):
    frame = change(people) if change else people
    with refused(words):
        frame.survey.sample(n, **options)


def test_dask_is_refused(people):
    frame = pytest.importorskip("dask.dataframe").from_pandas(people, npartitions=2)
    for verb in (frame.survey.sample, frame.survey.allocate):
        with refused("does not run on Dask"):
            verb(6, strata="region")
