"""Prints the simulation results that the manual quotes. It takes about half an hour.

python benchmarks/simulations.py
"""

import warnings

import numpy as np
import pandas as pd

from pandas_survey import SurveyWarning, datasets, stack, studies

SAMPLES = 1_000


def draw(population, seed):
    sample = datasets.sample_establishments(population, seed=seed)
    return sample.survey.design(
        "w", strata="industry", psu="establishment", ssu="quote", certainty="certain"
    )


def paben():
    """Geometric means over the domains that nearly every sample has, as in his table 2."""
    population = datasets.establishment_population()
    for by in (None, "occupation", "level", ["occupation", "level"]):
        found = studies.compare_variance_methods(
            population,
            draw,
            lambda d, by=by: d.survey.ratio("wages", "hours", by=by),
            n_samples=SAMPLES,
        )
        found = found[found["samples"] >= 0.99 * SAMPLES]
        logs = np.log(found[["bias", "stability"]] + [1, 0]).groupby(found["method"], sort=False)
        table = np.exp(logs.mean()) - [1, 0]
        print(
            f"\nby {by}: {len(found) // 4} domains, mean n "
            f"{found['n'].mean():.0f}\n{table.T.round(3)}"
        )
        stability = found.groupby("method")["stability"].apply(np.array)
        print(
            "domains where Fay is no less stable than BRR:",
            (stability["fay"] <= stability["brr"]).sum(),
        )


def coverage():
    """Of 95% intervals for three provinces' mean income, after sharing and raking."""
    population = datasets.panel_population()
    targets = {name: population[name].value_counts() for name in ("sex", "age_group", "province")}
    truth, rows = population.groupby("province")["income"].mean().to_numpy(), []
    for seed in range(SAMPLES):
        wave = datasets.sample_panel(population, seed=seed)
        design = wave.survey.design("w0", strata="stratum", psu="psu").survey.brr(fay=0.5)
        for scheme in ("equal_person", "inverse_probability"):
            raked = design.survey.weight_share(
                "household", eligible="eligible", scheme=scheme, origin="origin", probability="p"
            ).survey.rake(targets)
            for variance in ("taylor", "replicates"):
                table = raked.survey.mean("income", by="province", variance=variance)
                covered = (table["ci_low"] <= truth) & (truth <= table["ci_high"])
                squares = (table["se"] ** 2).mean(), ((table["estimate"] - truth) ** 2).mean()
                rows.append((scheme, variance, covered.mean(), *squares))
    found = pd.DataFrame(rows, columns=["scheme", "variance", "coverage", "estimated", "true"])
    found = found.groupby(["scheme", "variance"]).mean()
    print(found.assign(se_ratio=(found["estimated"] / found["true"]) ** 0.5).round(3))


def weighted_waves(history, seed):
    """Each wave's frame, and wave 3 with the longitudinal weight. All have Fay replicates."""
    first, *later = datasets.sample_waves(history, seed=seed)
    span = first.survey.design("w", strata="stratum", psu="psu").survey.brr(fay=0.5)
    waves = {1: span}
    for number, file in enumerate(later, 2):
        population = history[history["wave"] == number]
        totals = {
            name: population[name].value_counts() for name in ("sex", "age_group", "province")
        }
        traced = waves[number - 1].survey.nonresponse("traced", by="age_group")
        waves[number] = (
            file.survey.follow(traced, person="person")
            .survey.weight_share("household", eligible="eligible")
            .survey.rake(totals)
        )
        traced = span.survey.nonresponse("traced", by="age_group")
        span = file.survey.follow(traced, person="person", keep="employed")
    return waves, span.assign(found_job=span["employed"] & span["employed_before"].eq(False))


def three_waves():
    """Coverage of 95% intervals after attrition, following, sharing and raking, twice over."""
    history, rows = datasets.panel_history(), []
    income = history.groupby("wave")["income"]
    jobs = history.pivot(index="person", columns="wave", values="employed").dropna().astype(bool)
    truths = {
        "mean, wave 3": income.mean()[3],
        "total, wave 3": income.sum()[3],
        "change in the mean": income.mean()[3] - income.mean()[1],
        "gross flow": (jobs[3] & ~jobs[2]).sum(),
    }
    for seed in range(SAMPLES):
        waves, span = weighted_waves(history, seed)
        stacked = stack(waves)
        for variance in ("taylor", "replicates"):
            means = stacked.survey.mean("income", by="wave", variance=variance, covariance=True)
            tables = [
                waves[3].survey.mean("income", variance=variance),
                waves[3].survey.total("income", variance=variance),
                means.survey.difference("wave"),
                span.survey.total("found_job", variance=variance),
            ]
            for (name, truth), table in zip(truths.items(), tables, strict=True):
                row = table.iloc[-1]
                covered, error = row["ci_low"] <= truth <= row["ci_high"], row["estimate"] - truth
                rows.append((name, variance, covered, error / truth, row["se"] ** 2, error**2))
    found = pd.DataFrame(rows, columns=["of", "variance", "coverage", "bias", "estimated", "true"])
    found = found.groupby(["of", "variance"], sort=False).mean()
    found["se_ratio"] = (found.pop("estimated") / found.pop("true")) ** 0.5
    print(found.round(3))


if __name__ == "__main__":
    warnings.simplefilter("ignore", SurveyWarning)
    paben()
    coverage()
    three_waves()
    print(studies.compare_small_area_models().round(1).to_string(index=False))
