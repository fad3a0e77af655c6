"""A tour of the package on its bundled data: ``python -m pandas_survey``."""

import numpy as np
import pandas as pd

from pandas_survey import datasets, stack


def _show(title: str, *results: object) -> None:
    print(f"\n{title}\n{'=' * len(title)}")
    for result in results:
        if isinstance(result, pd.DataFrame):
            result = result.round(3).to_string(index=False)
        print(result, end="\n\n")


def _estimates() -> None:
    nhanes = datasets.nhanes().survey.design("WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
    _show("NHANES 2009-10: the design", nhanes.survey.describe())
    _show(
        "High cholesterol by age, by Taylor linearisation and then by Fay's BRR",
        nhanes.survey.mean("HI_CHOL", by="agecat"),
        nhanes.survey.brr(fay=0.5).survey.mean("HI_CHOL", by="agecat"),
    )
    _show(
        "Women by race: filtering after design() is domain estimation",
        nhanes.query("RIAGENDR == 2").survey.proportion("race"),
    )
    logistic = nhanes.survey.glm("HI_CHOL ~ agecat + C(RIAGENDR)", family="binomial")
    _show("High cholesterol by logistic regression: odds ratios", logistic.odds_ratios())
    schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
    enrolled = datasets.schools("population")["enroll"].sum()
    _show(
        f"California schools: enrolment (truly {enrolled:,.0f}), and the year's growth in scores",
        schools.survey.total("enroll"),
        schools.survey.ratio("api00", "api99", by="stype"),
    )


def _survival() -> None:
    people = datasets.follow_up().survey.design("weight", strata="stratum", psu="psu")
    _show(
        "A synthetic health survey: Table 1, survival at ten years, and Cox's hazard ratios",
        people.survey.summary_table(["age", "died"], by="smoker"),
        people.survey.kaplan_meier("years", event="died", at=10, by="smoker"),
        people.survey.cox("years ~ age + smoker", event="died").hazard_ratios(),
    )


def _drawing() -> None:
    population = datasets.schools("population")
    plan = population.survey.allocate(1000, strata="stype", variable="api99")
    first = population.survey.sample(plan, strata="stype", seed=1)
    visited = first.groupby("stype").sample(40, random_state=1).index
    second = first.assign(visited=first.index.isin(visited)).survey.subsample(
        "visited", by="stype", calibrate="api99"
    )
    _show(
        "Drawing two phases: 1,000 schools by Neyman's allocation, then 120 calibrated to those",
        plan,
        second.survey.mean("api00").assign(truth=population["api00"].mean()),
    )


def _panel() -> None:
    history = datasets.panel_history()
    first, *later = datasets.sample_waves(history)
    waves = {1: first.survey.design("w", strata="stratum", psu="psu")}
    for number, file in enumerate(later, 2):
        traced = waves[number - 1].survey.nonresponse("traced", by="age_group")
        waves[number] = (
            file.survey.follow(traced, person="person")
            .survey.weight_share("household", eligible="eligible")
            .survey.poststratify(
                "sex", history.loc[history["wave"] == number, "sex"].value_counts()
            )
        )
    means = stack(waves).survey.mean("income", by="wave", where="age >= 16", covariance=True)
    truth = history.query("age >= 16").groupby("wave")["income"].mean().to_numpy()
    _show(
        "A synthetic panel in three files: who stayed, adults' income, and its change",
        waves[3].survey.describe().waves.reset_index(),
        means.assign(truth=truth),
        means.survey.difference("wave").assign(truth=truth[1:] - truth[0]),
    )
    _show(
        "Gini's index of adults' income at wave 3",
        waves[3].survey.inequality("income", where="age >= 16"),
    )


def _counties() -> pd.DataFrame:
    """Each county's true mean score, covariates, direct `estimate` and its variance `psi`."""
    schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
    sums = schools.assign(total=schools["pw"] * schools["api00"], n=1).groupby("cname")
    direct = sums[["total", "pw", "n"]].sum().reset_index()
    direct["estimate"] = direct["total"] / direct["pw"]
    counties = (
        datasets.schools("population")
        .groupby("cname", as_index=False)
        .agg(truth=("api00", "mean"), meals=("meals", "mean"), ell=("ell", "mean"))
        .merge(direct, how="left")
    )
    # Most counties have too few schools for a variance, so the larger ones' are pooled.
    large = schools.survey.mean("api00", by="cname", where=sums["n"].transform("sum") >= 4)
    return counties.assign(psi=(large["se"] ** 2 * large["n"]).mean() / counties["n"])


def _root_mse(table: pd.DataFrame, column: str) -> float:
    return float(np.sqrt(((table[column] - table["truth"]) ** 2).mean()))


def _small_areas() -> None:
    counties = _counties()
    fit = counties.survey.fay_herriot(
        "estimate ~ meals + ell", sampling_variance="psi", area="cname", method="adjusted_reml"
    )
    table = fit.estimates.assign(truth=counties["truth"])
    sampled, unsampled = table[table["direct"].notna()], table[table["direct"].isna()]
    _show(
        "County scores from 200 schools, by Fay-Herriot",
        fit,
        table.drop(columns=["mse", "cv"]).head(6),
        f"Root mean squared error against the population, in {len(sampled)} sampled counties: "
        f"direct {_root_mse(sampled, 'direct'):.1f}, "
        f"Fay-Herriot {_root_mse(sampled, 'estimate'):.1f}.\n"
        f"In {len(unsampled)} counties with no sample: {_root_mse(unsampled, 'estimate'):.1f}.",
    )


def _choices() -> None:
    fit = datasets.travel_mode().survey.asclogit(
        "choice ~ gc + ttme", case="individual", alternatives="mode", casevars=["hinc"]
    )
    _show("Travel mode choice", fit)


if __name__ == "__main__":
    _estimates()
    _survival()
    _drawing()
    _panel()
    _small_areas()
    _choices()
