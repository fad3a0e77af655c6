"""The second phase as a step: its rows are expanded to the first, and may be calibrated to it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from pandas_survey.design.description import SECOND_PHASE, Design, StepRecord
from pandas_survey.design.inclusion import has_finite_population
from pandas_survey.design.linearised import Linearised, Scores
from pandas_survey.design.units import knows_units
from pandas_survey.design.weights import require_columns, weights_of
from pandas_survey.errors import SurveyError, warn
from pandas_survey.frame.columns import Columns, already_known
from pandas_survey.frame.keys import locate, lookup, plain_labels
from pandas_survey.frame.names import Name, has_column
from pandas_survey.frame.source import Source
from pandas_survey.kernels.cross import cross_products
from pandas_survey.kernels.sparse import scale_rows
from pandas_survey.kernels.types import Floats, Mask, Sparse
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
from pandas_survey.weighting.estimated_terms import (
    Estimated,
    EstimatedTerms,
    Joined,
    with_slopes,
)
from pandas_survey.weighting.passes import nth_weight
from pandas_survey.weighting.phases import PhaseTerm
from pandas_survey.weighting.step import Remembered, RepeatStep, Reweighting, Step
from pandas_survey.weighting.subsample.class_means import ClassMeans, FirstPhase
from pandas_survey.weighting.subsample.classes import Classes
from pandas_survey.weighting.subsample.expansion import Expansion
from pandas_survey.weighting.subsample.unbiased_terms import unbiased_terms

_CLUSTER_ROWS = 1.5  # units with more rows than this, on average, are clusters


@dataclass(frozen=True, kw_only=True)
class _CalibrationThenMeans(EstimatedTerms):
    """The class means are those of the calibration's residuals."""

    calibration: EstimatedTerms
    means: EstimatedTerms
    x: Scores

    def slopes(self, source: Source, linear: Linearised) -> Sparse:
        slopes = self.calibration.slopes(source, linear)
        means = self.means.slopes(source, with_slopes(linear, slopes, self.x))
        return sparse.vstack([slopes, means], format="csr")


