from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from pandas_survey import datasets
from support import refused


@pytest.fixture(scope="module")
def history():
    return datasets.panel_history(strata=6, seed=1)


def populations(history):
    return [people.set_index("person") for _, people in history.groupby("wave")]


def test_the_history_is_seeded_and_later_waves_leave_earlier_ones_alone(history):
    shorter = datasets.panel_history(waves=2, strata=6, seed=1)
    pd.testing.assert_frame_equal(shorter, history[history.wave <= 2])
    assert not shorter.equals(datasets.panel_history(waves=2, strata=6, seed=2))


def test_sharing_can_cover_everyone_and_identifiers_are_not_reused(history):
    assert not history.duplicated(["wave", "person"]).any()
    homes = history.groupby(["wave", "household"])
    assert homes.eligible.any().all() and (homes.province.nunique() == 1).all()
    assert (history.psu.notna() == (history.wave == 1)).all()
    for before, after in pairwise(populations(history)):
        assert (after.eligible == after.index.isin(before.index)).all()
    for identifier in ("person", "household"):
        waves = history.groupby(identifier).wave.agg(["min", "max", "nunique"])
        assert (waves["max"] - waves["min"] + 1 == waves["nunique"]).all()


def test_people_die_arrive_split_merge_move_and_change_jobs(history):
    for before, after in pairwise(populations(history)):
        died = pd.Series(~before.index.isin(after.index), before.index)
        assert died[before.age >= 65].mean() > 5 * died[before.age < 65].mean() > 0
        assert after.age[~after.eligible].agg(["min", "max"]).tolist() == [0, 59]
        both = before.merge(after, on="person", suffixes=("", "_next"))
        assert (both.age_next == both.age + 1).all() and (both.sex_next == both.sex).all()
        assert both.groupby("household").household_next.nunique().max() > 1
        assert both.groupby("household_next").household.nunique().max() > 1
        assert 0.01 < (both.province != both.province_next).mean() < 0.03
        adults = both[both.age_group_next == "40-64"]
        flows = adults.groupby("employed").employed_next.mean()
        assert flows.tolist() == pytest.approx([0.18, 0.94], abs=0.04)
        assert adults.income.corr(adults.income_next) > 0.8
        assert after.income.mean() > before.income.mean()


def test_each_file_holds_those_who_live_with_a_traced_person(history):
    untouched = history.copy()
    files = datasets.sample_waves(history, seed=4)
    pd.testing.assert_frame_equal(history, untouched)
    shared = list(history.columns.drop(["stratum", "psu"]))
    assert [list(file.columns.drop(shared)) for file in files] == [
        ["stratum", "psu", "w", "traced"],
        ["traced"],
        [],
    ]
    assert (files[0].groupby("stratum").psu.nunique() == 2).all() and set(files[0].w) == {20, 40}
    for wave, (before, after) in enumerate(pairwise(files), start=2):
        people = history.loc[history.wave == wave, shared]
        homes = people.household[people.person.isin(before.person[before.traced])]
        expected = people[people.household.isin(homes)].reset_index(drop=True)
        pd.testing.assert_frame_equal(after[shared], expected)
    pd.testing.assert_frame_equal(files[2], datasets.sample_waves(history, seed=4)[2])
    assert datasets.sample_waves(history, attrition=0)[0].traced.all()


def test_attrition_biases_mean_income_until_it_is_adjusted_by_age_group(history):
    two_waves = history[history.wave <= 2]
    files = [datasets.sample_waves(two_waves, seed=seed)[0] for seed in range(60)]
    totals = [file.w @ file.income for file in files]
    truth = history.income[history.wave == 1].sum()
    assert abs(np.mean(totals) - truth) < 3.5 * np.std(totals) / np.sqrt(len(files))

    pooled = pd.concat(files, ignore_index=True).survey.design("w")
    assert pooled.traced.mean() == pytest.approx(0.9, abs=0.01)
    complete = pooled.survey.mean("income").estimate[0]
    assert pooled.survey.mean("income", where="traced").estimate[0] > 1.04 * complete
    adjusted = pooled.survey.nonresponse("traced", by="age_group")
    assert adjusted.survey.mean("income").estimate[0] == pytest.approx(complete, rel=0.005)


def test_bad_arguments_are_refused(history):
    with refused("waves"):
        datasets.panel_history(waves=0)
    for attrition in (-0.1, 10, np.nan, "0.1"):
        with refused("attrition="):
            datasets.sample_waves(history, attrition=attrition)
    with refused("no column 'wave'"):
        datasets.sample_waves(datasets.panel_population(strata=3))
    with refused("never 1"):
        datasets.sample_waves(history[history.wave > 1])
