"""A tour of the package on its bundled data: ``python -m pandas_survey``."""

import warnings

import numpy as np
import pandas as pd

from pandas_survey import SurveyWarning, datasets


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
    schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
    enrolled = datasets.schools("population")["enroll"].sum()
    _show(
        f"California schools: enrolment (truly {enrolled:,.0f}), and the year's growth in scores",
        schools.survey.total("enroll"),
        schools.survey.ratio("api00", "api99", by="stype"),
    )


def _panel() -> None:
    population = datasets.panel_population()
    shared = (
        datasets.sample_panel(population)
        .survey.design("w0", strata="stratum", psu="psu")
        .survey.brr(fay=0.5)
        .survey.weight_share("household", eligible="eligible")
    )
    truth = population.query("age >= 16").groupby("province")["income"].mean().to_numpy()
    _show(
        "A synthetic household panel: adults' income after weight sharing",
        shared.survey.mean("income", by="province", where="age >= 16").assign(truth=truth),
    )


def _counties() -> pd.DataFrame:
    """Each county's true mean score, covariates, direct `estimate` and its variance `psi`."""
    schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurveyWarning)  # of counties with one sampled school
        direct = schools.survey.mean("api00", by="cname")
    counties = (
        datasets.schools("population")
        .groupby("cname", as_index=False)
        .agg(truth=("api00", "mean"), meals=("meals", "mean"), ell=("ell", "mean"))
        .merge(direct, how="left")
    )
    # Most counties have too few schools for a variance of their own, so all get s²/n.
    counties = counties.assign(s2=counties["se"] ** 2 * counties["n"])
    counties = counties.survey.smooth_variance("1", sampling_variance="s2", name="pooled_s2")
    return counties.assign(psi=counties["pooled_s2"] / counties["n"])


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
    _panel()
    _small_areas()
    _choices()
