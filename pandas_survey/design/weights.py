"""Reads a design's weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.description import Design
from pandas_survey.design.storage import require_design
from pandas_survey.errors import SurveyError, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, has_column
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats

NO_REPLICATES = (
    "The design has no replicate weights. Make them with brr(), jackknife(), bootstrap() or sdr(), "
    "or declare yours with design(replicates=..., method=...)."
)


@dataclass(frozen=True)
class WeightTotal:
    total: float
    weighted_rows: int

    @classmethod
    def of(cls, weights: Floats) -> "WeightTotal":
        return cls(float(weights.sum()), int(np.count_nonzero(weights)))

    def __add__(self, other: "WeightTotal") -> "WeightTotal":
        return WeightTotal(self.total + other.total, self.weighted_rows + other.weighted_rows)


def weights_of(columns: Columns, name: Name, *, signed: bool = True) -> Floats:
    """A complete weight column. Only weighting steps may have made it negative."""
    return columns.once(("weights", name, signed), lambda: _checked_weights(columns, name, signed))


def _checked_weights(columns: Columns, name: Name, signed: bool) -> Floats:
    weights = columns.weights(name)
    if len(weights) and not weights.min() >= 0:
        fix = "Give rows outside the sample the weight 0."
        columns.refuse(name, np.isnan(weights), "is a weight, but is missing", fix)
        if not signed:
            columns.refuse(name, weights < 0, "is a weight, but is negative", fix)
    return weights


def current_weights(columns: Columns, design: Design) -> Floats:
    return weights_of(columns, design.weight, signed=bool(design.steps or design.links))


def base_weights(columns: Columns, design: Design) -> Floats:
    return weights_of(columns, design.base_weight, signed=bool(design.links))


def current_total(columns: Columns, design: Design) -> float:
    return float(current_weights(columns, design).sum())


def weight_total(source: Source, name: Name) -> WeightTotal:
    """The total of a weight that is about to be declared."""
    total = source.add(_declared_total, name)
    if not total.weighted_rows:
        raise SurveyError(f"Every weight in {shown(name)} is 0. Check that it is the weight.")
    return total


def _declared_total(columns: Columns, name: Name) -> WeightTotal:
    return WeightTotal.of(weights_of(columns, name, signed=False))


def require_columns(frame: Any, names: list[Name]) -> None:
    if lost := [name for name in names if not has_column(frame, name)]:
        noun = "columns" if len(lost) > 1 else "column"
        raise SurveyError(
            f"The design needs the {noun} {listed(lost)}, which the frame "
            "no longer has. Keep design columns under their names. For estimates by group, pass "
            "by= on the whole frame: groupby().apply() hides its key from each group."
        )


def weight_series(columns: Columns) -> pd.Series:
    design = require_design(columns.frame)
    require_columns(columns.frame, [design.weight])
    weights = current_weights(columns, design)
    return pd.Series(weights, index=columns.frame.index, name=design.weight, copy=True)


def replicate_frame(frame: Any) -> Any:
    design = require_design(frame)
    if not design.replicates:
        raise SurveyError(NO_REPLICATES)
    require_columns(frame, design.replicate_columns)
    return frame[design.replicate_columns]


def refuse_missing_replicates(source: Source, design: Design, sums: Floats) -> None:
    """Name the replicate behind a sum that is not finite. `sums` has replicates on its last axis.

    This spares a reading of all replicate weights just to check them.
    """
    broken = ~np.isfinite(sums).reshape(-1, sums.shape[-1]).all(axis=0)
    if broken.any():
        name = design.replicate_columns[int(broken.argmax())]
        source.add(_require_complete, name)
        raise SurveyError(f"The totals under {shown(name)} overflow. Rescale the variables.")


def _require_complete(columns: Columns, name: Name) -> None:
    weights_of(columns, name)
