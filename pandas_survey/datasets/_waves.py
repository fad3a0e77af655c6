"""A synthetic population over several waves, and the files that a panel survey of it would give.

A seed must keep giving the same data, so the order of the random draws must not change.
"""

import numpy as np
import pandas as pd

from pandas_survey.datasets._panel import (
    AGE_GROUPS,
    HOUSEHOLDS_PER_PSU,
    HOUSEHOLDS_SAMPLED,
    PROVINCES,
    PSUS_PER_STRATUM,
    PSUS_SAMPLED,
    draw_homes,
)
from pandas_survey.errors import SurveyError, check_count, is_real
from pandas_survey.kernels.types import Ints

_AGE_BREAKS = [16, 40, 65]
# Each of these has a value for each age group.
_EMPLOYED_AT_FIRST = np.array([0.0, 0.72, 0.75, 0.08])
_KEEPS_JOB = np.array([0.0, 0.90, 0.94, 0.70])
_FINDS_JOB = np.array([0.0, 0.26, 0.18, 0.01])
_LEAVES_HOME = np.array([0.0, 0.12, 0.03, 0.01])
_RELATIVE_ATTRITION = np.array([2.2, 1.9, 0.1, 0.15])

_MOST_ATTRITION = 0.4  # beyond this, hardly any children are traced
_PERSONAL_SD = 0.4  # of log income
_PERSISTENCE = 0.85  # the correlation of that personal part between one wave and the next
_GROWTH = 0.03  # of log income, in each wave


