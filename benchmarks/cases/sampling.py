"""Drawing samples. Two programs draw different units, so the answers are what any draw shares."""

import numpy as np
import pandas as pd

from cases.workload import OURS, Workload

ROWS = 10_000_000


def register(rows):
    """People in random order, in 50 strata and in PSUs of about 100, with a skewed size."""
    rng = np.random.default_rng(0)
    psu = rng.integers(0, rows // 100, rows)
    labels = {"id": rng.permutation(rows), "stratum": psu % 50, "psu": psu}
    return pd.DataFrame(labels | {"x": rng.lognormal(0, 2, rows)})


def stratified(frame):
    drawn = frame.survey.sample(1000, strata="stratum", seed=1)
    return lambda: [len(drawn), drawn.survey.weights.sum()]


def by_size(n, **options):
    def run(frame):
        drawn = frame.survey.sample(n, size="x", seed=1, **options)
        return lambda: [len(drawn), drawn.survey.weights @ drawn["x"]]

    return run


def two_stages(frame):
    drawn = frame.survey.sample(40, strata="stratum", psu="psu", size=len, ssu_n=20, seed=1)
    return lambda: [len(drawn), drawn.survey.weights.sum()]


def neyman(frame):
    plan = frame.survey.allocate(50_000, strata="stratum", variable="x")
    return lambda: plan["n"]


def workload(title, calls):
    return Workload(title, register, ROWS, calls, grows_in=None)


WORKLOADS = {
    "sample": workload(
        "A stratified sample of 50k from 10M rows",
        {
            OURS: stratified,
            "R sampling": """library(sampling)
s <- strata(d[order(d$stratum), ], "stratum", size=rep(1000, 50), method="srswor")
answer <- c(nrow(s), sum(1 / s$Prob))""",
        },
    ),
    "sample_by_size": workload(
        "A systematic sample by size of 50k from 10M rows, in random order",
        {
            OURS: by_size(50_000),
            "R sampling": """library(sampling)
p <- inclusionprobabilities(d$x, 50000)
s <- UPrandomsystematic(p, eps=1e-15) > 0.5
answer <- c(sum(s), sum(d$x[s] / p[s]))""",
        },
    ),
    # R's UPsampford draws by rejection, and its joint probabilities need a matrix of all units.
    "sample_sampford": workload(
        "Sampford's sample of 1,000 from 10M rows, with joint probabilities",
        {OURS: by_size(1000, method="sampford")},
    ),
    "sample_two_stages": workload("2,000 PSUs by size, then 20 rows, from 10M", {OURS: two_stages}),
    "allocate": workload("Neyman's allocation to 50 strata, from 10M rows", {OURS: neyman}),
}
