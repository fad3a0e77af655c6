"""A whole production chain on Dask gives what pandas gives, in few passes."""

import sys
import warnings
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from pandas_survey.distributed import compatibility, running
from pandas_survey.distributed.partitions import Partitions
from pandas_survey.estimation.income import spread_measures
from pandas_survey.estimation.spread_order import SpreadOrder, Variable, one_domain
from pandas_survey.frame import progress
from support import agrees, close, refused

SEX = {0: 2_900, 1: 3_100}


def sample(rows=360):
    """Sorted by income, so that no partition is like another."""
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(
        {
            "stratum": rng.integers(3, size=rows),
            "psu": rng.integers(2, size=rows),
            "w": rng.uniform(5, 30, rows),
            "sex": rng.integers(2, size=rows),
            "region": rng.integers(3, size=rows),
            "age": rng.uniform(18, 80, rows),
            "income": np.sort(rng.lognormal(10, 0.6, rows)),
            "hours": rng.choice([0.0, 20, 40, 40, 40, 50, np.nan], rows),
            "responded": rng.random(rows) < 0.8,
        }
    )
    return frame.assign(income=frame.income.mask(rng.random(rows) < 0.05))


def in_parts(frame, edges=(0, 0, 150, None)):
    parts = [dask.delayed(frame[a:b]) for a, b in pairwise(edges)]
    return dd.from_delayed(parts, meta=frame.head(0)).persist(scheduler="synchronous")


def design(frame):
    return frame.survey.design("w", strata="stratum", psu="psu")


def chain(frame, **nonresponse):
    adjusted = frame.survey.nonresponse("responded", **nonresponse)
    if "propensity" in nonresponse:
        return adjusted
    return adjusted.survey.trim(lower=8, upper=30, by="sex").survey.rake({"sex": SEX})


def same(use, local, spread):
    """Both give the same result, and the same warnings."""
    results, messages = [], []
    for frame in (local, spread):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results.append(use(frame.survey))
        messages.append({str(warning.message) for warning in caught})
    assert messages[1] == messages[0]
    expected, found = (r if isinstance(r, pd.DataFrame) else r.tidy() for r in results)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-8, atol=1e-12)


@pytest.fixture(scope="module")
def replicated():
    local = design(sample()).survey.brr(fay=0.5)
    return local, in_parts(local)


@pytest.mark.parametrize("nonresponse", [{"by": "region"}, {"propensity": "age + C(region)"}])
def test_a_chain_of_steps_equals_pandas(replicated, nonresponse):
    local, spread = (chain(frame, **nonresponse) for frame in replicated)
    spread = spread.persist()
    pd.testing.assert_frame_equal(spread.compute(), local, rtol=1e-9)
    if "by" in nonresponse:
        assert str(spread.survey.describe()) == str(local.survey.describe())
    same(lambda s: s.total("income", by="region", variance="taylor"), local, spread)


ESTIMATES = {
    "quantiles": lambda s: s.quantile("income", [0, 0.3], by="sex"),
    "heavy ties": lambda s: s.median("hours", variance="taylor"),
    "replicate quantiles": lambda s: s.median("income", by="sex", ci="replicates"),
    "chisq": lambda s: s.chisq("sex", "region", where="age > 25"),
    "goodness of fit": lambda s: s.chisq("sex", expected={0: 1, 1: 1}, variance="taylor"),
    "ttest": lambda s: s.ttest("income", by="sex"),
    "ranktest": lambda s: s.ranktest("income", by="region", variance="taylor"),
    "gini": lambda s: s.inequality("income", by="sex", overall=True, variance="taylor"),
    "gini of ties": lambda s: s.inequality("hours", by="sex"),
    "theil": lambda s: s.inequality("income", measure="theil", by="sex"),
    "s80s20": lambda s: s.inequality("income", measure="s80s20", variance="taylor"),
    "lorenz": lambda s: s.lorenz("income", [0.4, 1], by="sex"),
    "poverty": lambda s: s.poverty("income", of_median=0.6, by="sex"),
}


@pytest.mark.parametrize("name", ESTIMATES)
def test_estimates_equal_pandas(replicated, name):
    same(ESTIMATES[name], *replicated)


