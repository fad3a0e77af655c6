"""Real data, exported from R's survey package and from statsmodels."""

from importlib.resources import files
from typing import Literal, get_args

import pandas as pd

from pandas_survey.errors import check_option

SchoolSample = Literal["stratified", "cluster", "two_stage", "population"]


def nhanes() -> pd.DataFrame:
    """Load 8,591 examined persons of NHANES 2009–10, a stratified cluster sample.

    The US National Center for Health Statistics collected the data. This extract is from Thomas
    Lumley's R package survey.

    Returns
    -------
    DataFrame
        A row for each person. `WTMEC2YR`, `SDMVSTRA` and `SDMVPSU` are the weight, stratum and
        PSU. `HI_CHOL` is 1 for total cholesterol over 240 mg/dl. The other columns are `race`,
        `agecat` and `RIAGENDR` (1 male, 2 female).

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> people = datasets.nhanes().survey.design("WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
    >>> people.survey.mean("HI_CHOL")[["variable", "estimate", "se"]].round(4)
      variable  estimate      se
    0  HI_CHOL    0.1121  0.0054
    """
    return _read("nhanes")


def schools(sample: SchoolSample = "stratified") -> pd.DataFrame:
    """Load California schools' Academic Performance Index: the population, or a sample of it.

    The California Department of Education published the data. The population file and its samples
    are from Thomas Lumley's R package survey.

    Parameters
    ----------
    sample : {"stratified", "cluster", "two_stage", "population"}, default "stratified"
        "stratified" has 200 schools, stratified by `stype`, and "cluster" has 183 in whole
        districts. Both have the weight `pw` and the population count `fpc`. "two_stage" has 126
        schools drawn within districts, with `pw`, `fpc1` and `fpc2`. "population" has all 6,194.

    Returns
    -------
    DataFrame
        A row for each school. `api99` and `api00` are its index in 1999 and 2000. `snum`, `dnum`
        and `cname` are the school, district and county, and `stype` is E, M or H for elementary,
        middle or high. `meals` and `ell` are the percentages of students who get subsidised meals
        and who are learning English.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> datasets.schools()[["stype", "cname", "api00", "pw", "fpc"]].head(3).round(2)
      stype        cname  api00     pw   fpc
    0     E  Los Angeles    840  44.21  4421
    1     E  Los Angeles    516  44.21  4421
    2     E  Los Angeles    531  44.21  4421
    >>> len(datasets.schools("population"))
    6194
    """
    check_option("sample", sample, get_args(SchoolSample))
    return _read(f"schools_{sample}")


def travel_mode() -> pd.DataFrame:
    """Load 210 travellers' choices among air, train, bus and car between Australian cities.

    The data are of 1987, from Greene and Hensher (1997) by way of statsmodels, and are in the
    public domain. The sample is choice-based.

    Returns
    -------
    DataFrame
        A row for each `individual` and `mode`, with `choice` marking the mode taken. `ttme` is the
        wait at the terminal, `invc` and `invt` are the cost and time in the vehicle, and `gc` is
        the generalised cost. `hinc` is the household's income, and `psize` the party's size.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> datasets.travel_mode()[["individual", "mode", "choice", "ttme", "gc"]].head(4)
       individual   mode  choice  ttme  gc
    0           1    air       0    69  70
    1           1  train       0    34  71
    2           1    bus       0    35  70
    3           1    car       1     0  30
    """
    return _read("travel_mode")


def _read(name: str) -> pd.DataFrame:
    with (files("pandas_survey.datasets") / "data" / f"{name}.csv.gz").open("rb") as file:
        return pd.read_csv(file, compression="gzip")