def panel_history(*, waves: int = 3, strata: int = 30, seed: int = 0) -> pd.DataFrame:
    """Simulate a population at each yearly wave of a household panel.

    At wave 1, each stratum has 40 PSUs of 16 households. Between waves people die, leave home and
    change province, and households merge. Births and immigrants join someone from the wave before,
    so weight sharing can cover everyone at every wave. Draw samples with `sample_waves`.

    Parameters
    ----------
    waves : int, default 3
        The number of waves. Adding waves does not change the earlier ones.
    strata : int, default 30
        The number of strata, at least 3. They belong to three provinces in turn.
    seed : int, default 0
        The same seed gives the same population.

    Returns
    -------
    DataFrame
        A row for each living person at each wave, with these columns:

        - `wave`: 1, 2, and so on.
        - `person`, `household`: identifiers, which are never reused.
        - `province`, `sex`, `age`, `age_group`.
        - `employed`: a Markov chain, whose rates depend on the age group.
        - `income`: 0 for children. It persists, grows, and has PSU and household effects.
        - `eligible`: whether the person was in the population at the wave before. True at wave 1.
        - `stratum`, `psu`: the household's place at wave 1, and missing at later waves.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> history = datasets.panel_history(strata=3)
    >>> history.groupby("wave")["eligible"].agg(["size", "sum"]).reset_index()
       wave  size   sum
    0     1  4408  4408
    1     2  4437  4353
    2     3  4485  4383
    """
    check_count("waves", waves, 1)
    check_count("strata", strata, 3)
    rng = np.random.default_rng(seed)
    people = _first_population(rng, strata)
    records = [_as_recorded(people, wave=1)]
    last_person, last_household = people["person"].max(), people["household"].max()
    for wave in range(2, waves + 1):
        people = _moved(rng, _survivors(rng, people), first_new_household=last_household + 1)
        entrants = _entrants(rng, people, first_new_person=last_person + 1)
        people = pd.concat([people, entrants], ignore_index=True)
        records.append(_as_recorded(people, wave=wave))
        last_person += len(entrants)
        last_household = max(last_household, people["household"].max())

    history = pd.concat(records, ignore_index=True)
    psu = (history["household"] // HOUSEHOLDS_PER_PSU).where(history["wave"] == 1)
    return history.assign(stratum=psu // PSUS_PER_STRATUM, psu=psu)


def _age_group(age: Ints | pd.Series) -> Ints:
    return np.digitize(age, _AGE_BREAKS)


def _first_population(rng: np.random.Generator, strata: int) -> pd.DataFrame:
    """Households of a head, perhaps a partner of about the same age, and their children."""
    n_psus = strata * PSUS_PER_STRATUM
    n_homes = n_psus * HOUSEHOLDS_PER_PSU
    age_of_head = rng.integers(22, 84, n_homes)
    size = 1 + rng.binomial(4, np.where(age_of_head < 50, 0.5, 0.2))
    household = np.repeat(np.arange(n_homes), size)
    psu, n_people = household // HOUSEHOLDS_PER_PSU, len(household)

    is_child = np.arange(n_people) - (size.cumsum() - size)[household] >= 2
    years_younger = np.where(
        is_child, rng.integers(22, 36, n_people), rng.integers(-3, 4, n_people)
    )
    age = np.abs(age_of_head[household] - years_younger)
    psu_effect, home_effect = rng.normal(0, 0.15, n_psus), rng.normal(0, 0.3, n_homes)
    return pd.DataFrame(
        {
            "person": np.arange(n_people),
            "household": household,
            "province": psu // PSUS_PER_STRATUM % len(PROVINCES),
            "male": rng.random(n_people) < 0.5,
            "age": age,
            "employed": rng.random(n_people) < _EMPLOYED_AT_FIRST[_age_group(age)],
            "family_effect": psu_effect[psu] + home_effect[household],
            "personal_effect": rng.normal(0, _PERSONAL_SD, n_people),
            "eligible": True,
        }
    )


def _survivors(rng: np.random.Generator, people: pd.DataFrame) -> pd.DataFrame:
    """Those who are alive a year later, with their new age, job and luck."""
    mortality = 0.001 + 0.1 * np.exp((people["age"] - 85) / 10)
    people = people[rng.random(len(people)) >= mortality]
    group = _age_group(people["age"] + 1)
    chance_of_job = np.where(people["employed"], _KEEPS_JOB[group], _FINDS_JOB[group])
    shock = rng.normal(0, _PERSONAL_SD * np.sqrt(1 - _PERSISTENCE**2), len(people))
    return people.assign(
        age=people["age"] + 1,
        employed=rng.random(len(people)) < chance_of_job,
        personal_effect=_PERSISTENCE * people["personal_effect"] + shock,
        eligible=True,
    )


def _moved(
    rng: np.random.Generator, people: pd.DataFrame, *, first_new_household: int
) -> pd.DataFrame:
    """Some adults start households. Then some households change province, and some merge."""
    leaves = rng.random(len(people)) < _LEAVES_HOME[_age_group(people["age"])]
    after_splits = np.where(leaves, first_new_household + leaves.cumsum() - 1, people["household"])
    homes, first_member, home = np.unique(after_splits, return_index=True, return_inverse=True)

    province = people["province"].to_numpy()[first_member]
    provinces_along = rng.integers(1, len(PROVINCES), len(homes)) * (rng.random(len(homes)) < 0.02)
    province = (province + provinces_along) % len(PROVINCES)

    merges = rng.random(len(homes)) < np.where(homes >= first_new_household, 0.5, 0.02)
    destination = np.arange(len(homes))
    for code in range(len(PROVINCES)):
        guests, hosts = merges & (province == code), ~merges & (province == code)
        if hosts.any():
            destination[guests] = rng.choice(np.flatnonzero(hosts), guests.sum())
    return people.assign(household=homes[destination[home]], province=province[home])


def _entrants(
    rng: np.random.Generator, survivors: pd.DataFrame, *, first_new_person: int
) -> pd.DataFrame:
    """Births and immigrants. Each takes the household and family effect of a survivor."""
    fertile = ~survivors["male"] & survivors["age"].between(20, 42)
    mothers = survivors[fertile & (rng.random(len(survivors)) < 0.08)]
    hosts = survivors[rng.random(len(survivors)) < 0.01]
    age = np.concatenate([np.zeros(len(mothers), dtype=int), rng.integers(18, 60, len(hosts))])
    return pd.concat([mothers, hosts]).assign(
        person=first_new_person + np.arange(len(age)),
        male=rng.random(len(age)) < 0.5,
        age=age,
        employed=rng.random(len(age)) < _EMPLOYED_AT_FIRST[_age_group(age)],
        personal_effect=rng.normal(0, _PERSONAL_SD, len(age)),
        eligible=False,
    )


def _as_recorded(people: pd.DataFrame, *, wave: int) -> pd.DataFrame:
    """One wave's rows of the history, with labels for codes and income for its effects."""
    people = people.sort_values(["household", "person"])
    age = people["age"]
    typical = 10.5 - ((age - 60) / 30) ** 2 + 0.15 * people["male"] + 0.4 * people["employed"]
    effects = people["family_effect"] + people["personal_effect"] + _GROWTH * (wave - 1)
    return pd.DataFrame(
        {
            "wave": wave,
            "person": people["person"],
            "household": people["household"],
            "province": PROVINCES[people["province"]],
            "sex": np.where(people["male"], "m", "f"),
            "age": age,
            "age_group": AGE_GROUPS[_age_group(age)],
            "employed": people["employed"],
            "income": np.where(age >= 16, np.round(np.exp(typical + effects)), 0.0),
            "eligible": people["eligible"],
        }
    )


def sample_waves(
    history: pd.DataFrame, *, attrition: float = 0.1, seed: int = 0
) -> list[pd.DataFrame]:
    """Draw a panel from a simulated history, and give a file for each wave.

    Wave 1 takes two PSUs of each stratum, and half of their households (all, in the North). Each
    later file has everyone who lives with a traced person of the file before it.

    Parameters
    ----------
    history : DataFrame
        The result of `panel_history`.
    attrition : float, default 0.1
        About what share of a wave is not traced to the next, from 0 to 0.4. People are lost
        independently, with a chance that depends only on `age_group` and is highest under 40.
    seed : int, default 0
        The same seed gives the same sample.

    Returns
    -------
    list of DataFrame
        A file for each wave, with a row for each person and the history's columns. Only the first
        has `stratum`, `psu` and the weight `w`. All but the last have `traced`: whether the person
        was found at the next wave, or was known to have died. Someone who was not traced is in the
        next file only by living with someone who was.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> first, second, third = datasets.sample_waves(datasets.panel_history(strata=3))
    >>> len(first), len(second), len(third)
    (154, 183, 198)
    >>> first[["person", "household", "stratum", "psu", "w", "traced"]].head(3)
       person  household  stratum  psu     w  traced
    0     288        128        0    8  40.0    True
    1     289        128        0    8  40.0    True
    2     298        132        0    8  40.0    True
    """
    _check_arguments(history, attrition)
    rng = np.random.default_rng(seed)
    wave, person, household = (history[name].to_numpy() for name in ("wave", "person", "household"))
    age, place = history["age"].to_numpy(), history[["stratum", "psu"]]
    observed = history.columns.get_indexer(history.columns.drop(place.columns))

    homes = draw_homes(rng, strata=int(place["stratum"].max()) + 1)
    rows = np.flatnonzero((wave == 1) & np.isin(household, homes))
    first_place = place.iloc[rows].astype("int64").reset_index(drop=True)
    files = [history.take(rows).take(observed, axis=1).reset_index(drop=True)]
    files[0][["stratum", "psu"]] = first_place
    homes_taken = HOUSEHOLDS_SAMPLED[first_place["stratum"] % len(PROVINCES)]
    files[0]["w"] = PSUS_PER_STRATUM / PSUS_SAMPLED * HOUSEHOLDS_PER_PSU / homes_taken

    for next_wave in range(2, wave.max() + 1):
        traced = rng.random(len(rows)) >= attrition * _RELATIVE_ATTRITION[_age_group(age[rows])]
        files[-1]["traced"] = traced
        alive = np.flatnonzero(wave == next_wave)
        found = alive[np.isin(person[alive], person[rows[traced]])]
        rows = alive[np.isin(household[alive], household[found])]
        files.append(history.take(rows).take(observed, axis=1).reset_index(drop=True))
    return files


def _check_arguments(history: pd.DataFrame, attrition: float) -> None:
    if not (is_real(attrition) and 0 <= attrition <= _MOST_ATTRITION):
        raise SurveyError(
            f"attrition= must be a share from 0 to {_MOST_ATTRITION}, not {attrition!r}."
        )
    for name in ("wave", "person", "household", "age", "stratum", "psu"):
        if name not in history:
            raise SurveyError(
                f"The history has no column {name!r}. Pass the result of panel_history()."
            )
    if not (history["wave"] == 1).any():
        raise SurveyError(
            "Column 'wave' is never 1, and the panel is drawn at wave 1. "
            "Pass the whole result of panel_history()."
        )
