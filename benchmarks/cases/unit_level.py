"""The nested-error model with a census."""

import numpy as np
import pandas as pd

from cases.workload import OURS, Workload


def census(rows):
    """Areas of about 3,000 people, with two numeric covariates and a factor."""
    rng = np.random.default_rng(0)
    n_areas = max(rows // 3_000, 10)
    area, level = rng.integers(n_areas, size=rows), rng.integers(8, size=rows)
    x1, x2 = rng.normal(size=(2, rows))
    effects = rng.normal(0, 0.2, n_areas)
    logs = 9 + 0.3 * x1 - 0.2 * x2 + 0.05 * level + effects[area] + rng.normal(0, 0.5, rows)
    return pd.DataFrame({"area": area, "x1": x1, "x2": x2, "level": level, "y": np.exp(logs)})


def our_fit(frame):
    return frame.iloc[::100].survey.nested_error(
        "y ~ x1 + x2 + C(level)", area="area", population=frame, transform="log", seed=0
    )


def our_poverty(frame):
    table = our_fit(frame).poverty(6_000)
    return lambda: [*table["estimate"], *table["mse"]]


WORKLOADS = {
    "poverty_map": Workload(
        "poverty rates with bootstrap MSE, a census of 10M rows and a 1% sample",
        census,
        10_000_000,
        {OURS: our_poverty},
        grows_in=None,
    ),
}
