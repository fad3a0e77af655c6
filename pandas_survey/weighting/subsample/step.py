"""The second phase as a step: its rows are expanded to the first, and may be calibrated to it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from pandas_survey.design.description import SECOND_PHASE, Design, StepRecord
from pandas_survey.design.linearised import Linearised, Scores
from pandas_survey.design.weights import require_columns, weights_of
from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns, already_known
from pandas_survey.frame.keys import lookup
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.cross import cross_products
from pandas_survey.kernels.sparse import scale_rows
from pandas_survey.kernels.types import Floats, Sparse
from pandas_survey.weighting.calibration.auxiliary import Auxiliary
from pandas_survey.weighting.calibration.distance import Distance
from pandas_survey.weighting.calibration.solving import solve_by_row
from pandas_survey.weighting.calibration.targets import (
    Margin,
    margin_options,
    margin_roles,
    origin_options,
    stored_margins,
)
from pandas_survey.weighting.estimated_terms import EstimatedTerms, with_slopes
from pandas_survey.weighting.passes import nth_weight
from pandas_survey.weighting.step import Remembered, Reweighting, Step
from pandas_survey.weighting.subsample.classes import Classes
from pandas_survey.weighting.subsample.expansion import Expansion


@dataclass(frozen=True, kw_only=True)
class Subsample(Step):
    """w′ = w · e · g, where e is 1 over the class's sampling fraction, or 0 if not selected.

    g calibrates to the first phase's Σwx, and the linearised variable is then
    u = e·g·(u′ − x′B) + x′B. `variance.second_phase` has what the selection adds to its variance.
    """

    kind = SECOND_PHASE
    default_name = "subsample_weight"

    selected: Name
    classes: Classes
    margins: list[Margin]  # with the first phase's totals; none if there is no calibration
    method: str
    bounds: list[float | None] | None

    @classmethod
    def from_record(cls, record: StepRecord) -> Self:
        labels, first_phase, selected = record.options["classes"]
        return cls(
            before=record.before,
            after=record.after,
            rows=record.rows,
            report=record.report,
            selected=record.column("selected"),
            classes=Classes(record.named("by"), list(map(tuple, labels)), first_phase, selected),
            margins=stored_margins(record),
            method=record.options["method"],
            bounds=record.options["bounds"],
        )

    def roles(self) -> dict[str, list[Name]]:
        return {"selected": [self.selected], "by": self.classes.by, **margin_roles(self.margins)}

    def options(self) -> dict[str, Any]:
        return {
            "classes": [self.classes.labels, self.classes.first_phase, self.classes.selected],
            "margins": margin_options(self.margins),
            "method": self.method,
            "bounds": self.bounds,
            **origin_options(self.margins),
        }

    def settings(self) -> list[str]:
        return [f"{self.method} calibration to the first phase"] if self.margins else []

    def solve(self, source: Source, design: Design) -> Reweighting:
        columns = _in_memory(source)
        is_selected = columns.flags(self.selected, weights_of(columns, self.before) != 0)
        weights = Expansion(columns, design, self.classes, is_selected).weights()
        if self.margins:
            weights = self._calibrated(columns, design, weights)
        return Reweighting(columns, partial(already_known, weights))

    def added_to(self, design: Design, replicate_columns: list[Name]) -> Design:
        after = super().added_to(design, replicate_columns)
        if after.replicates is None:
            return after
        dof = min(after.replicates.dof, max(self.classes.dof, 1))
        return replace(after, replicates=replace(after.replicates, dof=dof))

    def source_to_linearise(self, source: Source, design: Design, *, is_shared: bool) -> Source:
        if self.margins:
            self.require_all_rows(source)
        require_columns(source.frame, [self.before, self.after, *self.classes.by])
        return _in_memory(source)

    def estimated_terms(self, source: Source) -> EstimatedTerms | None:
        if not self.margins:
            return None
        columns, x = _in_memory(source), Remembered(self._x)
        old, new = weights_of(columns, self.before), weights_of(columns, self.after)
        if (np.abs((new - old) @ x(columns)) > 1e-5 * (np.abs(new) @ abs(x(columns)))).any():
            raise self.changed_since()
        gram = cross_products(x(columns), x(columns), self._expanded(columns))
        return EstimatedTerms(partial(self._loadings, x), partial(self._variables, x), gram)

    def residuals(self, linear: Linearised, slopes: Sparse | None) -> Linearised:
        """u′ − x′B, the part of the linearised variable that only selected rows give."""
        return linear if slopes is None else with_slopes(linear, slopes, self._x)

    def _calibrated(self, columns: Columns, design: Design, expanded: Floats) -> Floats:
        x, names = self._x(columns), design.weight_columns
        targets = np.array([nth_weight(columns, design, r) @ x for r in range(len(names))])
        if design.weight in self.inputs:  # a calibration variable must keep its values
            names = [self.after, *names[1:]]
            design = replace(design, base_weight=self.after, steps=[])
        second_phase = Columns(
            columns.extended(partial(already_known, expanded), names, drop=names, attrs={})
        )
        distance = Distance.of(self.method, self.bounds)
        solved = solve_by_row(second_phase, design, Auxiliary(self.margins, []), distance, targets)
        return solved.new_weights(second_phase)

    def _x(self, columns: Columns) -> Sparse:
        return Auxiliary(self.margins, []).matrix(columns, weights_of(columns, self.before) != 0)

    def _expanded(self, columns: Columns) -> Floats:
        """w · e."""
        weights = weights_of(columns, self.before)
        is_selected = columns.flags(self.selected, weights != 0) & (weights != 0)
        classes = self.classes.of_selected_rows(columns, is_selected)
        return weights * lookup(1 / (1 - self.classes.unsampled), classes, 0.0)

    def _loadings(self, x: Scores, columns: Columns) -> Sparse:
        return scale_rows(x(columns), -self._expanded(columns))

    def _variables(self, x: Scores, columns: Columns) -> Sparse:
        return scale_rows(x(columns), self.factors(columns) - 1)


def _in_memory(source: Source) -> Columns:
    if not isinstance(source, Columns):
        raise SurveyError(
            "A second phase needs all rows in one process. Call compute(), which keeps the design. "
            "Replicates that were made in pandas can then be used on Dask."
        )
    return source
