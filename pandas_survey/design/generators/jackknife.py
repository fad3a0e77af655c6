"""Jackknives: each replicate drops a PSU, half of a stratum, or a group of PSUs."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from pandas_survey.design.generators.plan import Plan
from pandas_survey.design.generators.units import Units
from pandas_survey.design.unequal import Draw
from pandas_survey.errors import SurveyError, check_count, check_option, check_seed, listed, shown
from pandas_survey.frame.keys import plain_label
from pandas_survey.kernels.types import Floats, Ints, Mask

JackknifeKind = Literal["jk1", "jkn", "jk2", "sample", "group"]


@dataclass(frozen=True, kw_only=True)
class DropOne(Plan):
    units: Units
    dropped_unit: Ints  # (replicates,)
    has_fixed_size: Mask  # (strata,) whether the other units make up for the dropped one

    def factors(self, replicate: int) -> Floats:
        units, dropped = self.units, self.dropped_unit[replicate]
        start, size = (
            units.starts[units.stratum[dropped]],
            units.strata.sizes[units.stratum[dropped]],
        )
        factors = np.ones(len(units))
        if self.has_fixed_size[units.stratum[dropped]]:
            factors[start : start + size] = size / (size - 1)
        factors[dropped] = 0
        return factors


@dataclass(frozen=True, kw_only=True)
class DropHalf(Plan):
    units: Units
    changed_stratum: Ints  # (replicates,)
    when_changed: Floats  # (units,) the factor in the replicate of the unit's own stratum

    def factors(self, replicate: int) -> Floats:
        return np.where(
            self.units.stratum == self.changed_stratum[replicate], self.when_changed, 1.0
        )


@dataclass(frozen=True, kw_only=True)
class DropGroup(Plan):
    units: Units
    group: Ints  # (units,)
    loss: Floats  # (units,) the part of its weight that a dropped unit loses

    def factors(self, replicate: int) -> Floats:
        stratum, sizes = self.units.stratum, np.maximum(self.units.strata.sizes, 2)
        is_dropped = self.group == replicate
        dropped = np.bincount(stratum[is_dropped], minlength=len(sizes))
        return 1 + self.loss * np.where(is_dropped, -1, (dropped / (sizes - dropped))[stratum])


def jackknife(
    units: Units,
    *,
    kind: JackknifeKind | None,
    n_replicates: int | None,
    per_stratum: Any,
    seed: int,
) -> Plan:
    check_seed(seed)
    check_option("kind", kind, (None, *get_args(JackknifeKind)))
    if (n_replicates is not None) != (kind == "group"):
        raise SurveyError("n_replicates= and kind='group' go together. Pass both, or neither.")
    if (per_stratum is not None) != (kind == "sample"):
        raise SurveyError("per_stratum= and kind='sample' go together. Pass both, or neither.")
    if kind == "jk1" and _is_stratified(units):
        raise SurveyError("kind='jk1' would ignore the strata. Use kind='jkn'.")
    units.require_variation()
    if kind in ("jk2", "group") or units.strata.drawn(Draw.JOINT).any():
        units.require_equal_probabilities(f"jackknife(kind={kind!r})" if kind else "jackknife()")
    if n_replicates is not None:
        return _drop_groups(units, n_replicates, seed)
    if kind == "jk2":
        return _drop_halves(units, seed)
    return _drop_units(units, per_stratum, seed)


def _is_stratified(units: Units) -> bool:
    return bool(np.count_nonzero(units.strata.sizes) > 1)


def _drop_units(units: Units, per_stratum: Any, seed: int) -> Plan:
    """Every unit in turn, or g of each stratum with rscales (n − 1)/g: Paben's equation 8.

    With each unit's own 1 − π among its rscales, that is Brewer's variance. Under Poisson sampling
    nothing makes up for the dropped unit, and n takes the place of n − 1.
    """
    strata = units.strata
    is_dropped, dropped_counts, dof = strata.varies[units.stratum], strata.sizes, units.dof
    if per_stratum is not None:
        dropped_counts = np.minimum(strata.sizes, _numbers_to_drop(units, per_stratum))
        is_dropped = is_dropped & (units.shuffled_rank(seed) < dropped_counts[units.stratum])
        dof = min(dof, int(is_dropped.sum()))
    dropped_unit = np.flatnonzero(is_dropped)
    units.reserve(len(dropped_unit))
    stratum, has_fixed_size = units.stratum[dropped_unit], strata.drawn(Draw.FIXED_SIZE)
    rscales = (strata.variance_factors * (strata.sizes - has_fixed_size))[stratum]
    return DropOne(
        method="jkn" if _is_stratified(units) else "jk1",
        scale=1.0,
        rscales=rscales * units.relative_factors[dropped_unit] / dropped_counts[stratum],
        dof=dof,
        units=units,
        dropped_unit=dropped_unit,
        has_fixed_size=has_fixed_size,
    )


def _numbers_to_drop(units: Units, per_stratum: Any) -> Ints:
    """Each variance stratum's g. A certainty PSU has that of the stratum in which it lies."""
    if not isinstance(per_stratum, Mapping | pd.Series):
        if pd.api.types.is_list_like(per_stratum):
            raise SurveyError(
                "per_stratum= must be one whole number, or a dict or Series of them by stratum."
            )
        check_count("per_stratum", per_stratum)
        return np.full(len(units.strata.sizes), per_stratum)
    if units.labels is None:
        raise SurveyError(
            "This design has no strata of its own, so per_stratum= must be one number. After "
            "follow(), make the replicates on the first wave instead."
        )
    given = {plain_label(label): _as_int(count) for label, count in per_stratum.items()}
    if len(given) < len(per_stratum):
        raise SurveyError("per_stratum= lists a stratum twice. Give each one number.")
    known = dict.fromkeys(units.labels)
    if unknown := [label for label in given if label not in known]:
        raise SurveyError(
            f"per_stratum= names {listed(unknown)}, but the strata are {listed(known)}. Use the "
            "values of the strata= columns."
        )
    needed = dict.fromkeys(itertools.compress(units.labels, units.strata.varies))
    if lacking := [label for label in needed if label not in given]:
        raise SurveyError(
            f"per_stratum= lacks the strata {listed(lacking)}, whose variance would be left out. "
            "Give each at least 1."
        )
    for label in needed:
        check_count(f"per_stratum[{shown(label)}]", given[label])
    return np.array([given[label] if label in needed else 0 for label in units.labels])


