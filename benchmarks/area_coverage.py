"""What the Fay–Herriot model's 95% intervals cover, in the set-up of Lohr's simulation.

Run ``python benchmarks/area_coverage.py [multiple of the samples]``. Each sample has 50 areas with
a direct estimate and 50 without. With `x_variance`, half of each have a noisy covariate.
"""

import sys
import warnings

import numpy as np
import pandas as pd

from pandas_survey import SurveyWarning

AREAS = 100
NOISY = {"x_variance": {"x": "c"}}
BOOTSTRAP = {"ci": "bootstrap", "n_replicates": 39, "mse": "analytic"}  # the fewest that 95% allows
CHOICES = {
    "reml": (600, {}),
    "adjusted_reml": (600, {"method": "adjusted_reml"}),
    "bootstrap": (150, BOOTSTRAP),
    "x_variance, jackknife": (300, NOISY),
    "x_variance, analytic": (600, NOISY | {"mse": "analytic"}),
    "x_variance, adjusted_reml": (600, NOISY | {"method": "adjusted_reml"}),
    "x_variance, bootstrap": (100, NOISY | BOOTSTRAP),
}


def covered(seed, options):
    """The share of intervals that cover in one sample, by the kind of area, and the MSEs' ratio."""
    rng = np.random.default_rng(seed)
    true_x, psi = rng.normal(5, 3, AREAS), rng.gamma(5, 2, AREAS)
    truth = 1 + 3 * true_x + rng.normal(0, 2, AREAS)
    c = 3.0 * (np.arange(AREAS) % 2) * ("x_variance" in options)
    is_sampled = np.arange(AREAS) < AREAS / 2
    y = np.where(is_sampled, rng.normal(truth, np.sqrt(psi)), np.nan)
    areas = pd.DataFrame({"y": y, "x": rng.normal(true_x, np.sqrt(c)), "c": c, "psi": psi})
    fit = areas.survey.fay_herriot("y ~ x", sampling_variance="psi", seed=seed + 10**6, **options)
    table = fit.estimates
    covers = ((table.ci_low <= truth) & (truth <= table.ci_high)).to_numpy()
    kinds = {
        "sampled": is_sampled & (c == 0),
        "unsampled": ~is_sampled & (c == 0),
        "sampled, noisy": is_sampled & (c > 0),
        "unsampled, noisy": ~is_sampled & (c > 0),
    }
    return {kind: 100 * covers[rows].mean() for kind, rows in kinds.items() if rows.any()} | {
        "width": (table.ci_high - table.ci_low).to_numpy()[kinds["sampled"]].mean(),
        "mse": table.mse.to_numpy()[is_sampled].mean(),
        "squared error": ((table.estimate - truth).to_numpy()[is_sampled] ** 2).mean(),
    }


def main(multiple):
    warnings.simplefilter("ignore", SurveyWarning)  # σ² = 0 is part of what is measured
    for name, (n_samples, options) in CHOICES.items():
        runs = pd.DataFrame([covered(seed, options) for seed in range(int(n_samples * multiple))])
        cells = [f"{key} {runs[key].mean():.1f} ± {runs[key].sem():.1f}" for key in runs]
        print(f"{name}: {'; '.join(cells)}", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1)
