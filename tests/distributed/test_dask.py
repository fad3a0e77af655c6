"""Dask gives what pandas gives.

Most cases run in this process, with each step, reduction and total pickled as for a worker. A few
run on a real cluster, whose scheduler and peer-to-peer shuffles take several times as long.
"""

import functools
import subprocess
import sys

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster

from pandas_survey import datasets
from support import agrees, close, refused, warned


@pytest.fixture
def cluster():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": True,
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(host="127.0.0.1", **options) as local, Client(local):
        yield


@pytest.fixture(scope="module")
def frames(population):
    """The same shuffled rows in pandas, and in partitions of which two are empty."""
    wave = datasets.sample_panel(population).sample(frac=1, random_state=0)
    wave = wave.assign(income=wave.income.mask(wave.person % 50 == 0), rich=wave.income > 30_000)
    parts = [wave[a:b] for a, b in [(0, 0), (0, 3), (3, 3), (3, 900), (900, None)]]
    spread = dd.from_delayed([dask.delayed(rows) for rows in parts], meta=wave.head(0))
    return wave, spread.persist(scheduler="synchronous")


@pytest.fixture(scope="module")
def prepared(frames):
    """Gives both frames after the steps that PREPARE names. Tests share them."""
    return functools.cache(lambda name: [PREPARE[name](frame) for frame in frames])


def design(frame, **options):
    return frame.survey.design("w0", **{"strata": "stratum", "psu": "psu"} | options)


def share(frame):
    return frame.survey.weight_share("household", eligible="eligible")


SEX = {"f": 24_000, "m": 25_000}
PREPARE = {
    "taylor": design,
    "rows as PSUs": lambda d: design(d, psu=None),
    "two stages": lambda d: design(d.assign(f=0.05), fpc="f", ssu="origin"),
    "filtered": lambda d: design(d).query("psu % 3 > 0 and age > 20"),
    "brr": lambda d: design(d).survey.brr(fay=0.5),
    "post-stratified": lambda d: design(d, psu=None).survey.poststratify("sex", SEX),
    "raked": lambda d: (
        design(d).survey.rake({"sex": SEX, "rich": {False: 34_000, True: 15_000}}).survey.brr()
    ),
    "calibrated": lambda d: (
        design(d).survey.brr(fay=0.5).survey.calibrate({"sex": SEX, "age": 2.3e6}, method="raking")
    ),
    "shared": lambda d: share(design(d)),
    "shared on replicates": lambda d: held(share(design(d).survey.brr(fay=0.5))),
    "integrated": lambda d: held(
        held(share(design(d))).survey.calibrate({"sex": SEX}, integrate="household")
    ),
}


def held(frame):
    """The frame in memory, so that each later pass over it does not repeat a shuffle."""
    return frame.persist() if isinstance(frame, dd.DataFrame) else frame


@pytest.mark.parametrize("name", PREPARE)
def test_frames_and_means_equal_pandas(prepared, name):
    local, spread = prepared(name)
    computed = spread.compute()
    numbers = local.select_dtypes("number").columns
    assert list(computed) == list(local)
    pd.testing.assert_frame_equal(computed[numbers], local[numbers], rtol=1e-9)
    expected = local.survey.mean(["income", "age"], by="province")
    for frame in (spread, computed):
        pd.testing.assert_frame_equal(
            frame.survey.mean(["income", "age"], by="province"),
            expected,
            check_dtype=False,
            rtol=1e-8,
        )


@pytest.mark.parametrize("name", ["taylor", "rows as PSUs", "brr"])
def test_other_estimates_equal_pandas(prepared, name):
    local, spread = prepared(name)
    spread = held(spread)
    for use in (
        lambda d, least=16: d.survey.total(
            "income", by=["sex", "province"], where="age >= @least", deff=True
        ),
        lambda d: d.survey.ratio("income", "age", where=lambda d: d.age > d.age.mean()),
        lambda d: d.survey.proportion("age_group", by="sex", covariance=True),
        lambda d: d.survey.glm(
            "rich ~ age + province + C(sex)", family="binomial", where="age > 15"
        ).tidy(),
    ):
        expected, found = use(local), use(spread)
        pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-7)


