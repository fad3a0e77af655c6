"""Estimates under unequal probabilities and in two phases."""

import numpy as np

import frames
from cases.workload import OURS, Workload, clustered, table


def persons(rows):
    """With a probability for each PSU, and a fifth of the rows selected for a second phase."""
    frame, rng = frames.persons(rows, replicates=False), np.random.default_rng(2)
    return frame.assign(
        p=rng.uniform(0.02, 0.9, 2000)[frame["psu"]], selected=rng.random(rows) < 0.2
    )


def brewer(frame):
    design = frame.survey.design(strata="stratum", psu="psu", probability="p")
    return table(design.survey.mean("income", by="state"))


def two_phases(frame):
    second = clustered(frame).survey.subsample("selected", by="education")
    return table(second.survey.mean("income", by="state"))


WORKLOADS = {
    "brewer": Workload(
        "Mean by 50 states under Brewer's approximation, 1M rows",
        persons,
        1_000_000,
        {OURS: brewer},
    ),
    "two_phases": Workload(
        "Mean by 50 states in a second phase of 200k of 1M rows",
        persons,
        1_000_000,
        {OURS: two_phases},
    ),
}
