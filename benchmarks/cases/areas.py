"""Small-area models."""

import numpy as np

import frames
from cases.workload import OURS, Workload

X = ["x1", "x2", "x3", "x4", "x5"]


def our_areas(frame, formula="y ~ x1 + x2 + x3 + x4 + x5", **options):
    found = frame.survey.fay_herriot(
        formula, sampling_variance="psi", area="area", **options
    ).estimates
    return lambda: [*found["estimate"], *found["mse"]]


def svy_areas(frame):
    import polars
    from svy_sae import AreaLevel

    fit = AreaLevel(polars.from_pandas(frame)).fh("y", x=X, area="area", variance="psi")

    def read():
        rows = sorted(fit.prediction, key=lambda row: int(row.area))
        return [row.pred for row in rows] + [row.mse for row in rows]

    return read


def samplics_areas(frame):
    from samplics.sae import EblupAreaModel

    model = EblupAreaModel()
    model.fit(frame["y"], frame[X], frame["area"], np.sqrt(frame["psi"]))
    model.predict(frame[X], frame["area"])
    return lambda: [
        found[area] for found in (model.area_est, model.area_mse) for area in frame["area"]
    ]


def our_noisy_areas(frame):
    return our_areas(frame, "y ~ x1_hat + x2 + x3 + x4 + x5", x_variance={"x1_hat": "c"})


WORKLOADS = {
    "fay_herriot": Workload(
        "Fay-Herriot REML with MSE, 3,143 areas",
        frames.counties,
        3_143,
        {
            OURS: our_areas,
            "svy-sae": svy_areas,
            "samplics": samplics_areas,
            "R sae": """library(sae)
fit <- mseFH(y ~ x1 + x2 + x3 + x4 + x5, psi, data=d); answer <- c(fit$est$eblup, fit$mse)""",
        },
        {"svy-sae": 60},
        1e-3,
        grows_in="areas",
    ),
    "measurement_error": Workload(
        "measurement-error model with jackknife MSE, 3,143 areas (saeME: the first 300)",
        frames.counties,
        3_143,
        {
            OURS: our_noisy_areas,
            "R saeME": """library(saeME)
fit <- mse_FHme(y ~ x1_hat + x2 + x3 + x4 + x5, psi, c('c'), type.x='mix', data=d[1:300, ])
answer <- numeric()""",
        },
        grows_in="areas",
    ),
    "tracts": Workload(
        "Fay-Herriot, 85,000 areas", frames.counties, 85_000, {OURS: our_areas}, grows_in=None
    ),
}