def _as_int(count: Any) -> Any:
    """A Series that was rounded holds its whole numbers as floats."""
    return int(count) if isinstance(count, float | np.floating) and count.is_integer() else count


def _drop_halves(units: Units, seed: int) -> Plan:
    """One replicate per stratum: its first variance PSU drops out, and the second stands in."""
    varying = np.flatnonzero(units.strata.varies)
    units.reserve(len(varying))
    halves = units.halves(seed)
    return DropHalf(
        method="jk2",
        scale=1.0,
        rscales=(units.strata.variance_factors / halves.size_ratio)[varying],
        dof=units.dof,
        units=units,
        changed_stratum=varying,
        when_changed=np.where(halves.in_first, 0, 1 + halves.size_ratio[units.stratum]),
    )


def _drop_groups(units: Units, count: int, seed: int) -> Plan:
    """Units are dealt into groups, and those of one group lose part of their weight to the others.

    They lose all of it when the groups divide the stratum evenly and there is no fpc. Otherwise
    the loss is what keeps the variance unbiased, which covers strata smaller than `count`.
    """
    check_count("n_replicates", count, 2)
    if count > (available := units.strata.varies[units.stratum].sum()):
        raise SurveyError(f"n_replicates={count} is more than the {available} PSUs. Use fewer.")
    units.reserve(count)
    sizes, scale = np.maximum(units.strata.sizes, 2), (count - 1) / count
    smaller_size, larger_groups = np.divmod(sizes, count)
    # Σ m/(n − m) over the groups, for a stratum of n units of which a group holds m.
    odds = (count - larger_groups) * smaller_size / (sizes - smaller_size)
    odds += larger_groups * (smaller_size + 1) / np.maximum(sizes - smaller_size - 1, 1)
    return DropGroup(
        method="jk1",
        scale=scale,
        rscales=np.ones(count),
        dof=min(units.dof, count - 1),
        units=units,
        group=units.dealt(units.shuffled_rank(seed), count),
        loss=np.minimum(units.root_fpc / np.sqrt(scale * odds)[units.stratum], 1),
    )
