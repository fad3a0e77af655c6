"""Bias and coverage of the models for rare proportions, as docs/rare-proportions.md gives them.

Run `python benchmarks/rare_proportions.py`. Each sample has 50 sampled areas and 10 others.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pandas_survey import SurveyWarning

SAMPLED, AREAS = 50, 60
MODELS = {
    "arcsine": ({"transform": "arcsine"}, 200),
    "logit": ({"transform": "logit"}, 200),
    "logit, ml": ({"transform": "logit", "method": "ml"}, 100),
    "logit, reml": ({"transform": "logit", "method": "reml"}, 100),
    "logit, bootstrap": ({"transform": "logit", "ci": "bootstrap", "n_replicates": 59}, 30),
}


def draw(rng, *, median, sigma, sizes=(10, 40), count=AREAS):
    x, n = rng.normal(size=count), rng.integers(sizes[0], sizes[1] + 1, count)
    truth = expit(logit(median) + 0.4 * x + sigma * rng.normal(size=count))
    return pd.DataFrame({"x": x, "n": n, "truth": truth, "y": rng.binomial(n, truth) / n})


def scores(areas, **options):
    areas = areas.assign(y=areas.y.where(areas.index < SAMPLED))
    fit = areas.survey.fay_herriot("y ~ x", effective_size="n", **options)
    table = fit.estimates
    covered = areas.truth.between(table.ci_low, table.ci_high)
    return {
        "bias %": 100 * (table.estimate.mean() / areas.truth.mean() - 1),
        "covered %": 100 * covered[:SAMPLED].mean(),
        "unsampled %": 100 * covered[SAMPLED:].mean(),
        "stated mse": 1e4 * table.mse.mean(),
        "true mse": 1e4 * ((table.estimate - areas.truth) ** 2).mean(),
        "zero %": 100 * (fit.sigma2 == 0),
    }


def compare_models():
    for median, sigma in [(0.045, 0.3), (0.04, 0.6)]:  # the mean proportion is 0.05 in both
        for name, (options, samples) in MODELS.items():
            rng = np.random.default_rng(1)
            runs = pd.DataFrame(
                scores(draw(rng, median=median, sigma=sigma), seed=seed, **options)
                for seed in range(samples)
            )
            cells = [f"{key} {runs[key].mean():.1f} ± {runs[key].sem():.1f}" for key in runs]
            print(f"sigma {sigma}", name, *cells, sep=" | ")


def arcsine_threshold():
    rng = np.random.default_rng(2)
    cases = [(median, (10, 40)) for median in (0.04, 0.09, 0.13, 0.2, 0.3)]
    for median, sizes in [*cases, (0.05, (40, 160)), (0.008, (200, 800)), (0.3, (3, 10))]:
        areas = draw(rng, median=median, sigma=0.3, sizes=sizes, count=20_000)
        fit = areas.survey.fay_herriot("y ~ x", effective_size="n", transform="arcsine")
        p = areas.y.mean()
        bias, rule = fit.estimates.estimate.mean() / p - 1, (1 - 2 * p) / (4 * areas.n.median() * p)
        print(f"p {p:.3f} | n {sizes} | bias {bias:.1%} | rule {rule:.1%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", SurveyWarning)
    arcsine_threshold()
    compare_models()