@dataclass(frozen=True, kw_only=True)
class Subsample(Step):
    """w′ = w · e · g, where e is 1 over the class's sampling fraction, or 0 if not selected.

    g calibrates to the first phase's Σwx, and the linearised variable is then
    u = e·g·(u′ − x′B) + x′B. `unbiased_terms` has what the selection adds to its variance. On
    clusters the fractions count as estimated, and `class_means` has the formula.
    """

    kind = SECOND_PHASE
    default_name = "subsample_weight"
    keeps_rows_by_chance = True

    selected: Name
    classes: Classes
    margins: list[Margin]  # with the first phase's totals; none if there is no calibration
    method: str
    bounds: list[float | None] | None
    first_phase: FirstPhase | None = None  # only on clusters
    estimates_fractions: bool = False  # `following` decides

    def following(self, design: Design, earlier: list[Step]) -> Self:
        """Use class means on clusters, and after nonresponse whose own term an fpc makes count."""
        units = design.links.stages[0].sizes if design.links else design.stratum_level.counts
        may_cluster = design.psu or design.links or any(step.moves_weight for step in earlier)
        has_clusters = may_cluster and sum(self.classes.first_phase) > _CLUSTER_ROWS * sum(units)
        has_response_term = has_finite_population(design) and any(
            s.keeps_rows_by_chance for s in earlier
        )
        step = super().following(design, earlier)
        return replace(step, estimates_fractions=bool(has_clusters or has_response_term))

    @classmethod
    def from_record(cls, record: StepRecord) -> Self:
        labels, first_phase, selected = record.options["classes"]
        counts = record.options.get("first_phase")
        return cls(
            first_phase=FirstPhase.from_stored(counts) if counts else None,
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
            **({"first_phase": self.first_phase.stored()} if self.first_phase else {}),
        }

    def settings(self) -> list[str]:
        return [f"{self.method} calibration to the first phase"] if self.margins else []

    def solve(self, source: Source, design: Design) -> Reweighting:
        columns = _in_memory(source)
        weights = self._expansion(columns, design).weights()
        if self.margins:
            weights = self._calibrated(columns, design, weights)
        return Reweighting(columns, partial(already_known, weights))

    def with_first_phase(self, columns: Columns, design: Design, is_selected: Mask) -> Self:
        """With a record of the rows that a later filter may drop."""
        if not self.estimates_fractions or self.margins or not knows_units(columns, design):
            return self
        means = ClassMeans(columns, self.classes, self.before, is_selected)
        return replace(self, first_phase=means.first_phase(design, self._chances(columns, design)))

    def inclusion_after(self, columns: Columns, chances: Floats) -> Floats:
        if not all(has_column(columns.frame, name) for name in self.classes.by):
            return chances
        key = columns.key(self.classes.by)
        known = locate(plain_labels(key.labels), self.classes.labels)
        return chances * lookup(lookup(1 - self.classes.unsampled, known, 1.0), key.codes, 1.0)

    def repeat_step(self, source: Source, design: Design) -> RepeatStep | None:
        if not has_finite_population(design):
            return None
        return self._expansion(_in_memory(source), design).move_factors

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
        columns, terms = _in_memory(source), None
        if self.margins:
            x = Remembered(self._x)
            old, new = weights_of(columns, self.before), weights_of(columns, self.after)
            if (np.abs((new - old) @ x(columns)) > 1e-5 * (np.abs(new) @ abs(x(columns)))).any():
                raise self.changed_since()
            gram = cross_products(x(columns), x(columns), self._expanded(columns))
            terms = EstimatedTerms(partial(self._loadings, x), partial(self._variables, x), gram)
        if (by_class := self._class_means(columns)) is None:
            return terms
        means = by_class.terms(weights_of(columns, self.after))
        if terms is None:
            return means
        return _CalibrationThenMeans(
            Joined(terms.loadings, means.loadings),
            Joined(terms.variables, means.variables),
            sparse.csr_array(sparse.block_diag([terms.gram, means.gram])),
            stretch=means.stretch,
            calibration=terms,
            means=means,
            x=self._x,
        )

    def phase_terms(
        self, source: Source, design: Design, linear: Linearised, estimated: Estimated | None
    ) -> list[PhaseTerm]:
        columns = _in_memory(source)
        residuals = replace(linear, scores=Remembered(linear.scores))
        if self.margins and estimated:  # u′ − x′B, which only selected rows give
            count = sum(len(margin.totals) for margin in self.margins)
            residuals = with_slopes(residuals, estimated.slopes[:count], self._x)
        if means := self._class_means(columns):
            weights, stored = weights_of(columns, self.after), self._absent_rows(columns)
            stage = means.selection(weights, self._chances(columns, design), stored)
            return [PhaseTerm(columns, stage, residuals, limits_dof=True)]
        if self.estimates_fractions:
            warn(
                "The frame lacks rows of the first phase, so Taylor variance rests on the selected "
                "rows alone, and that of a total can be far off. Keep all rows and select with "
                "where=, or make replicates before the filter."
            )
        return unbiased_terms(columns, design, self, self.classes, residuals)

    def with_absent_rows(
        self, source: Source, design: Design, linear: Linearised, estimated: Estimated | None
    ) -> tuple[Source, Linearised]:
        columns = _in_memory(source)
        means, stored = self._class_means(columns), self._absent_rows(columns)
        if not (means and stored and estimated):
            return source, linear
        return means.by_unit(design, stored, linear, estimated.slopes)

    def _expansion(self, columns: Columns, design: Design) -> Expansion:
        is_selected = columns.flags(self.selected, weights_of(columns, self.before) != 0)
        chances = self._chances(columns, design) if design.replicates else np.zeros(len(columns))
        return Expansion(columns, design, self.before, self.classes, is_selected, chances)

    def _chances(self, columns: Columns, design: Design) -> Floats:
        inclusion = self.inclusion(columns, design)
        return inclusion(columns) if inclusion else np.zeros(len(columns))

    def _class_means(self, columns: Columns) -> ClassMeans | None:
        """None if the fractions count as fixed, or the frame cannot tell the first phase."""
        if not self.estimates_fractions:
            return None
        is_selected = weights_of(columns, self.after) != 0
        if self.margins:  # calibration may leave a selected row no weight
            is_selected = self._expanded(columns) != 0
        make = partial(ClassMeans, columns, self.classes, self.before, is_selected)
        means = columns.once(("class means", self.after), make)
        return (
            means if means.has_all_rows or (self.first_phase and len(columns) < self.rows) else None
        )

    def _absent_rows(self, columns: Columns) -> FirstPhase | None:
        means = self._class_means(columns)
        return self.first_phase if means and not means.has_all_rows else None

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
        stretch = means.stretch if (means := self._class_means(columns)) else 1
        return scale_rows(x(columns), stretch * self.factors(columns) - 1)


def _in_memory(source: Source) -> Columns:
    if not isinstance(source, Columns):
        raise SurveyError(
            "A second phase needs all rows in one process. Call compute(), which keeps the design. "
            "Replicates that were made in pandas can then be used on Dask."
        )
    return source
