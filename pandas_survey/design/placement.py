"""Says which sampling unit each row's design weight belongs to, for each kind of stage."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.weights import base_weights
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import lookup
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Floats, Ints, Mask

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
        return Placement(strata, weights)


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
class OverLinks:
    """Each row is a linked unit, whose weight is made of parts that sampled units gave."""

    design: Design
    declared_unit: Ints  # (linked units at hand,) positions among the declared ones
    linked_units: Ints  # (links,)
    sampled_units: Ints  # (links,)
    weight_parts: Floats  # (links,)

    def __call__(self, columns: Columns) -> Placement:
        links, every_row = self.design.links, np.arange(len(columns))
        assert links is not None
        columns.require_key(links.key, None, CHANGED, ids=True)
        unit_of_row = self.declared_unit[columns.key(links.key, ids=True).codes]
        row_of_unit = np.full(len(links.labels), -1)
        row_of_unit[unit_of_row] = every_row
        is_repeat = row_of_unit[unit_of_row] != every_row
        columns.refuse(links.key[0], is_repeat, "repeats a linked unit", CHANGED)
        at_hand = row_of_unit[self.linked_units] >= 0
        rows = row_of_unit[self.linked_units[at_hand]]
        weights = base_weights(columns, self.design)[rows] * self.weight_parts[at_hand]
        return Placement(self.sampled_units[at_hand], weights, rows)