def test_gini_takes_its_replicates_in_batches(replicated, monkeypatch):
    count = replicated[0].survey.replicate_weights.shape[1]
    monkeypatch.setattr(spread_measures, "_SHUFFLED_AT_ONCE", count - 1)
    same(lambda s: s.inequality("income", by="sex"), *replicated)


def test_a_summary_table_equals_pandas(replicated):
    local, spread = (
        str(frame.survey.summary_table("hours", categorical="hours", by="sex"))
        for frame in replicated
    )
    assert spread == local


def test_quantiles_are_the_first_crossing_under_negative_weights():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"y": rng.permutation(300) // 2, "w": rng.normal(1, 4, 300)})
    variable = Variable(lambda columns: columns.numbers("y"), one_domain, 1)
    levels = np.linspace(0.05, 1, 20)
    cdf = frame.groupby("y").w.sum().cumsum() / frame.w.sum()
    found = SpreadOrder(Partitions(in_parts(frame)), variable, ["w"]).quantiles(levels[None])
    assert found[0, 0].tolist() == [(cdf >= level - 1e-12).idxmax() for level in levels]


def test_a_median_brings_few_values_together():
    frame = pd.DataFrame({"y": np.append(np.zeros(2_000), np.arange(4_000)), "w": 1})
    source = Partitions(in_parts(frame, edges=(0, 1_500, 3_000, 4_500, None)))
    order = SpreadOrder(source, Variable(lambda part: part.numbers("y"), one_domain, 1), ["w"])
    assert order.quantiles(np.array([[0.25, 0.5]])).tolist() == [[[0, 999]]]
    assert len(order._table.cells.edges) < 750


def test_limits_that_cannot_keep_the_total_are_refused(replicated):
    with refused("In the sample the mean weight is .* Widen the limits"):
        replicated[1].survey.trim(upper=10)


def test_rake_and_mean_read_the_replicates_twice():
    frame = design(sample()).survey.brr(fay=0.5)
    replicates = list(frame.survey.replicate_weights)
    frame = frame[["w", "sex", "region", "income", "age", *replicates]]
    frame.attrs, reads = {}, []

    def read(_, columns=None):
        reads.append(columns)
        return frame[columns]

    def declared(data):
        return data.survey.design("w", replicates=replicates, method="brr", fay=0.5)

    spread = declared(dd.from_map(read, [0], meta=frame.head(0)))
    reads.clear()
    found = spread.survey.rake({"sex": SEX}).survey.mean("income", by="region")
    agrees(found, declared(frame).survey.rake({"sex": SEX}).survey.mean("income", by="region"))
    assert sum(replicates[1] in columns for columns in reads) == 2
    assert len(reads) <= 8
    assert not any("age" in columns for columns in reads)


def test_a_frame_edited_in_place_is_read_afresh(replicated):
    local, spread = replicated[0].copy(), replicated[1].copy()
    spread.survey.count(by="region")
    for frame in (local, spread):
        frame["region"] = frame["region"] // 2
    close(spread.survey.count(by="region").estimate, local.survey.count(by="region").estimate)


def test_the_bar_moves_with_each_partition(monkeypatch):
    shown = []
    monkeypatch.setattr(progress.Bar, "update", lambda bar: shown.append(bar))
    assert running.Passes().sum_of([dask.delayed(abs)(-k) for k in range(10)]) == 45
    assert len(shown) == 10


@pytest.mark.parametrize("broken", ["expressions", "tokenizer"])
def test_a_release_that_breaks_the_internals_is_refused(replicated, monkeypatch, broken):
    compatibility.require_working_dask.cache_clear()
    if broken == "tokenizer":
        monkeypatch.setattr(dask.base, "tokenize", lambda frame: "the same")
    else:
        monkeypatch.delitem(sys.modules, "pandas_survey.distributed.mapped")
        monkeypatch.setitem(sys.modules, "dask.dataframe.dask_expr._expr", None)
    with refused("cannot work with Dask .* Upgrade pandas-survey"):
        replicated[1].survey.count()
