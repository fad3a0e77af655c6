"""How often 95% intervals cover under unequal probabilities, in two stages and in two phases.

python benchmarks/design_coverage.py [SAMPLES]
"""

import sys

import numpy as np
import pandas as pd
from tqdm import trange

from pandas_survey import datasets

SCHOOLS = datasets.schools("population").query("enroll > 0").assign(low=lambda d: d.api99 < 550)
REPLICATES = 200


def poisson(seed):
    chances = SCHOOLS.assign(p=200 * SCHOOLS.enroll / SCHOOLS.enroll.sum())
    drawn = chances[np.random.default_rng(seed).random(len(chances)) < chances.p]
    return drawn.survey.design(probability="p", joint="independent")


def second_phase(first, seed, **options):
    """Half of the schools that scored low in 1999, and a fifth of the others."""
    order = pd.Series(np.random.default_rng(seed).random(len(first)), first.index)
    selected = order.groupby(first.low).rank(pct=True) <= np.where(first.low, 0.5, 0.2)
    return first.assign(selected=selected).survey.subsample("selected", by="low", **options)


def two_stages(seed):
    return SCHOOLS.survey.sample(100, psu="dnum", size=len, ssu_n=6, seed=seed)


DESIGNS = {
    "200 schools by size, Brewer": lambda seed: SCHOOLS.survey.sample(
        200, size="enroll", seed=seed
    ),
    "200 schools by size, Sampford": lambda seed: SCHOOLS.survey.sample(
        200, size="enroll", method="sampford", seed=seed
    ),
    "200 schools by size, Poisson": poisson,
    "100 districts by size, 6 schools in each": two_stages,
    "A second phase of those": lambda seed: second_phase(two_stages(seed), seed),
    "A second phase of 2,000 schools": lambda seed: second_phase(
        SCHOOLS.survey.sample(2000, seed=seed), seed
    ),
    "The same, calibrated to api99": lambda seed: second_phase(
        SCHOOLS.survey.sample(2000, seed=seed), seed, calibrate="api99", method="raking"
    ),
}


def coverage(draw, samples):
    tables = []
    for seed in trange(samples, leave=False):
        frame = draw(seed).survey.bootstrap(REPLICATES, seed=seed)
        tables += [
            frame.survey.mean("api00", variance=method).assign(method=method)
            for method in ("taylor", "replicates")
        ]
    results, truth = pd.concat(tables), SCHOOLS.api00.mean()
    results["covers"] = (results.ci_low <= truth) & (truth <= results.ci_high)
    results["variance ratio"] = results.se**2 / ((results.estimate - truth) ** 2).mean()
    return results.groupby("method", sort=False)[["covers", "variance ratio"]].mean().unstack()


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    table = pd.DataFrame({title: coverage(draw, count) for title, draw in DESIGNS.items()})
    print(table.T.round(3).to_string())