def test_only_the_columns_needed_are_read(frames):
    wave = frames[0]

    def read(start, columns=None):
        assert columns is not None and "mother" not in columns
        return wave[start : start + 1200][columns]

    data = dd.from_map(read, [0, 1200], meta=wave.head(0))
    for prepare in (
        design,
        lambda d: share(design(d).survey.brr(fay=0.5)).survey.rake({"sex": SEX}),
    ):
        agrees(
            prepare(data).survey.mean("income", where="age > 15"),
            prepare(wave).survey.mean("income", where="age > 15"),
        )


def test_the_design_survives_parquet_merges_and_repartitioning(prepared, tmp_path):
    local, spread = prepared("brr")
    expected = local.survey.mean("income")
    local.to_parquet(tmp_path / "local.parquet")
    spread.to_parquet(tmp_path / "spread")
    merged = spread.merge(
        pd.DataFrame({"sex": ["f", "m"], "k": 1}).astype({"sex": spread.sex.dtype})
    )
    with refused("like="):
        merged.survey.mean("income")
    for frame in (
        merged.survey.design(like=spread),
        spread.repartition(npartitions=2),
        dd.from_pandas(local, npartitions=3),
        dd.read_parquet(tmp_path / "local.parquet"),
        dd.read_parquet(tmp_path / "spread"),
    ):
        agrees(frame.survey.mean("income"), expected)
    close(spread.survey.weights.compute(), local.survey.weights)
    assert list(spread.survey.replicate_weights.columns) == list(local.survey.replicate_weights)


def test_one_frame_with_two_designs_keeps_them_apart(frames):
    first, second = design(frames[0]), design(frames[0], psu=None)
    kept = [dd.from_pandas(frame, npartitions=2) for frame in (first, second)]
    for spread, local in zip(kept, (first, second), strict=True):
        agrees(spread.survey.mean("income"), local.survey.mean("income"))


def test_two_processes_give_the_answers_refusals_and_warnings_of_one(frames, cluster):
    wave, spread = frames
    local, shared = (held(share(design(frame))) for frame in frames)
    close(shared.survey.weights.compute(), local.survey.weights)
    agrees(shared.survey.mean("income"), local.survey.mean("income"))
    local, replicated = (design(frame).survey.brr(fay=0.5) for frame in frames)
    agrees(replicated.survey.total("income"), local.survey.total("income"))
    with refused("'w0'.*missing"):
        design(spread.assign(w0=spread.w0.mask(spread.age == 50)))
    one_psu = f"psu == {wave.psu.max()}"
    with warned("one PSU"):
        assert np.isnan(design(spread).survey.mean("age", where=one_psu).se[0])


def test_what_cannot_run_on_partitions_is_refused(prepared):
    _, spread = prepared("taylor")
    for use, message in [
        (lambda d: d.survey.fay_herriot("age ~ 1", se="p"), "does not run on Dask"),
        (lambda d: d.survey.mean("age", where="age > age.mean()"), "one partition at a time"),
        (lambda d: d.survey.glm("income ~ center(age)"), "depends on all rows"),
        (lambda d: d.survey.glm("center(income) ~ age"), "depends on all rows"),
        (lambda d: d.survey.glm("income ~ I(age > age.quantile(0.9))"), "depends on all rows"),
        (lambda d: d.survey.glm("income ~ I(age - np.mean(age))"), "depends on all rows"),
    ]:
        with refused(message):
            use(spread)


@pytest.mark.parametrize(
    "imports", ["pandas_survey, dask.dataframe", "dask.dataframe, pandas_survey"]
)
def test_the_accessor_is_there_in_either_order_of_import(imports):
    subprocess.run(
        [sys.executable, "-c", f"import {imports}; dask.dataframe.DataFrame.survey"], check=True
    )
