"""The calibration step: w′ = w · g(x′λ), with λ such that Σ w′x is known."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from pandas_survey.design.description import Design, StepRecord
from pandas_survey.design.linearised import Scores
from pandas_survey.design.weights import weights_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.cross import cross_products
from pandas_survey.kernels.sparse import scale_rows
from pandas_survey.kernels.types import Floats, Sparse
from pandas_survey.weighting.calibration.auxiliary import Auxiliary
from pandas_survey.weighting.calibration.distance import Distance
from pandas_survey.weighting.calibration.solving import solve_by_cell, solve_by_row
from pandas_survey.weighting.calibration.targets import (
    Margin,
    margin_options,
    margin_roles,
    origin_options,
    stored_margins,
)
from pandas_survey.weighting.estimated_terms import EstimatedTerms, HeldFixed
from pandas_survey.weighting.step import Remembered, Reweighting, Step
from pandas_survey.weighting.whole_households import (
    require_whole_households,
    with_one_replicate_each,
)


@dataclass(frozen=True)
class _Moments:
    gram: Sparse  # Σ w xx′, under the old weights
    totals: Floats  # Σ w′x, under the new weights
    sizes: Floats  # Σ |w′x|

    def __add__(self, other: "_Moments") -> "_Moments":
        return _Moments(
            self.gram + other.gram,
            self.totals + other.totals,
            self.sizes + other.sizes,
        )


@dataclass(frozen=True, kw_only=True)
class Calibration(Step):
    """Its linearised variable is u = (w′/w)(u′ − x′B), B from regressing u′ on x weighted by w."""

    kind = "calibrate"
    default_name = "calibrated_weight"
    covers_every_row: ClassVar[bool] = True  # whether each weighted row must be in a category

    margins: list[Margin]
    method: str
    bounds: list[float | None] | None  # on g, with None for an open side
    integrate: list[Name]
    missing: str = "error"  # or "proportional"

    @classmethod
    def from_record(cls, record: StepRecord) -> Self:
        return cls(
            before=record.before,
            after=record.after,
            rows=record.rows,
            report=record.report,
            margins=stored_margins(record),
            method=record.options["method"],
            bounds=record.options["bounds"],
            integrate=record.named("integrate"),
            missing=record.options.get("missing", "error"),
        )

    def roles(self) -> dict[str, list[Name]]:
        return {**margin_roles(self.margins), "integrate": self.integrate}

    def options(self) -> dict[str, Any]:
        margins = margin_options(self.margins)
        options = {"margins": margins, "method": self.method, "bounds": self.bounds}
        options |= origin_options(self.margins)
        return options if self.missing == "error" else {**options, "missing": self.missing}

    def settings(self) -> list[str]:
        method = [self.method] if type(self) is Calibration else []  # the others' names say it
        return method if self.missing == "error" else [*method, f"missing={self.missing}"]

    @property
    def auxiliary(self) -> Auxiliary:
        return Auxiliary(
            self.margins,
            self.integrate,
            partial=not self.covers_every_row,
            spreads_missing=self.missing == "proportional",
        )

    def solve(self, source: Source, design: Design) -> Reweighting:
        if self.integrate:
            source = with_one_replicate_each(source, design, self.integrate)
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

    def estimated_terms(self, source: Source) -> EstimatedTerms:
        self.require_inputs(source)
        if self.rows != len(source):
            raise HeldFixed("the frame was filtered after that step")
        x = Remembered(self._x)
        moments = source.add(self._moments, x)
        allowed = 1e-5 * moments.sizes + 1e-7 * np.abs(self.auxiliary.offsets)
        if (np.abs(moments.totals - self.auxiliary.totals) > allowed).any():
            raise self.changed_since()
        return EstimatedTerms(partial(self._loadings, x), partial(self._variables, x), moments.gram)

    def _x(self, columns: Columns) -> Sparse:
        return self.auxiliary.matrix(columns, weights_of(columns, self.before) != 0)

    def _loadings(self, x: Scores, columns: Columns) -> Sparse:
        return scale_rows(x(columns), -weights_of(columns, self.before))

    def _variables(self, x: Scores, columns: Columns) -> Sparse:
        return scale_rows(x(columns), self.factors(columns))

    def _moments(self, columns: Columns, x: Scores) -> _Moments:
        matrix, new_weights = x(columns), weights_of(columns, self.after)
        return _Moments(
            gram=cross_products(matrix, matrix, weights_of(columns, self.before)),
            totals=matrix.T @ new_weights,
            sizes=abs(matrix).T @ np.abs(new_weights),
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
