"""A column means on Dask what it means in memory."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from support import agrees, warned


@pytest.fixture
def frames():
    rng, rows = np.random.default_rng(0), np.arange(120)
    frame = pd.DataFrame(
        {
            "w": rng.uniform(1, 5, 120),
            "r": np.float32([0.1, 1.3, 1.85] * 40),
            "age": rng.integers(60, 120, 120).astype("int8"),
            "a": rows % 2 == 0,
            "b": rows % 5 > 1,
            "s": np.where(rows < 100, rows % 4, np.nan),
            "y": np.where(rows % 10 > 0, rng.normal(size=120), np.inf),
            "ok": rows % 10 > 0,
        }
    )
    return frame.survey.design("w"), dd.from_pandas(frame, npartitions=3).survey.design("w")


@pytest.mark.parametrize(
    "verb",
    [
        lambda d: d.survey.poverty("r", line=1.3),
        lambda d: d.survey.cdf("r", [1.3, 1.85]),
        lambda d: d.survey.mean("age", by="r"),
        lambda d: d.survey.count(where="age + age > 180 and a + b == 2"),
        lambda d: d.survey.count(where=lambda e: (e.age + e.age > 180) & (e.a + e.b == 2)),
        lambda d: d.survey.count(where=lambda e: e.r.isin([1.3]) | (e.r * 100 == 185)),
        lambda d: d.survey.count(where=lambda e: e.a + e.b),
        lambda d: d.survey.mean("y", where="ok"),
        lambda d: d.survey.median("y", where="ok"),
        lambda d: d.survey.mean("s", where="s != 1"),
        lambda d: d.survey.glm("y ~ I(a + b) + C(r)", where="ok").tidy(),
    ],
)
def test_the_same_as_in_memory(frames, verb):
    agrees(*map(verb, frames))


def test_missing_values_in_the_last_partition_are_noticed(frames):
    with warned("'s' is missing"):
        frames[1].survey.count(where="s != 1")


@pytest.mark.skipif(not hasattr(pd, "col"), reason="pandas 3 brought pd.col")
def test_pd_col(frames):
    agrees(*(d.survey.count(by=pd.col("a"), where=pd.col("age") * 2 > 180) for d in frames))
    with warned("'s' is missing"):
        frames[1].survey.count(where=pd.col("s") != 1)


def test_a_weight_that_became_0_or_1_is_told_from_a_deliberate_one():
    frame = pd.DataFrame({"w": [2, 3, 4, 5], "x": [1, None, 3, 4]}).survey.design("w")
    with warned("'w' has become True or False, or 1 or 0"):
        dd.from_pandas(frame.notna() * 1, npartitions=2).survey.mean("x")
    assert dd.from_pandas(frame.assign(w=1), npartitions=2).survey.total("x").estimate[0] == 8
