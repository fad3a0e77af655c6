"""Gives the drawn rows the columns and the design that describe how they were drawn."""

from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.declare import declare
from pandas_survey.design.description import LonelyPsu
from pandas_survey.design.joint import PairsOfRows
from pandas_survey.errors import counted, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name
from pandas_survey.frame.new_names import free_name
from pandas_survey.frame.output import stacked_name, with_column
from pandas_survey.sampling.population import Population
from pandas_survey.sampling.stages import DrawnRows, FirstStage

_ACCEPT = "If that is meant, say how to treat them, as with lonely_psu='adjust'."


def with_design(
    population: Population,
    first: FirstStage,
    drawn: DrawnRows,
    *,
    ssu: list[Name],
    is_sorted: bool,
    lonely_psu: LonelyPsu,
) -> pd.DataFrame:
    frame = population.columns.frame.take(drawn.rows)
    depth = frame.columns.nlevels
    roles: dict[str, Any] = {"strata": population.strata, "psu": population.psu, "ssu": ssu}
    for role, values in _design_columns(population, first, drawn, ssu, is_sorted).items():
        roles[role] = name = free_name(f"design_{role}", frame, 0)
        frame = with_column(frame, stacked_name(name, depth) if depth > 1 else name, values)
    if (pairs := first.pairs) is not None:
        row = np.searchsorted(drawn.draw, np.arange(len(first.units)))
        roles["joint"] = PairsOfRows(row[pairs.first], row[pairs.second], pairs.probabilities)
    declared = declare(Columns(frame), lonely_psu=lonely_psu, **roles)
    if lonely_psu == "error":
        _warn_of_lonely_units(population, first, drawn)
    return declared


def _design_columns(
    population: Population, first: FirstStage, drawn: DrawnRows, ssu: list[Name], is_sorted: bool
) -> dict[str, Any]:
    """The values of each new column, by the argument of `design()` that names it."""
    draw, quotas, new = drawn.draw, first.quotas, dict[str, Any]()
    is_certain = first.probabilities == 1
    if is_sorted:
        new["psu"] = draw + 1  # sdr() reads the order of selection here, however the rows are moved
    if first.is_by_size:
        new["probability"] = first.probabilities[draw]
    else:
        new["fpc"] = quotas.available[quotas.stratum_of_draw[draw]]
        if is_certain.any():  # the PSUs of a stratum that was taken whole must give no dof
            new["certainty"] = is_certain[draw]
    if drawn.inner is not None:
        if not ssu:
            new["ssu"] = drawn.inner.turn_of_draw + 1
        new["ssu_fpc"] = drawn.inner.available[draw]
    return new


def _warn_of_lonely_units(population: Population, first: FirstStage, drawn: DrawnRows) -> None:
    """Say now that there will be no standard errors, while the sample can still be changed."""
    uncertain = first.quotas.stratum_of_draw[first.probabilities < 1]
    is_lonely = np.bincount(uncertain, minlength=len(first.quotas.wanted)) == 1
    if is_lonely.any():
        named = groups_named(population.stratum_key.labels, is_lonely)
        warn(
            f"Only one {population.noun} was left to chance in {named}. Such units give no "
            f"variance, so standard errors will be refused. Raise n, or merge strata. {_ACCEPT}"
        )
    inner = drawn.inner
    if inner is not None and (count := int(((inner.wanted == 1) & (inner.available > 1)).sum())):
        warn(
            f"Only one second-stage unit of several was drawn in {counted(count, 'PSU')}. Such "
            f"units give no variance, so standard errors will be refused. Raise ssu_n. {_ACCEPT}"
        )
