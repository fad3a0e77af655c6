"""A synthetic household panel.

A seed must keep giving the same data, so the order of the random draws must not change.
"""

import numpy as np
import pandas as pd

from pandas_survey.errors import check_count
from pandas_survey.kernels.types import Ints

PROVINCES = np.array(["East", "North", "West"])  # the strata belong to these in turn
AGE_GROUPS = np.array(["0-15", "16-39", "40-64", "65+"])
PSUS_PER_STRATUM = 40
HOUSEHOLDS_PER_PSU = 16
PSUS_SAMPLED = 2  # in each stratum
HOUSEHOLDS_SAMPLED = np.array([8, 16, 8])  # in a sampled PSU, by province


def panel_population(*, strata: int = 30, seed: int = 0) -> pd.DataFrame:
    """Simulate the population of a household panel, some years after its first wave.

    At wave 1, each stratum had 40 PSUs of 16 households. Since then people have left home, joined
    other households, moved, been born and immigrated. Every household still holds someone from
    wave 1, so weight sharing can cover the whole population. Draw samples with `sample_panel`.

    Parameters
    ----------
    strata : int, default 30
        The number of strata, at least 3. They belong to three provinces in turn.
    seed : int, default 0
        The same seed gives the same population.

    Returns
    -------
    DataFrame
        A row for each person, with these columns:

        - `person`, and for births `mother`: identifiers.
        - `household`, `province`: where the person lives now.
        - `eligible`: whether the person was in the population at wave 1.
        - `origin`, `stratum`, `psu`, `province0`: an eligible person's household and place then.
        - `p`: the probability of that household under `sample_panel`.
        - `sex`, `age`, `age_group`, `income`: income has PSU and household effects.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> population = datasets.panel_population(strata=3)
    >>> population[["person", "household", "province", "eligible", "age", "income"]].head(3)
       person  household province  eligible  age   income
    0       1          0     East      True   11      0.0
    1       2          0     East      True   64  77795.0
    2       3          1     East      True   11      0.0
    """
    check_count("strata", strata, 3)
    rng = np.random.default_rng(seed)
    originals = _wave_one_people(rng, strata)
    people = pd.concat([originals, _entrants(rng, originals)], ignore_index=True)
    people = people.rename_axis("person").reset_index()

    age, income_effect = people["age"], people.pop("income_effect")
    log_income = 10.4 - ((age - 48) / 40) ** 2 + 0.15 * (people["sex"] == "m") + income_effect
    people["age_group"] = AGE_GROUPS[np.digitize(age, [16, 40, 65])]
    people["income"] = np.where(age >= 16, np.round(rng.lognormal(log_income, 0.4)), 0.0)
    return people.sort_values(["household", "person"], ignore_index=True)


def _wave_one_people(rng: np.random.Generator, strata: int) -> pd.DataFrame:
    """The people of wave 1, with where they lived then and where they live now."""
    n_psus = strata * PSUS_PER_STRATUM
    n_homes = n_psus * HOUSEHOLDS_PER_PSU
    stratum_of_home = np.arange(n_homes) // (PSUS_PER_STRATUM * HOUSEHOLDS_PER_PSU)
    province_of_home = stratum_of_home % len(PROVINCES)
    origin = np.repeat(np.arange(n_homes), 1 + rng.binomial(4, 0.35, n_homes))
    psu, n_people = origin // HOUSEHOLDS_PER_PSU, len(origin)

    # 12% of people move. A quarter of those live alone, and the others join their destination.
    fate = rng.random(n_people)
    home = np.where(fate < 0.12, _destinations(rng, origin, province_of_home), origin)
    household = np.where(fate < 0.03, n_homes + np.arange(n_people), home)

    sex = rng.choice(["f", "m"], n_people)
    age = rng.integers(5, 90, n_people)
    psu_effect = rng.normal(0, 0.15, n_psus)[psu]
    home_effect = rng.normal(0, 0.3, n_homes)[home]
    households_sampled = HOUSEHOLDS_SAMPLED[province_of_home[origin]]
    return pd.DataFrame(
        {
            "household": household,
            "province": PROVINCES[province_of_home[home]],
            "eligible": True,
            "origin": origin,
            "stratum": stratum_of_home[origin],
            "psu": psu,
            "province0": PROVINCES[province_of_home[origin]],
            "p": PSUS_SAMPLED / PSUS_PER_STRATUM * households_sampled / HOUSEHOLDS_PER_PSU,
            "sex": sex,
            "age": age,
            "income_effect": psu_effect + home_effect,
        }
    )


