"""Bias and coverage of Fay-Herriot estimates, on each area's own variance and on pooled ones.

python benchmarks/area_variances.py [SAMPLES]
"""

import sys
import warnings

import numpy as np
import pandas as pd

from pandas_survey import datasets

PEOPLE = datasets.panel_population()
SCHOOLS = datasets.schools("population")


def incomes_by_age(seed):
    """The README's example."""
    table = (
        datasets.sample_panel(PEOPLE, seed=seed)
        .survey.design("w0", strata="stratum", psu="psu")
        .survey.brr(fay=0.5)
        .survey.weight_share("household", eligible="eligible")
        .survey.rake({name: PEOPLE[name].value_counts() for name in ["sex", "age_group"]})
        .survey.mean("income", by="age", where="age >= 16")
    )
    truth = table["age"].map(PEOPLE.groupby("age")["income"].mean())
    return table.assign(truth=truth), "estimate ~ age + I(age**2)"


def scores_by_county(seed):
    """The manual's example: a stratified sample of 200 schools."""
    parts = []
    for kind, count in {"E": 100, "M": 50, "H": 50}.items():
        stratum = SCHOOLS[SCHOOLS["stype"] == kind]
        parts.append(stratum.sample(count, random_state=seed).assign(N=len(stratum), drawn=count))
    design = pd.concat(parts).eval("w = N / drawn").survey.design("w", strata="stype", fpc="N")
    with warnings.catch_warnings(action="ignore"):  # a county with one school has no variance
        direct = design.survey.mean("api00", by="cname")
    known = SCHOOLS.groupby("cname").agg(meals=("meals", "mean"), truth=("api00", "mean"))
    table = known.reset_index().merge(direct, how="left")
    table["se"] = table["se"].where(table["se"] > 1e-6)
    return table.assign(is_pooled=table["n"] >= 4), "estimate ~ meals"


def normal_means(seed, fewest, most):
    rng = np.random.default_rng(seed)
    x, area = rng.normal(size=50), np.repeat(np.arange(50), rng.integers(fewest, most + 1, 50))
    truth = rng.normal(10 + x, 1.5)
    y = pd.Series(rng.normal(truth[area], 1.5 * np.sqrt(len(area) / 50)))
    table = y.groupby(area).agg(estimate="mean", se="sem", n="size")
    return table.assign(x=x, truth=truth), "estimate ~ x"


CASES = {
    "incomes by age, as in the README": incomes_by_age,
    "scores by county, as above": scores_by_county,
    "50 normal means of 2 to 8 units": lambda seed: normal_means(seed, 2, 8),
    "50 normal means of 10 to 60 units": lambda seed: normal_means(seed, 10, 60),
}


def scores(table, formula):
    own = table["se"] ** 2
    of_a_unit = (own * table["n"]).loc[table.get("is_pooled", table.index)].mean()
    for name, psi in {"own": own, "pooled": of_a_unit / table["n"]}.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = table.assign(psi=psi).survey.fay_herriot(
                formula, sampling_variance="psi", method="adjusted_reml"
            )
        areas = fit.estimates
        yield {
            "variances": name,
            "bias": areas["estimate"].mean() / table["truth"].mean() - 1,
            "coverage": table["truth"].between(areas["ci_low"], areas["ci_high"]).mean(),
            "warned": any("variances from" in str(each.message) for each in caught),
        }


def main(samples=150):
    print("| Data | Variances | Bias, % | Coverage, % | Warned, % |\n|---|---|---|---|---|")
    for case, draw in CASES.items():
        rows = pd.DataFrame([row for seed in range(samples) for row in scores(*draw(seed))])
        for name, group in rows.groupby("variances"):
            bias, coverage = (
                f"{100 * group[column].mean():.1f} ± {100 * group[column].sem():.1f}"
                for column in ("bias", "coverage")
            )
            print(f"| {case} | {name} | {bias} | {coverage} | {100 * group.warned.mean():.0f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
