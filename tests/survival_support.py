"""Made-up follow-up, and replicates that are numerical derivatives."""

import numpy as np
import pandas as pd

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
