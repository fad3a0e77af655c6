"""The spatial Fay-Herriot model."""

import numpy as np
import pandas as pd

from cases.workload import OURS, Workload


def lattice(count):
    """Areas in rows of 30, with effects that are smooth over the map."""
    rng, area = np.random.default_rng(0), np.arange(count)
    x, psi = rng.normal(size=count), rng.uniform(0.5, 1.5, count)
    y = rng.normal(x + np.sin(area % 30 / 2) + np.cos(area // 30 / 2), np.sqrt(1 + psi))
    return pd.DataFrame({"area": area, "x": x, "psi": psi, "y": y})


def our_spatial_areas(frame):
    area = frame["area"].to_numpy()
    left, upper = area[:-1][area[:-1] % 30 < 29], area[:-30]
    pairs = pd.DataFrame({"a": np.r_[left, upper], "b": np.r_[left + 1, upper + 30]})
    found = frame.survey.fay_herriot(
        "y ~ x", sampling_variance="psi", area="area", neighbours=pairs
    ).estimates
    return lambda: [*found["estimate"], *found["mse"]]


WORKLOADS = {
    "spatial_areas": Workload(
        "spatial Fay-Herriot with MSE, 900 areas",
        lattice,
        900,
        {
            OURS: our_spatial_areas,
            "R sae": """library(sae)
w <- 1 * (as.matrix(dist(cbind(d$area %% 30, d$area %/% 30))) == 1)
fit <- mseSFH(y ~ x, psi, w / rowSums(w), data=d)
# Not timed: the default precision stops short of the maximum.
fit <- mseSFH(y ~ x, psi, w / rowSums(w), data=d, PRECISION=1e-7)
answer <- c(fit$est$eblup, fit$mse)""",
        },
        {"R sae": 50},
        1e-3,
        grows_in=None,
    ),
}
