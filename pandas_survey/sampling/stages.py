"""Draws the units of each stage from a population, and says with what chance."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pandas_survey.design.joint import require_few_pairs
from pandas_survey.errors import SurveyError, counted, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name
from pandas_survey.frame.row_order import by_content, sorted_by
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.sampling import selection
from pandas_survey.sampling.chance import Chance
from pandas_survey.sampling.population import NEEDS_A_LABEL, Population
from pandas_survey.sampling.selection import Pairs, Quotas

Method = Literal["simple", "systematic", "sampford"]


@dataclass(frozen=True)
class FirstStage:
    """The drawn rows or PSUs, stratum by stratum, in their order of selection."""

    quotas: Quotas
    units: Ints  # (draws,)
    probabilities: Floats  # (draws,)
    is_by_size: bool
    pairs: Pairs | None = None


@dataclass(frozen=True)
class DrawnRows:
    rows: Ints  # (rows,) positions in the population's frame
    draw: Ints  # (rows,) the first-stage draw of each, ascending
    inner: Quotas | None = None  # the second-stage units of each draw


def first_stage(
    population: Population,
    wanted: Ints,
    chance: Chance,
    *,
    method: Method,
    size: Any,
    order: list[Name],
) -> FirstStage:
    quotas = Quotas(population.available, wanted)
    _require_enough(population, quotas)
    keys = population.sort_keys(order)
    if size is None:
        if method == "simple":
            units = selection.simple(quotas, chance)
        else:
            units = selection.systematic(quotas, selection.listing(quotas, keys, chance), chance)
        fractions = (quotas.wanted / quotas.available)[quotas.stratum_of_draw]
        return FirstStage(quotas, units, fractions, is_by_size=False)
    probabilities = selection.probabilities_by_size(quotas, population.sizes(size))
    if not probabilities.min() > 0:
        raise SurveyError(
            f"The sizes in {shown(size)} are so unequal that some units have no chance of being "
            "drawn. Raise the smallest, with clip(lower=...), or put the largest in a stratum."
        )
    if method == "systematic":
        listed = selection.listing(quotas, keys, chance)
        units = selection.systematic_by_size(quotas, listed, probabilities, chance)
        return FirstStage(quotas, units, probabilities[units], is_by_size=True)
    try:
        require_few_pairs(selection.left_to_chance(quotas, probabilities))
    except SurveyError as error:
        raise SurveyError(f"{error} To draw such a sample, leave out method='sampford'.") from None
    units = selection.by_sampford(quotas, probabilities, chance)
    pairs = selection.sampford_pairs(quotas, probabilities, units)
    return FirstStage(quotas, units, probabilities[units], is_by_size=True, pairs=pairs)


def whole_units(population: Population, first: FirstStage) -> DrawnRows:
    """All rows of the drawn units. Those of one PSU keep the frame's order."""
    if not population.psu:
        return DrawnRows(population.row_of_unit[first.units], np.arange(len(first.units)))
    draw_of_psu = np.full(len(population.psu_key), -1, np.int32)
    draw_of_psu[first.units] = np.arange(len(first.units))
    draw_of_row = draw_of_psu[population.psu_key.codes]
    rows = sorted_by([draw_of_row], np.flatnonzero(draw_of_row >= 0))
    return DrawnRows(rows, draw_of_row[rows])


def second_stage(
    population: Population, whole: DrawnRows, most: Ints, ssu: list[Name], chance: Chance
) -> DrawnRows:
    """A simple random sample of rows, or of `ssu` groups, in each PSU. `most` is by draw."""
    columns = population.columns
    if not ssu:
        available = np.bincount(whole.draw)
        quotas = Quotas(available, np.minimum(available, most))
        rows = by_content(columns.frame, whole.rows, whole.draw)
        return DrawnRows(rows[selection.simple(quotas, chance)], quotas.stratum_of_draw, quotas)
    in_drawn_psus = Columns(columns.frame.take(whole.rows))
    in_drawn_psus.require_key(ssu, None, NEEDS_A_LABEL, ids=True)
    keys = [whole.draw, *(in_drawn_psus.key([name], ids=True).codes for name in ssu)]
    by_unit = sorted_by(keys, np.arange(len(whole.rows)))
    starts = np.any([np.diff(codes[by_unit], prepend=-1) != 0 for codes in keys], axis=0)
    available = np.bincount(whole.draw[by_unit][starts])
    quotas = Quotas(available, np.minimum(available, most))
    is_drawn = np.zeros(available.sum(), dtype=bool)
    is_drawn[selection.simple(quotas, chance)] = True
    kept = by_unit[is_drawn[np.cumsum(starts) - 1]]
    return DrawnRows(whole.rows[kept], whole.draw[kept], quotas)


def _require_enough(population: Population, quotas: Quotas) -> None:
    if not (is_short := quotas.wanted > quotas.available).any():
        return
    first = int(is_short.argmax())
    asked = f"n= asks for {counted(int(quotas.wanted[first]), population.noun)}"
    if not population.strata:
        raise SurveyError(f"{asked}, but the frame has {quotas.available[0]:,}. Lower n.")
    labels = population.stratum_key.labels
    others = f" In all, {is_short.sum():,} strata are too small."
    raise SurveyError(
        f"{asked} in {groups_named(labels, [first])}, which has {quotas.available[first]:,}."
        f"{others if is_short.sum() > 1 else ''} A single n= applies to each stratum. Give each "
        "stratum a number that it can supply, or share out a total with allocate()."
    )
