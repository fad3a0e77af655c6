"""Data of other shapes and types, and calls that have no peer."""

import numpy as np
import pandas as pd

import frames
from cases.estimates import our_mean, our_ratio
from cases.workload import OURS, Workload, clustered, declared


def _shape(title, change, call=our_mean):
    def frame(rows):
        return change(frames.persons(rows, replicates=call is our_mean))

    return Workload(title, frame, 1_000_000, {OURS: call}, grows_in=None)


def _text(frame, *names):
    return frame.assign(**{name: "unit " + frame[name].astype(str) for name in names})


def _many(frame, name):
    return frame.assign(**{name: np.random.default_rng(6).integers(100_000, size=len(frame))})


_WEIGHTS = ["w", *frames.REPLICATES]


WORKLOADS = {
    "mean_text": _shape("the mean, by a text key", lambda d: _text(d, "state")),
    "mean_categorical": _shape(
        "the mean, by a categorical key", lambda d: d.astype({"state": "category"})
    ),
    "mean_float32": _shape(
        "the mean, float32 weights", lambda d: d.astype(dict.fromkeys(_WEIGHTS, "float32"))
    ),
    "mean_nullable": _shape(
        "the mean, nullable weights", lambda d: d.astype(dict.fromkeys(_WEIGHTS, "Int64"))
    ),
    "mean_missing": _shape(
        "the mean, a fifth missing",
        lambda d: d.assign(income=d["income"].mask(d["education"] == 0)),
    ),
    "mean_many": _shape("the mean, by 100,000 domains", lambda d: _many(d, "state")),
    "ratio_text": _shape(
        "the ratio, text strata, PSUs and domains",
        lambda d: _text(d, "stratum", "psu", "occupation"),
        our_ratio,
    ),
    "ratio_many": _shape(
        "the ratio, by 100,000 domains", lambda d: _many(d, "occupation"), our_ratio
    ),
    "ratio_rows": _shape(
        "the ratio, every row its own PSU", lambda d: d, lambda d: our_ratio(d, psu=None)
    ),
    "ratio_both": _shape(
        "the ratio, both of these",
        lambda d: _many(d, "occupation"),
        lambda d: our_ratio(d, psu=None),
    ),
}


def _call(title, call, declare=declared):
    def run(frame):
        call(declare(frame).survey)
        return list

    return Workload(title, _with_counties, 1_000_000, {OURS: run}, grows_in=None)


def _with_counties(rows):
    county = np.random.default_rng(9).integers(3000, size=rows)
    return pd.DataFrame(dict(frames.persons(rows).items()) | {"county": county}, copy=False)


_PERCENTS = np.arange(1, 100) / 100
WORKLOADS |= {
    "percentiles": _call("99 percentiles on replicates", lambda s: s.quantile("income", _PERCENTS)),
    "lorenz": _call(
        "Taylor Lorenz curve at 99 levels", lambda s: s.lorenz("income", _PERCENTS), clustered
    ),
    "poverty": _call(
        "relative poverty by state on replicates",
        lambda s: s.poverty("income", of_median=0.6, by="state"),
    ),
    "gini_counties": _call(
        "Gini by 3,000 counties on replicates", lambda s: s.inequality("income", by="county")
    ),
    "trim": _call(
        "trim by 3,000 counties, with replicates", lambda s: s.trim(upper=280, by="county")
    ),
    "proportions": _call(
        "500 proportions by state on replicates", lambda s: s.proportion("occupation", by="state")
    ),
}
