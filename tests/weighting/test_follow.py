"""follow() and stack(): all samples of a tiny population, identifiers, and the panel's story."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import pandas_survey
from pandas_survey import datasets
from support import agrees, close, designed, random_sample, refused, seeds, warned

FIRST = pd.DataFrame({"person": [1, 2, 3, 4], "psu": [1, 1, 2, 3], "w": [10.0, 20, 30, 40]})


def tiny_history(seed):
    """Four PSUs of two. PSU 0 dies out, and households are made anew at each wave."""
    rng = np.random.default_rng(seed)
    waves = [
        pd.DataFrame({"person": range(8), "psu": np.arange(8) // 2, "y": rng.uniform(1, 9, 8)})
    ]
    for dead, entrant in (([0, 1], 8), ([rng.integers(2, 9)], 9)):
        people = rng.permutation(np.setdiff1d(waves[-1].person, dead))
        homes = rng.integers(0, 4, len(people))
        wave = pd.DataFrame({"person": [*people, entrant], "home": [*homes, homes[0]]})
        waves.append(wave.assign(old=wave.person != entrant, y=rng.uniform(1, 9, len(wave))))
    return waves


def reached(population, earlier):
    return population[population.home.isin(population.home[population.person.isin(earlier.person)])]


@pytest.mark.filterwarnings("ignore:Only . of the . people")
@pytest.mark.parametrize("prepare", [lambda d: d, lambda d: d.survey.jackknife()])
@settings(max_examples=3)
@given(seeds)
def test_totals_their_change_and_variances_are_unbiased_over_all_samples(prepare, seed):
    history, tables = tiny_history(seed), []
    for psus in itertools.combinations(range(4), 3):
        sample = history[0][history[0].psu.isin(psus)].assign(w=4 / 3, all_psus=4)
        waves = {1: prepare(sample.survey.design("w", psu="psu", fpc="all_psus"))}
        for number, population in enumerate(history[1:], 2):
            earlier = waves[number - 1]
            later = reached(population, earlier).survey.follow(earlier, person="person")
            waves[number] = later.survey.weight_share("home", eligible="old")
        totals = pandas_survey.stack(waves).survey.total("y", by="wave", covariance=True)
        own = [waves[number].survey.total("y") for number in (2, 3)]
        tables.append(pd.concat([*own, totals.survey.difference("wave")])[["estimate", "se"]])
    estimates, errors = np.array(tables).transpose(2, 0, 1)
    first, second, third = (wave.y.sum() for wave in history)
    close(estimates.mean(axis=0), [second, third, second - first, third - first])
    close((errors**2).mean(axis=0), estimates.var(axis=0))


@pytest.mark.parametrize("prepare", [lambda d: d, lambda d: d.survey.bootstrap(20, seed=1)])
def test_people_who_are_gone_are_zeros_in_their_psus(prepare):
    frame = random_sample(0).reset_index(names="person")
    first, is_gone = prepare(designed(frame, fpc="size")), (frame.psu == 0) | (frame.g == 1)
    later = frame.loc[~is_gone, ["person", "y"]][::-1].survey.follow(first, person="person")
    agrees(later.survey.total("y"), first.assign(y=frame.y * ~is_gone).survey.total("y"))


def test_both_stages_go_along():
    first = datasets.schools("two_stage").survey.design(
        "pw", psu="dnum", ssu="snum", fpc="fpc1", ssu_fpc="fpc2"
    )
    later = pd.DataFrame({"snum": first.snum, "api00": first.api00})
    agrees(
        later.survey.follow(first, person="snum").survey.mean("api00"), first.survey.mean("api00")
    )


@pytest.mark.parametrize(
    "ids",
    [
        np.array([3, 9, 1, 2], dtype="uint8"),
        [3.0, 9.0, 1.0, 2.0],
        ["003", "9", " 1", "2.0"],
        [b"3", b"9", b"1", b"2"],
        pd.Categorical([3, 9, 1, 2]),
        pd.array([3, 9, 1, 2], dtype="Int32"),
        pd.Series([3, 9, 1.0, 2], dtype=object),
    ],
    ids=repr,
)
def test_identifiers_match_whatever_their_dtype(ids):
    later = pd.DataFrame({"person": ids}).survey.follow(FIRST.survey.design("w"), person="person")
    assert later.panel_weight.tolist() == [30, 0, 10, 20]


@given(seeds)
def test_integers_match_as_a_merge_does(seed):
    rng = np.random.default_rng(seed)
    ids = (np.arange(60) - 20) * rng.choice([1, 100, 2**40])
    first = pd.DataFrame({"person": rng.permutation(ids)[:50], "w": np.arange(1.0, 51)})
    later = pd.DataFrame({"person": rng.permutation(ids)[:50]})
    followed = later.survey.follow(first.survey.design("w"), person="person")
    close(followed.panel_weight, later.merge(first, how="left").w.fillna(0))


def test_long_identifiers_keep_their_last_digits():
    first = FIRST.assign(person=FIRST.person + 10**17).survey.design("w")
    later = pd.DataFrame({"person": first.person[::-1].astype(str)})
    assert later.survey.follow(first, person="person").panel_weight.tolist() == [40, 30, 20, 10]
    with refused("'person' holds identifiers as float64"):
        later.astype(float).survey.follow(first, person="person")


@pytest.mark.parametrize(
    ("now", "before", "message"),
    [
        ([1, 2, 2], [1, 2, 3, 4], "This frame has several rows for person = 2"),
        ([1, 2, 10**9, 10**9], [1, 2, 3, 4], "This frame has several rows for person = 1000000000"),
        (["1", "01", "2"], [1, 2, 3, 4], "This frame has several rows for person = 1"),
        ([1, 2, 3], [1, 2, 3, 3], "earlier frame has several rows for person = 3"),
        ([1, 2, None], [1, 2, 3, 4], "'person'.*newcomers too"),
        ([1, 2, 3], [1, 2, 3, None], "'person'.*In the earlier frame"),
        (["a1", "2", "3"], [1, 2, 3, 4], "numbers in one frame.*'a1'"),
        (["1", "02", "3"], ["1", "2", "3", "4"], "such as '02' differ .* leading zeros"),
        ([7, 8, 9], [1, 2, 3, 4], "Nobody who had a weight"),
    ],
)
def test_bad_identifiers(now, before, message):
    first, later = FIRST.assign(person=before).survey.design("w"), pd.DataFrame({"person": now})
    with refused(message):
        later.survey.follow(first, person="person")
    assert list(later) == ["person"] and not later.attrs


def test_a_file_that_lacks_most_people_warns():
    with warned("Only 1 of the 4 people"):
        FIRST[["person"]].head(1).survey.follow(FIRST.survey.design("w"), person="person")


def test_describe_tells_who_stayed_left_joined_and_was_not_traced():
    people = pd.DataFrame({"person": range(8), "traced": [1, 1, 1, 1, 1, 0, 0, 0]})
    first = people.survey.design().survey.nonresponse("traced")
    second = pd.DataFrame({"person": [0, 1, 2, 3, 7, 8, 9, 10]}).survey.follow(
        first, person="person"
    )
    third = pd.DataFrame({"person": [0, 1, 2]}).survey.follow(second, person="person")
    waves = third.survey.describe().waves[["stayed", "left", "not traced", "joined"]]
    assert waves.to_numpy().tolist() == [[4, 1, 2, 3], [3, 1, 0, 0]]
    assert "not traced" in repr(third.survey.describe())


def test_nonrespondents_of_the_first_wave_are_not_attrition():
    people = pd.DataFrame({"person": range(6)}).eval("answered = person < 4\ntraced = person < 3")
    first = people.survey.design().survey.nonresponse("answered").survey.nonresponse("traced")
    story = people.head(3).survey.follow(first, person="person").survey.describe().waves
    assert story[["stayed", "left", "not traced"]].to_numpy().tolist() == [[3, 0, 1]]


def test_sharing_warns_if_the_earlier_frame_had_lost_people_with_a_weight():
    first = FIRST.assign(ok=[1, 1, 1, 0]).survey.design("w").survey.jackknife()
    first, later = first.survey.nonresponse("ok"), FIRST[["person"]].assign(home=1, old=True)
    whole = later.survey.follow(first.query("ok == 1"), person="person")
    close(whole.survey.weight_share("home", eligible="old").shared_weight, 25)
    with warned("lacked 1 of its people"):
        later.survey.follow(first.tail(3), person="person").survey.weight_share(
            "home", eligible="old"
        )


def test_another_weight_cannot_give_newcomers_a_weight_with_no_variance():
    later = pd.DataFrame({"person": [1, 2, 3, 4, 5], "home": [1, 2, 3, 4, 4], "old": True})
    followed = later.survey.follow(FIRST.survey.design("w", psu="psu"), person="person")
    shared = followed.survey.weight_share("home", eligible="old").eval("v = shared_weight")
    with refused("'v' is not 0 for newcomers.*follow"):
        shared.survey.design("v", like=shared).survey.total("person")
    again = shared.survey.follow(shared, person="person")
    agrees(
        again.survey.design("v", like=again).survey.total("person"), shared.survey.total("person")
    )


def test_kept_columns_give_gross_flows():
    first = FIRST.assign(job=[True, True, False, False]).survey.design("w")
    later = pd.DataFrame({"person": [1, 2, 3, 4, 5], "job": [True, False, True, True, True]})
    flows = later.survey.follow(first, person="person", keep="job").assign(people=1)
    assert flows.job_before.tolist() == [True, True, False, False, pd.NA]
    with warned("0 degrees of freedom"):
        table = flows.survey.total("people", by=["job_before", "job"])
    assert table.estimate.tolist() == [70, 20, 10]
    assert later.survey.follow(first, person="person", keep={"w": "then"}).then[1] == 20
    with refused("'w' along as 'job', which is taken"):
        later.survey.follow(first, person="person", keep={"w": "job"})


def test_a_followed_frame_can_be_saved_sorted_and_filtered():
    first, second, _ = datasets.sample_waves(datasets.panel_history(strata=3))
    first = first.survey.design("w", strata="stratum", psu="psu")
    later = second.survey.follow(first.survey.nonresponse("traced", by="sex"), person="person")
    back = pd.read_parquet(io.BytesIO(later.to_parquet())).sort_values("age").query("sex == 'f'")
    agrees(back.survey.mean("income"), later.survey.mean("income", where="sex == 'f'"))
    with refused("panel_weight_source"):
        later.drop(columns="panel_weight_source").survey.mean("income")
