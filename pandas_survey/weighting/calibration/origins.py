"""Measures a column that lies far from 0, such as a yyyymmdd date, from an origin among its values.

Such a column is all but a multiple of the constant, so rounding would swallow what it adds. Where
the other targets fix the weight of its rows, moving its origin changes nothing but the rounding.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pandas_survey.design.weights import weights_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Sparse
from pandas_survey.weighting.calibration.auxiliary import Auxiliary
from pandas_survey.weighting.calibration.targets import Margin
from pandas_survey.weighting.estimated_terms import regression_slopes

_NARROW = 0.1  # a range below this share of the mean is far from 0


@dataclass(frozen=True)
class _Range:
    """A column's values other than 0, in the weighted rows."""

    low: float
    high: float
    total: float
    count: int
    zeros: int

    def __add__(self, other: "_Range") -> "_Range":
        return _Range(
            min(self.low, other.low),
            max(self.high, other.high),
            self.total + other.total,
            self.count + other.count,
            self.zeros + other.zeros,
        )

    @property
    def mean(self) -> float:
        return self.total / max(self.count, 1)

    @property
    def is_far(self) -> bool:
        return 0 < self.high - self.low < _NARROW * abs(self.mean)


def with_origins(
    source: Source, weight: Name, margins: list[Margin], missing: str = "error"
) -> list[Margin]:
    """The margins, with an origin for each numeric one that needs it and can have one."""
    numeric = [m for m, margin in enumerate(margins) if margin.labels is None]
    if not numeric or len(margins) == 1:
        return margins
    found = source.add(_ranges, weight, [margins[m].columns[0] for m in numeric])
    ranges, margins = dict(zip(numeric, found, strict=True)), list(margins)
    population = next((sum(margin.totals) for margin in margins if margin.labels), None)
    for m in [m for m in numeric if ranges[m].is_far]:
        size = None if ranges[m].zeros else population
        if size is None and missing == "error":
            size = _implied_size(source, weight, margins, ranges, margins[m].columns[0])
        if size is not None:
            margins[m] = replace(margins[m], origin=ranges[m].mean, offset=ranges[m].mean * size)
    return margins


def _ranges(columns: Columns, weight: Name, names: list[Name]) -> list[_Range]:
    is_weighted, ranges = weights_of(columns, weight) != 0, []
    for name in names:
        values = columns.numbers(name)[is_weighted]
        zeros, values = int((values == 0).sum()), values[np.abs(values) > 0].astype(float)
        low, high = float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))
        ranges.append(_Range(low, high, float(values.sum()), len(values), zeros))
    return ranges


def _implied_size(
    source: Source, weight: Name, margins: list[Margin], ranges: dict[int, _Range], name: Name
) -> float | None:
    """The total weight that the targets give the rows in which a column is not 0, if they fix it.

    They do if those rows' indicator is a sum or difference of categories and dummy columns.
    """
    indicators, totals = [], []
    for m, margin in enumerate(margins):
        if margin.labels or ranges[m].low == ranges[m].high:
            indicators.append(margin)
            totals += margin.totals if margin.labels else [margin.totals[0] / ranges[m].low]
    if not indicators:
        return None
    auxiliary = Auxiliary([*indicators, Margin([name], None, [0.0])], [])
    counts = source.add(_joint_counts, weight, auxiliary)
    slopes = regression_slopes(counts[:-1, :-1], counts[:-1, [-1]]).toarray()[:, 0]
    relation: Floats = np.append(np.round(slopes), -1)
    return float(relation[:-1] @ totals) if relation @ (counts @ relation) == 0 else None


def _joint_counts(columns: Columns, weight: Name, auxiliary: Auxiliary) -> Sparse:
    """For each pair of variables, the number of weighted rows in which neither is 0."""
    is_weighted = weights_of(columns, weight) != 0
    present = (auxiliary.matrix(columns, is_weighted)[is_weighted] != 0).astype(float)
    return sparse.csr_array(present.T @ present)
