"""Estimates from a parquet data set several times larger than the Dask workers' memory.

A number as the argument writes that many files instead of 128.
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
from dask.distributed import Client, LocalCluster

import frames
import pandas_survey  # noqa: F401

FILES, ROWS = int(sys.argv[1]) if len(sys.argv) > 1 else 128, 125_000
WORKERS, LIMIT = 2, 2_000_000_000


def write(folder):
    """Returns the size in memory, and each state's Σw and Σw·income for the 81 weights."""
    size, sums = 0, np.zeros((2, 50, 81))
    for number in range(FILES):
        frame = frames.persons(ROWS, seed=number)
        frame["responded"] = np.random.default_rng(number).random(ROWS) < 0.8
        frame.to_parquet(folder / f"{number:03}.parquet")
        size += frame.memory_usage().sum()
        weights = frame[["w", *frames.REPLICATES]]
        sums += [
            part.groupby(frame["state"]).sum()
            for part in (weights, weights.mul(frame["income"], axis=0))
        ]
    return size, sums


def peak_megabytes():
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def timed(title, call):
    start = time.perf_counter()
    found = call()
    print(f"  {title:<58}{time.perf_counter() - start:8.1f} s", flush=True)
    return found


def production_chain(designed, targets, upper):
    """Each weighting step, and then the estimates that a publication needs."""
    adjusted = timed(
        "nonresponse by state", lambda: designed.survey.nonresponse("responded", by="state")
    )
    trimmed = timed("then trim", lambda: adjusted.survey.trim(upper=upper))
    final = timed("then rake 2 margins", lambda: trimmed.survey.rake(targets)).survey
    timed("then the mean by state", lambda: final.mean("income", by="state"))
    timed("then the median by state", lambda: final.median("income", by="state"))
    timed("then the poverty rate", lambda: final.poverty("income", of_median=0.6))
    timed("then Gini by state", lambda: final.inequality("income", by="state"))


def main():
    options = {"threads_per_worker": 1, "memory_limit": LIMIT, "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(
        n_workers=WORKERS, host="127.0.0.1", silence_logs=logging.ERROR, **options
    )
    with cluster, Client(cluster) as client, tempfile.TemporaryDirectory() as folder:
        size, sums = write(Path(folder))
        print(
            f"{FILES * ROWS:,} rows x 80 replicates, {size / 1e9:.1f} GB in memory, on {WORKERS} "
            f"workers of {LIMIT / 1e9:.1f} GB"
        )
        data = dd.read_parquet(folder)
        designed = timed(
            "design", lambda: data.survey.design("w", replicates=r"w\d+", method="sdr")
        )
        means = timed(
            "mean by 50 states, replicates", lambda: designed.survey.mean("income", by="state")
        )
        direct = sums[1] / sums[0]
        se = np.sqrt(4 / 80 * ((direct[:, 1:] - direct[:, :1]) ** 2).sum(axis=1))
        np.testing.assert_allclose(means[["estimate", "se"]].T, [direct[:, 0], se], rtol=1e-8)
        timed(
            "design, and Taylor ratio by 500 occupations",
            lambda: data.survey.design("w", strata="stratum", psu="psu").survey.ratio(
                "income", "hours", by="occupation"
            ),
        )
        total = sums[0, :, 0].sum()
        targets = {
            "sex": dict.fromkeys(range(2), total / 2),
            "state": dict.fromkeys(range(50), total / 50),
        }
        timed(
            "rake 2 margins, and the mean by state",
            lambda: designed.survey.rake(targets).survey.mean("income", by="state"),
        )
        production_chain(designed, targets, upper=1.8 * total / (FILES * ROWS))
        peak = max(client.run(peak_megabytes).values())
        print(f"  the means agree with groupby; peak worker memory {peak:,.0f} MB")


if __name__ == "__main__":
    main()
