"""Says which sampling unit each row's design weight belongs to, for each kind of stage."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from pandas_survey.design.description import Design
from pandas_survey.design.links import Links
from pandas_survey.design.probabilities import probabilities_of
from pandas_survey.design.weights import base_weights
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import lookup
from pandas_survey.frame.names import Name
from pandas_survey.kernels.sparse import take_rows
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse

CHANGED = (
    "Design columns were recoded, or rows added, since design(). Make such changes to the whole "
    "sample, before design()."
)


@dataclass(frozen=True)
class Placement:
    """Which unit each design weight belongs to. A linked row has an entry for each that fed it."""

    units: Ints  # (entries,), −1 for none; where each row is a unit, the row's stratum
    weights: Floats  # (entries,)
    rows: Ints | None = None  # (entries,); None if the entries are the rows
    relative_factors: Floats | None = None  # (rows,) as in `Unequal`, where each row is a unit


class Placer(Protocol):
    def __call__(self, columns: Columns) -> Placement: ...


@dataclass(frozen=True)
class ByLabel:
    """The units are the groups of some columns."""

    design: Design
    key: list[Name]

    def __call__(self, columns: Columns) -> Placement:
        return Placement(columns.key(self.key, ids=True).codes, base_weights(columns, self.design))


@dataclass(frozen=True)
class RowsAsUnits:
    """Each row is a unit, unless it was taken with certainty."""

    design: Design
    declared_stratum: Ints  # (strata at hand,)

    def __call__(self, columns: Columns) -> Placement:
        return columns.once("rows as units", lambda: self._placement(columns))

    def _placement(self, columns: Columns) -> Placement:
        design, weights = self.design, base_weights(columns, self.design)
        if design.strata:
            columns.require_key(design.strata, weights > 0, CHANGED, ids=True)
            strata = lookup(self.declared_stratum, columns.key(design.strata, ids=True).codes)
        else:
            strata = (weights > 0).astype(np.int32) - 1
        for name in design.certainty:
            strata[columns.flags(name, weights > 0)] = -1
        if design.probabilities is None:
            return Placement(strata, weights)
        probabilities = probabilities_of(columns, design.probabilities.column, weights > 0)
        strata[probabilities == 1] = -1
        mean_factors = 1 - lookup(design.stratum_level.fractions, strata, 0)
        return Placement(strata, weights, relative_factors=(1 - probabilities) / mean_factors)


@dataclass(frozen=True)
class WithCertaintyPsus:
    """The units are the PSUs at hand, and after them the second-stage units of certainty PSUs."""

    design: Design
    is_certain: Mask  # (PSUs at hand,)

    def __call__(self, columns: Columns) -> Placement:
        design, weights = self.design, base_weights(columns, self.design)
        psus = columns.key(design.psu_key, ids=True).codes
        ssus = columns.key([*design.psu_key, *design.ssu], ids=True).codes
        in_certain = lookup(self.is_certain, psus, False)
        columns.require_key(design.ssu, in_certain & (weights > 0), CHANGED, ids=True)
        units = np.where(in_certain & (ssus >= 0), len(self.is_certain) + ssus, psus)
        return Placement(units, weights)


@dataclass(frozen=True)
class LinkedUnits:
    """Gives each row's position among the linked units of the design."""

    links: Links
    declared: Ints | None  # (labels at hand,) their positions; None if the rows hold positions

    def __call__(self, columns: Columns) -> Ints:
        key = self.links.key
        if self.declared is None:
            positions = columns.numbers(key[0])
            is_known = (positions >= 0) & (positions < self.links.loadings.shape[0])
            columns.refuse(key[0], ~is_known, "is not what the library wrote", CHANGED)
            return positions.astype(np.int32)
        columns.require_key(key, None, CHANGED, ids=True)
        positions = self.declared[columns.key(key, ids=True).codes]
        columns.refuse(key[0], pd.Index(positions).duplicated(), "repeats a linked unit", CHANGED)
        return positions


@dataclass(frozen=True)
class OverLinks:
    """Each row's weight is made of parts that sampled units gave."""

    design: Design
    linked_units: LinkedUnits
    parts: Sparse  # (linked units, sampled units)

    def __call__(self, columns: Columns) -> Placement:
        units, weights = self.linked_units(columns), base_weights(columns, self.design)
        has_source = np.diff(self.linked_units.links.stages[0].parts.indptr) > 0
        columns.refuse(
            self.design.base_weight,
            (weights != 0) & ~has_source[units],
            "is not 0 for newcomers, whom no sampling unit gave a weight,",
            "Their variance would be left out. To declare another weight on a frame with shared "
            "weights, first follow() that frame itself, and pass the result as like=.",
        )
        given = take_rows(self.parts, units, weights)
        rows = np.repeat(np.arange(len(columns)), np.diff(given.indptr))
        return Placement(given.indices, given.data, rows)
