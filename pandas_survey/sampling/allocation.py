"""`allocate()`: finds each stratum's size, spread, cost and bounds, and shares the sample out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.checks import checked_design
from pandas_survey.design.storage import stored_design
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError, check_positive, counted, is_real, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named, varies_within
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.sampling.apportionment import Bounds, in_proportion, least_variance
from pandas_survey.sampling.budget import within_budget
from pandas_survey.sampling.by_stratum import ByStratum, counts_by_stratum, numbers_by_stratum
from pandas_survey.sampling.population import Population

_TOLERANCE = 1e-4  # the share of its variance by which a budget's allocation may miss the best


@dataclass(frozen=True)
class _Strata:
    labels: pd.DataFrame
    population: Floats  # (strata,) units, counted or estimated
    sd: Floats | None  # (strata,) of the variable; NaN where the frame cannot tell


def allocate(
    columns: Columns,
    n: int | None,
    *,
    strata: Names,
    variable: Name | None,
    psu: Names | None,
    cost: Name | ByStratum | None,
    budget: float | None,
    minimum: ByStratum,
    maximum: ByStratum | None,
) -> pd.DataFrame:
    if (n is None) == (budget is None):
        raise SurveyError("Give either n, the size of the whole sample, or budget= with cost=.")
    if budget is not None and cost is None:
        raise SurveyError("budget= needs cost=, the cost of one unit in each stratum.")
    if not (names := as_names(strata, columns.frame)):
        raise SurveyError("allocate() shares a sample among strata. Name their column in strata=.")
    variable = one_name(variable, columns.frame)
    if stored_design(columns.frame) is None:
        known = _counted_strata(Population.of(columns, names, psu), variable)
    else:
        known = _estimated_strata(columns, names, psu, variable)
    bounds = _bounds(known, minimum, maximum)
    costs = None if cost is None else _costs(columns, names, cost)
    spreads = _spreads(known, variable, bounds)
    if budget is not None and costs is not None:
        counts = _for_budget(known, spreads, costs, budget, bounds)
    else:
        total = _checked_total(n, bounds)
        counts = _for_total(known, spreads, costs, total, bounds)
    results = {"population": known.population, "sd": known.sd, "cost": costs, "n": counts}
    results = {name: values for name, values in results.items() if values is not None}
    if clashes := [name for name in names if name in results]:
        raise SurveyError(f"The table has its own column {listed(clashes)}. Rename yours first.")
    table = known.labels.assign(**results)
    return table.set_axis(pd.Index(list(table.columns), tupleize_cols=False), axis="columns")


def _counted_strata(population: Population, variable: Name | None) -> _Strata:
    key, sd = population.stratum_key, None
    if variable is not None:
        values, codes = population.columns.numbers(variable), key.codes
        if population.psu:  # as in total(), a missing value adds nothing
            psus, is_known = population.psu_key.codes, ~np.isnan(values)
            totals = np.bincount(psus, np.where(is_known, values, 0))
            values = np.where(np.bincount(psus, is_known) > 0, totals, np.nan)
            codes = codes[population.row_of_unit]
        sd = _standard_deviations(values, np.ones(len(values)), codes, len(key))
    return _Strata(key.labels, population.available, sd)


def _estimated_strata(
    columns: Columns, names: list[Name], psu: Names | None, variable: Name | None
) -> _Strata:
    if psu is not None:
        raise SurveyError(
            "This frame is a sample, whose weights count rows and not PSUs. To allocate PSUs, call "
            "allocate() on the whole population, or on a sample with one row for each PSU."
        )
    weights = current_weights(columns, checked_design(columns))
    columns.require_key(names, weights != 0, "Every row with a weight needs a stratum.", ids=True)
    key = columns.key(names, ids=True)
    population = np.bincount(key.codes + 1, weights, len(key) + 1)[1:]
    if (is_empty := population < 0.5).any():
        raise SurveyError(
            f"The weights of {groups_named(key.labels, is_empty)} add up to less than one unit. "
            "Use weights that count the population, and remove strata that are out of scope."
        )
    if variable is None:
        return _Strata(key.labels, population, None)
    sd = _standard_deviations(columns.numbers(variable), weights, key.codes, len(key))
    return _Strata(key.labels, population, sd)


def _standard_deviations(values: Floats, weights: Floats, codes: Ints, count: int) -> Floats:
    """The root of n/(n − 1) · Σw(y − ȳ)²/Σw in each stratum, as `std()` has it."""
    if not (used := ~np.isnan(values) & (weights != 0)).all():
        values, weights, codes = values[used], weights[used], codes[used]
    n, total = np.bincount(codes, minlength=count), np.bincount(codes, weights, count)
    origin = np.zeros(count)
    origin[codes] = values  # so that a constant has a deviation of exactly 0
    values = values - origin[codes]
    with np.errstate(all="ignore"):
        deviations = values - (np.bincount(codes, weights * values, count) / total)[codes]
        return np.sqrt(np.bincount(codes, weights * deviations**2, count) / total * n / (n - 1))


def _bounds(known: _Strata, minimum: ByStratum, maximum: ByStratum | None) -> Bounds:
    high = np.floor(known.population + 0.5).astype(np.int64)
    low = np.minimum(counts_by_stratum("minimum", minimum, known.labels), high)
    if maximum is not None:
        high = np.minimum(counts_by_stratum("maximum", maximum, known.labels), high)
    if (low > high).any():
        raise SurveyError(
            f"maximum= is below minimum= for {groups_named(known.labels, low > high)}. Raise the "
            "one, or lower the other, which is 2 unless you give it."
        )
    return Bounds(low, high)


def _costs(columns: Columns, names: list[Name], cost: Any) -> Floats:
    key = columns.key(names, ids=True)
    if isinstance(cost, str):
        values, has_stratum = columns.numbers(cost), key.codes >= 0
        columns.refuse(cost, np.isnan(values) & has_stratum, "is missing", "Fill in the cost.")
        if (varies := varies_within(values, key.codes, len(key))).any():
            raise SurveyError(
                f"The cost {shown(cost)} varies within {groups_named(key.labels, varies)}. Give "
                "one cost for each stratum, such as its mean."
            )
        costs = np.empty(len(key))
        costs[key.codes[has_stratum]] = values[has_stratum]
    else:
        costs = numbers_by_stratum("cost", cost, key.labels)
    if (costs <= 0).any():
        named = groups_named(key.labels, costs <= 0)
        raise SurveyError(f"cost= is not above 0 for {named}. Give the cost of one unit there.")
    return costs


def _spreads(known: _Strata, variable: Name | None, bounds: Bounds) -> Floats:
    """Population times standard deviation, scaled to at most 1."""
    spreads = known.population
    if known.sd is not None:
        is_known = np.isfinite(known.sd)
        if (is_needed := ~is_known & (bounds.low < bounds.high)).any():
            raise SurveyError(
                f"Column {shown(variable)} has no standard deviation in "
                f"{groups_named(known.labels, is_needed)}, which takes two values with positive "
                "weights. Merge such a stratum with another, or leave variable= out."
            )
        spreads = spreads * np.where(is_known, known.sd, 0)
    return spreads / (spreads.max() or 1)


def _checked_total(n: Any, bounds: Bounds) -> int:
    if not is_real(n) or not n >= 1 or n % 1 != 0:
        raise SurveyError(f"n={shown(n)} must be a whole number: the size of the whole sample.")
    if n < (least := int(bounds.low.sum())):
        raise SurveyError(
            f"n={shown(n)} is below the {least:,} that the strata's minimums add up to. Raise n, "
            "merge strata, or lower minimum=. A stratum needs 2 units to give a variance."
        )
    if n > (most := int(bounds.high.sum())):
        raise SurveyError(
            f"n={shown(n)} is above the {counted(most, 'unit')} that the strata's populations and "
            "maximum= allow. Lower n. On a frame with a design, the weights give the populations."
        )
    return int(n)


def _for_total(
    known: _Strata, spreads: Floats, costs: Floats | None, total: int, bounds: Bounds
) -> Ints:
    varies: Mask = spreads > 0
    useful = np.where(varies, bounds.high, bounds.low)
    if total >= useful.sum():  # what is over must go to strata in which the variable is constant
        return in_proportion(known.population, total, Bounds(useful, bounds.high))
    bounds = Bounds(bounds.low, useful)
    if costs is not None and costs.min() < costs.max():
        return in_proportion(spreads * np.sqrt(costs.min() / costs), total, bounds)
    if known.sd is None:
        return in_proportion(spreads, total, bounds)
    return least_variance(spreads, total, bounds)


def _for_budget(
    known: _Strata, spreads: Floats, costs: Floats, budget: float, bounds: Bounds
) -> Ints:
    check_positive("budget", budget)
    if (least := bounds.low @ costs) > budget * (1 + 1e-12):
        raise SurveyError(
            f"budget={shown(budget)} is below the {least:,.10g} that the strata's minimums cost. "
            "Raise it, merge strata, or lower minimum=."
        )
    useful = Bounds(bounds.low, np.where(spreads > 0, bounds.high, bounds.low))
    best = within_budget(spreads, costs, float(budget), useful)
    variance = spreads**2 @ np.maximum(1 / best.counts - 1 / known.population, 0)
    if best.most_lost > _TOLERANCE * variance > 0:
        warn(
            "The search for the best allocation reached its limit. This one fits the budget, but "
            f"another may have a variance up to {min(best.most_lost / variance, 1):.2%} lower. If "
            "that matters, round the costs to fewer digits, which shortens the search."
        )
    return best.counts
