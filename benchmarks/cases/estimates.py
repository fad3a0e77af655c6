"""Means, medians, ratios and the Gini index."""

import numpy as np

import frames
from cases.workload import OURS, Workload, clustered, declared, svy_sample, table, timed_only

REPLICATED = {"by": "state", "method": "replication", "variance_center": "estimate"}
R_REPLICATES = """library(survey)
design <- svrepdesign(data=d, weights=~w, repweights='^w[0-9]+',
  type='successive-difference', mse=TRUE)
"""


def svy_table(found, fields=("est", "se")):
    def read():
        rows = sorted(found.estimates, key=lambda row: int(row.by_level[0]))
        return [getattr(row, field) for field in fields for row in rows]

    return read


def read_weights(frame):
    from concurrent.futures import ThreadPoolExecutor

    columns = [frame[name].to_numpy() for name in frames.REPLICATES]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(np.sum, columns))
    return list


def our_median(frame, ci):
    found = declared(frame).survey.quantile("income", 0.5, by="state", ci=ci)
    return lambda: (
        [*found["estimate"], *found["se"]] if ci == "replicates" else [*found["estimate"]]
    )


def our_mean(frame, **options):
    return table(declared(frame).survey.mean("income", by="state", **options))


def our_ratio(frame, psu="psu"):
    return table(clustered(frame, psu).survey.ratio("income", "hours", by="occupation"))


def our_items(design):
    means = design.survey.mean(frames.items_of(design), by="state")

    def read():
        by_item = [rows for _, rows in means.groupby("variable", sort=False)]
        return [value for rows in by_item for value in table(rows)()]

    return read


def svy_items(frame):
    sample = svy_sample(frame)
    means = [
        sample.estimation.mean(item, drop_nulls=True, **REPLICATED)
        for item in frames.items_of(frame)
    ]
    return lambda: [value for mean in means for value in svy_table(mean)()]


WORKLOADS = {
    "mean": Workload(
        "mean by 50 states, 1M rows x 80 replicates",
        frames.persons,
        1_000_000,
        {
            OURS: our_mean,
            "svy": lambda d: svy_table(svy_sample(d).estimation.mean("income", **REPLICATED)),
            "reading the weights": read_weights,
            "R survey": R_REPLICATES
            + "r <- svyby(~income, ~state, design, svymean); answer <- c(coef(r), SE(r))",
        },
        {"svy": 4, "reading the weights": 1 / 1.3},
    ),
    "items": Workload(
        "50 variables with gaps by state, 1M rows x 80 replicates",
        lambda items: frames.questionnaire(1_000_000, items),
        50,
        {OURS: lambda d: our_items(declared(d)), "svy": svy_items},
        {"svy": 40},
        grows_in="variables",
    ),
    "items_taylor": Workload(
        "50 variables with gaps by state, Taylor",
        lambda items: frames.questionnaire(1_000_000, items),
        50,
        {
            OURS: lambda d: our_items(clustered(d)),
            "ours on replicates": timed_only(lambda d: our_items(declared(d))),
        },
        {"ours on replicates": 1},
        grows_in="variables",
    ),
    "small_domain": Workload(
        "mean by state where 2% of the rows are in the domain",
        frames.persons,
        1_000_000,
        {
            OURS: lambda d: our_mean(d, where="occupation < 10"),
            "ours on all rows": timed_only(our_mean),
        },
        {"ours on all rows": 3},
    ),
    "median": Workload(
        "median by state, recomputed on each replicate",
        frames.persons,
        1_000_000,
        {
            OURS: lambda d: our_median(d, "replicates"),
            "svy": lambda d: svy_table(svy_sample(d).estimation.median("income", **REPLICATED)),
        },
        {"svy": 10},
    ),
    "woodruff": Workload(
        "median by state, with Woodruff's interval",
        frames.persons,
        1_000_000,
        {
            OURS: lambda d: our_median(d, "woodruff"),
            "svy": lambda d: svy_table(
                svy_sample(d).estimation.median("income", **REPLICATED), ["est"]
            ),
        },
        {"svy": 10},
    ),
    "gini": Workload(
        "Taylor Gini by 50 states, 200k rows",
        lambda rows: frames.persons(rows, replicates=False),
        200_000,
        {
            OURS: lambda d: table(clustered(d).survey.inequality("income", by="state")),
            "R convey": """{library(survey); library(convey)}
design <- convey_prep(svydesign(~psu, strata=~stratum, weights=~w, data=d))
r <- svyby(~income, ~state, design, svygini)
answer <- c(coef(r), SE(r))""",
        },
        {"R convey": 100},
        tolerance=5e-3,  # convey's Gini is larger by a term of order 1/n
    ),
    "ratio": Workload(
        "Taylor ratio by 500 occupations, 1M rows, 2,000 PSUs",
        lambda rows: frames.persons(rows, replicates=False),
        1_000_000,
        {
            OURS: our_ratio,
            "svy": lambda d: svy_table(
                svy_sample(d, False).estimation.ratio("income", "hours", by="occupation")
            ),
            "R survey": """library(survey)
design <- svydesign(~psu, strata=~stratum, weights=~w, data=d)
r <- svyby(~income, ~occupation, design, svyratio, denominator=~hours)
answer <- c(coef(r), SE(r))""",
        },
        {"svy": 200},
    ),
}