def _destinations(rng: np.random.Generator, origin: Ints, province_of_home: Ints) -> Ints:
    """The home that each person would move to: 80% in their own province, and 20% anywhere."""
    n_homes, province = len(province_of_home), province_of_home[origin]
    anywhere = rng.integers(0, n_homes, len(origin))
    homes_by_province = np.argsort(province_of_home, kind="stable")
    province_start = np.searchsorted(province_of_home[homes_by_province], province)
    within_province = rng.integers(0, np.bincount(province_of_home)[province])
    nearby = homes_by_province[province_start + within_province]
    return np.where(rng.random(len(origin)) < 0.8, nearby, anywhere)


def _entrants(rng: np.random.Generator, originals: pd.DataFrame) -> pd.DataFrame:
    """Births and immigrants since wave 1. Each lives with someone who was there at wave 1."""
    fertile = (originals["sex"] == "f") & originals["age"].between(20, 42)
    homes = originals[["household", "province", "income_effect"]]
    mothers = homes[fertile & (rng.random(len(homes)) < 0.3)]
    hosts = homes[rng.random(len(homes)) < 0.02]
    births = mothers.assign(mother=mothers.index, age=rng.integers(0, 5, len(mothers)))
    immigrants = hosts.assign(age=rng.integers(18, 60, len(hosts)))
    entrants = pd.concat([births, immigrants])
    return entrants.assign(eligible=False, sex=rng.choice(["f", "m"], len(entrants)))


def sample_panel(population: pd.DataFrame, *, seed: int = 0) -> pd.DataFrame:
    """Draw a later wave of a simulated panel: all who now live with someone sampled at wave 1.

    Wave 1 took two PSUs of each stratum, and half of their households (all, in the North).

    Parameters
    ----------
    population : DataFrame
        The result of `panel_population`.
    seed : int, default 0
        The same seed gives the same sample.

    Returns
    -------
    DataFrame
        A row for each person, with the population's columns and the wave-1 weight `w0`.
        Cohabitants, who were not sampled at wave 1, have a `w0` of 0 and no stratum or PSU.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> wave = datasets.sample_panel(datasets.panel_population(strata=3))
    >>> wave.groupby("w0").size().reset_index(name="people")
         w0  people
    0   0.0      72
    1  20.0      69
    2  40.0      80
    """
    rng = np.random.default_rng(seed)
    sampled_homes = draw_homes(rng, strata=int(population["stratum"].max()) + 1)
    was_sampled = population["origin"].isin(sampled_homes)
    in_wave = population["household"].isin(population["household"][was_sampled])
    wave, was_sampled = population[in_wave], was_sampled[in_wave]
    return wave.assign(
        stratum=wave["stratum"].where(was_sampled),
        psu=wave["psu"].where(was_sampled),
        w0=(1 / wave["p"]).where(was_sampled, 0.0),
    ).reset_index(drop=True)


def draw_homes(rng: np.random.Generator, *, strata: int) -> Ints:
    """The households of wave 1. At each stage, those first in a random permutation are taken."""
    psu_ranks = rng.random((strata, PSUS_PER_STRATUM)).argsort(axis=1)
    home_ranks = rng.random((strata, PSUS_PER_STRATUM, HOUSEHOLDS_PER_PSU)).argsort(axis=2)
    homes_wanted = HOUSEHOLDS_SAMPLED[np.arange(strata) % len(PROVINCES)]
    in_sampled_psu = psu_ranks[:, :, None] < PSUS_SAMPLED
    return np.flatnonzero(in_sampled_psu & (home_ranks < homes_wanted[:, None, None]))
