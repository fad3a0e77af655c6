"""How often 95% intervals cover under unequal probabilities, in two phases and after nonresponse.

python benchmarks/design_coverage.py [SAMPLES [PART OF A TITLE ...]]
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


def with_nonresponse(first, seed):
    """Schools that scored low in 1999 respond with the chance 0.4, and the others with 0.8."""
    responded = np.random.default_rng([seed, 1]).random(len(first)) < np.where(first.low, 0.4, 0.8)
    return first.assign(responded=responded).survey.nonresponse("responded", by="low")


def few_clusters(seed):
    """15 of 100 clusters of equal size, which follow the districts."""
    clusters = SCHOOLS.assign(cluster=SCHOOLS.dnum.rank(method="first") * 100 // (len(SCHOOLS) + 1))
    return clusters.survey.sample(15, psu="cluster", seed=seed)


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
    "Total enrolment, second phase of 15 clusters": lambda seed: second_phase(
        few_clusters(seed), seed
    ),
    "Nonresponse among 90% of the schools": lambda seed: with_nonresponse(
        SCHOOLS.survey.sample(5540, seed=seed), seed
    ),
    "Total enrolment, nonresponse in 15 clusters": lambda seed: with_nonresponse(
        few_clusters(seed), seed
    ),
    "Nonresponse among 400 schools, trimmed": lambda seed: with_nonresponse(
        SCHOOLS.survey.sample(400, seed=seed), seed
    ).survey.trim(upper=28),
}


def coverage(title, samples):
    """Trimming is biased, so its intervals are judged against the mean of its estimates."""
    verb, column = ("total", "enroll") if title.startswith("Total") else ("mean", "api00")
    tables = []
    for seed in trange(samples, leave=False):
        frame = DESIGNS[title](seed).survey.bootstrap(REPLICATES, seed=seed)
        tables += [
            getattr(frame.survey, verb)(column, variance=method).assign(method=method)
            for method in ("taylor", "replicates")
        ]
    results, truth = pd.concat(tables), SCHOOLS[column].agg("sum" if verb == "total" else "mean")
    truth = results.estimate.mean() if title.endswith("trimmed") else truth
    results["covers"] = (results.ci_low <= truth) & (truth <= results.ci_high)
    results["variance ratio"] = results.se**2 / ((results.estimate - truth) ** 2).mean()
    return results.groupby("method", sort=False)[["covers", "variance ratio"]].mean().unstack()


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    titles = [title for title in DESIGNS if any(part in title for part in sys.argv[2:] or [""])]
    table = pd.DataFrame({title: coverage(title, count) for title in titles})
    print(table.T.round(3).to_string())
