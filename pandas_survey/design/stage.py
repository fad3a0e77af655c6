"""One stage of a design: its variance strata, and the units at hand in them."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.design.placement import Placer
from pandas_survey.design.strata import Strata
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Ints, Sparse


@dataclass(frozen=True)
class Stage(Strata):
    """Those strata, and the units at hand in them."""

    stratum_of: Ints | None  # (units at hand,), −1 for none; None if each row is a unit
    place: Placer
    corrections: Sparse | None = None  # (units at hand, estimated terms), as in `links`
    psu_of: Ints | None = None  # (units at hand,) in a second stage, the first stage's unit

    def units_at_hand(self, source: Source) -> Ints:
        """How many of each stratum's units have a row."""
        if self.stratum_of is None:
            return source.add(self._rows_by_stratum)
        return np.bincount(self.stratum_of + 1, minlength=len(self.sizes) + 1)[1:]

    def _rows_by_stratum(self, columns: Columns) -> Ints:
        return np.bincount(self.place(columns).units + 1, minlength=len(self.sizes) + 1)[1:]

    def factors_at_hand(self, source: Source) -> Floats:
        """As `units_at_hand`, with each unit counted by its relative factor."""
        assert self.unequal is not None
        if self.stratum_of is None:
            return source.add(self._factors_by_stratum)
        count = len(self.sizes)
        return np.bincount(self.stratum_of + 1, self.unequal.relative_factors, count + 1)[1:]

    def _factors_by_stratum(self, columns: Columns) -> Floats:
        placed, count = self.place(columns), len(self.sizes)
        return np.bincount(placed.units + 1, placed.relative_factors, count + 1)[1:].astype(float)
