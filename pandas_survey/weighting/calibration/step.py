"""The calibration step: w′ = w · g(x′λ), with λ such that Σ w′x is known."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from pandas_survey.design.description import Design, StepRecord
from pandas_survey.design.linearised import Linearised
from pandas_survey.design.weights import weights_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.sparse import scale_rows
from pandas_survey.kernels.types import Floats, Sparse
from pandas_survey.weighting.calibration.auxiliary import Auxiliary
from pandas_survey.weighting.calibration.multipliers import Distance
from pandas_survey.weighting.calibration.solving import solve_by_cell, solve_by_row
from pandas_survey.weighting.calibration.targets import Margin
from pandas_survey.weighting.residuals import regression_slopes, with_correction
from pandas_survey.weighting.step import Remembered, Reweighting, Step
from pandas_survey.weighting.whole_households import require_whole_households


@dataclass(frozen=True)
class _Moments:
    gram: Sparse  # Σ w xx′, under the old weights
    cross: Sparse  # Σ w x · scores
    totals: Floats  # Σ w′x, under the new weights
    sizes: Floats  # Σ |w′x|

    def __add__(self, other: "_Moments") -> "_Moments":
        return _Moments(
            self.gram + other.gram,
            self.cross + other.cross,
            self.totals + other.totals,
            self.sizes + other.sizes,
        )


@dataclass(frozen=True, kw_only=True)
class Calibration(Step):
    """Its linearised variable is u = (w′/w)(u′ − x′B), B from regressing u′ on x weighted by w."""

    kind = "calibrate"
    default_name = "calibrated_weight"
    is_held_fixed = False
    is_calibration = True
    covers_every_row: ClassVar[bool] = True  # whether each weighted row must be in a category

    margins: list[Margin]
    method: str
    bounds: list[float | None] | None  # on g, with None for an open side
    integrate: list[Name]

    @classmethod
    def from_record(cls, record: StepRecord) -> Self:
        margins = [
            Margin(record.named(f"margin{m}"), labels and [tuple(row) for row in labels], totals)
            for m, (labels, totals) in enumerate(record.options["margins"])
        ]
        return cls(
            before=record.before,
            after=record.after,
            rows=record.rows,
            report=record.report,
            margins=margins,
            method=record.options["method"],
            bounds=record.options["bounds"],
            integrate=record.named("integrate"),
        )

    def roles(self) -> dict[str, list[Name]]:
        margins = {f"margin{m}": margin.columns for m, margin in enumerate(self.margins)}
        return {**margins, "integrate": self.integrate}

    def options(self) -> dict[str, Any]:
        margins = [(margin.labels, margin.totals) for margin in self.margins]
        return {"margins": margins, "method": self.method, "bounds": self.bounds}

    def settings(self) -> list[str]:
        return [self.method] if type(self) is Calibration else []  # the others' names say it

    @property
    def auxiliary(self) -> Auxiliary:
        return Auxiliary(self.margins, self.integrate, partial=not self.covers_every_row)

    def solve(self, source: Source, design: Design) -> Reweighting:
        solver = solve_by_cell if self.auxiliary.categorical else solve_by_row
        return solver(source, design, self.auxiliary, Distance.of(self.method, self.bounds))

    def source_to_linearise(self, source: Source, design: Design, *, is_shared: bool) -> Source:
        self.require_all_rows(source)
        if not self.integrate:
            return source
        source = source.grouped(self.integrate)
        if not is_shared:
            require_whole_households(source, design, self.integrate)
        return source

    def linearise(self, source: Source, linear: Linearised) -> Linearised:
        linear = replace(linear, scores=Remembered(linear.scores))
        variables = Remembered(self._variables)
        moments = source.add(self._moments, variables, linear)
        if (np.abs(moments.totals - self.auxiliary.totals) > 1e-5 * moments.sizes).any():
            raise self.changed_since()
        slopes = regression_slopes(moments.gram, moments.cross @ linear.combine)
        return self.with_fixed_factors(source, with_correction(linear, variables, -slopes))

    def _variables(self, columns: Columns) -> Sparse:
        return self.auxiliary.matrix(columns, weights_of(columns, self.before) != 0)

    def _moments(self, columns: Columns, variables: Remembered, linear: Linearised) -> _Moments:
        x, new_weights = variables(columns), weights_of(columns, self.after)
        weighted = scale_rows(x, weights_of(columns, self.before)).T.tocsr()
        return _Moments(
            gram=weighted @ x,
            cross=weighted @ linear.scores(columns),
            totals=x.T @ new_weights,
            sizes=abs(x).T @ np.abs(new_weights),
        )


class Poststratification(Calibration):
    kind = "poststratify"
    default_name = "poststratified_weight"


class Raking(Calibration):
    kind = "rake"
    default_name = "raked_weight"


class MoversAdjustment(Calibration):
    """Post-stratification of some flows of movers, which leaves everyone else's weight alone."""

    kind = "adjust_movers"
    default_name = "movers_weight"
    covers_every_row = False
