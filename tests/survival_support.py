"""Made-up follow-up, and replicates that are numerical derivatives."""

import numpy as np
import pandas as pd

NUDGE = 1e-4
MARGINS = {"g": {0: 150, 1: 170}, "side": {0: 140, 1: 180}}


def people(seed=0, size=160):
    rng, row = np.random.default_rng(seed), np.arange(size)
    time = rng.integers(1, 40, size)
    return pd.DataFrame(
        {
            "h": row * 3 // size,
            "psu": row * 8 // size + 10 * (row * 3 // size),
            "w": rng.uniform(1, 3, size),
            "time": time,
            "entry": rng.integers(0, time) * (rng.random(size) < 0.4),
            "event": rng.random(size) < 0.7,
            "x": rng.normal(size=size),
            "g": row % 2,
            "side": rng.integers(0, 2, size),
            "level": rng.integers(0, 7, size),
            "answered": rng.random(size) < 0.8,
        }
    )


def nudged(frame):
    """Two replicates for each PSU, whose variance formula is Taylor's to the order of NUDGE²."""
    columns, rscales = {}, []
    for psu, stratum in frame.groupby("psu").h.first().items():
        count = frame.psu[frame.h == stratum].nunique()
        direction = (frame.psu == psu) - (frame.h == stratum) / count
        for sign in (1, -1):
            columns[f"r{psu}_{sign}"] = frame.w * (1 + sign * NUDGE * direction)
            rscales.append(count / (count - 1) / (2 * NUDGE**2))
    return frame.assign(**columns).survey.design(
        "w", replicates=list(columns), method="other", scale=1.0, rscales=rscales
    )
