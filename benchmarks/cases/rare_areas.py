"""The binomial model for rare proportions."""

import numpy as np
import pandas as pd
from scipy.special import expit

from cases.workload import OURS, Workload


def rare_counts(rows):
    rng = np.random.default_rng(0)
    x, n = rng.normal(size=rows), rng.integers(10, 41, rows)
    cases = rng.binomial(n, expit(-3.2 + 0.4 * x + rng.normal(0, 0.6, rows)))
    return pd.DataFrame({"area": np.arange(rows), "x": x, "n": n, "y": cases / n})


def our_rare_areas(frame):
    fit = frame.survey.fay_herriot("y ~ x", effective_size="n", transform="logit", method="ml")
    return lambda: [*fit.params, fit.sigma2]


WORKLOADS = {
    "rare_areas": Workload(
        "binomial logit-normal model with MSE, 3,143 areas",
        rare_counts,
        3_143,
        {OURS: our_rare_areas},
        grows_in="areas",
    ),
}
