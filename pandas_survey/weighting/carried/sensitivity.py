"""How a frame's current weights depend on its sampling units, carried forward through its steps.

This is what another frame needs to inherit the standard errors: `design.links` has the formula.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pandas_survey.design.by_row import stage_by_row
from pandas_survey.design.description import Design
from pandas_survey.design.lineage import (
    digest,
    order_by_identifier,
    order_of_rows,
    sample_id,
    units_id,
)
from pandas_survey.design.links import RESPONSE_STAGE, LinkedStage, Links, Sample
from pandas_survey.design.stages import linked_units, stages_of
from pandas_survey.design.unequal import Draw, Unequal
from pandas_survey.design.weights import base_weights, require_columns, weights_of
from pandas_survey.errors import listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Label
from pandas_survey.frame.names import Name
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.sparse import from_parts, scale_rows, sum_rows, take_rows
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.weighting.carried.blocks import empty, one_under_another, side_by_side
from pandas_survey.weighting.chain import steps_of
from pandas_survey.weighting.estimated_terms import (
    EstimatedTerms,
    HeldFixed,
    Selection,
    regression_slopes,
)
from pandas_survey.weighting.step import Step

MOST_STORED = 3_000_000  # entries of the estimated terms: 50 MB of attrs, which parquet still takes
MOST_CASES = 200_000  # whose response is stored one by one
_NEGLIGIBLE_VARIANCE = 0.02  # of a case's relative weight, against 1 from sampling


@dataclass(frozen=True)
class Sensitivity:
    """As `Links`, but for rows, and with changes that are not relative to their weights."""

    stages: list[LinkedStage]  # their parts are (rows, sampled units)
    loadings: Sparse  # (rows, estimated terms)
    mixing: Sparse
    estimated_steps: list[str]
    fixed_steps: list[str]
    samples: list[Sample]

    @classmethod
    def of(cls, columns: Columns, design: Design) -> Sensitivity:
        """That of the frame's current weight."""
        sensitivity = _of_design_weight(columns, design)
        for step in steps_of(design):
            sensitivity = sensitivity._through(step, columns, design)
        return sensitivity

    def mapped(self, matrix: Sparse) -> Sensitivity:
        """That of the weights matrix · w."""
        stages = [replace(stage, parts=matrix @ stage.parts) for stage in self.stages]
        return replace(self, stages=stages, loadings=matrix @ self.loadings)

    def fingerprints(self, weights: Floats) -> Floats:
        """A number for each row that is equal only where the weights move alike."""
        rng, total = np.random.default_rng(0), np.zeros(len(weights))
        for matrix in [self.loadings, *(stage.parts for stage in self.stages)]:
            if matrix.nnz:
                relative = divide_or_zero(matrix.data, np.repeat(weights, np.diff(matrix.indptr)))
                entries = matrix.indptr, matrix.indices, relative
                total += from_parts(entries, matrix.shape[1]) @ (1 + rng.random(matrix.shape[1]))
        return total

    def as_links(
        self, rows: Ints, weights: Floats, key: list[Name], labels: list[Label] | None
    ) -> Links:
        """The links whose units are these rows. A row of −1 is a unit with no weight."""
        factors = divide_or_zero(1.0, np.append(weights, 0)[rows])
        links = Links(
            key=key,
            labels=labels,
            stages=[replace(s, parts=take_rows(s.parts, rows, factors)) for s in self.stages],
            loadings=take_rows(self.loadings, rows, factors),
            mixing=self.mixing,
            fixed_steps=self.fixed_steps,
            samples=self.samples,
        )
        matrices = [links.loadings, links.mixing, *(stage.corrections for stage in links.stages)]
        if sum(matrix.nnz for matrix in matrices) <= MOST_STORED:
            return links
        _warn_of_fixed(self.estimated_steps, f"they take over {MOST_STORED:,} numbers to store")
        return replace(
            links,
            stages=[replace(s, corrections=empty(len(s.stratum_of), 0)) for s in links.stages],
            loadings=empty(len(rows), 0),
            mixing=empty(0, 0),
            fixed_steps=self.fixed_steps + self.estimated_steps,
        )

    def _through(self, step: Step, columns: Columns, design: Design) -> Sensitivity:
        require_columns(columns.frame, [step.before, step.after])
        if step.moves_weight:
            step.require_all_rows(columns)
        moved = replace(
            self,
            stages=[replace(s, parts=step.forward(columns, s.parts)) for s in self.stages],
            loadings=step.forward(columns, self.loadings),
        )
        try:
            terms = step.estimated_terms(columns)
            if (
                terms
                and terms.gram.shape[0] ** 2 > MOST_STORED
                and terms.gram.nnz > terms.gram.shape[0]
            ):
                raise HeldFixed(f"they take over {MOST_STORED:,} numbers to store")
        except HeldFixed as cause:
            if not design.replicates:
                _warn_of_fixed([step.kind], str(cause))
            terms, moved = None, replace(moved, fixed_steps=[*self.fixed_steps, step.kind])
        if terms:
            moved = self._with_terms(moved, terms, columns)
            moved = replace(moved, estimated_steps=[*self.estimated_steps, step.kind])
        selection = step.selection(columns, design, terms)
        return moved._with_response(step, selection, columns, design) if selection else moved

    def _with_response(
        self, step: Step, selection: Selection, columns: Columns, design: Design
    ) -> Sensitivity:
        """With the step's cases as further units of the stage for nonresponse."""
        weights, variances = weights_of(columns, step.before), selection.variances(columns)
        if np.count_nonzero(variances) > MOST_CASES:
            if variances.max() > _NEGLIGIBLE_VARIANCE and not design.replicates:
                warn(
                    f"The fpc also shrinks the variance from {step.kind}() on the new rows: it "
                    f"has over {MOST_CASES:,} cases to store. Make replicates before that step."
                )
            return self
        unit_of = _response_units(columns, design, weights, selection.cluster)
        rows, count = sparse.eye_array(len(columns), format="csr"), int(unit_of.max()) + 1
        changes = sum_rows(rows, unit_of, weights * np.sqrt(variances), count)
        own = changes @ selection.variables(columns) if selection.variables else empty(count, 0)
        corrections = side_by_side(empty(count, self.mixing.shape[0] - own.shape[1]), own)
        parts = step.forward(columns, sparse.csr_array(changes.T))
        response = digest(
            [one.sample_id for one in self.samples], step.inputs[0], step.report, count
        )
        kept = np.bincount(unit_of + 1, weights_of(columns, step.after) != 0)[1:] > 0
        sample = Sample(response, digest(response, kept), [0, 0, count], [0, 0, 1])
        padded = self.padded(RESPONSE_STAGE + 1)
        stages = [*padded.stages[:-1], _with_cases(padded.stages[-1], parts, corrections)]
        return replace(padded, stages=stages, samples=[*padded.samples, sample])

    def padded(self, depth: int) -> Sensitivity:
        """With empty stages, up to this many."""
        rows, terms = self.loadings.shape
        none, extra = np.zeros(0, int), depth - len(self.stages)
        stage = LinkedStage(none, np.zeros(0), none, [], empty(rows, 0), empty(0, terms))
        samples = [
            replace(one, units=one.units + [0] * extra, strata=one.strata + [0] * extra)
            for one in self.samples
        ]
        return replace(self, stages=self.stages + [stage] * extra, samples=samples)

    def _with_terms(
        self, moved: Sensitivity, terms: EstimatedTerms, columns: Columns
    ) -> Sensitivity:
        """The step's variables change with the units directly, and through the earlier terms."""
        variables, count = terms.variables(columns), terms.gram.shape[0]
        inverse = regression_slopes(terms.gram, sparse.eye_array(count, format="csr"))
        for_estimates = (terms.variables_for_estimates or terms.variables)(columns)
        through_earlier = inverse @ (for_estimates.T @ self.loadings) @ self.mixing
        earlier = (
            scale_rows(moved.loadings, terms.is_free(columns)) if terms.is_free else moved.loadings
        )
        stages = [
            replace(new, corrections=side_by_side(old.corrections, old.parts.T @ variables))
            for old, new in zip(self.stages, moved.stages, strict=True)
        ]
        mixing = [
            side_by_side(self.mixing, empty(self.mixing.shape[0], count)),
            side_by_side(through_earlier, inverse),
        ]
        loadings = side_by_side(earlier, terms.loadings(columns))
        return replace(moved, stages=stages, loadings=loadings, mixing=one_under_another(mixing))


def _response_units(columns: Columns, design: Design, weights: Floats, cluster: list[Name]) -> Ints:
    """Each row's cluster, or its place among the weighted rows in an order that sorting keeps."""
    if cluster:
        return columns.key(cluster, ids=True).codes
    order = order_by_identifier(columns, design)
    order = np.argsort(weights, kind="stable") if order is None else order
    rows, units = order[weights[order] != 0], np.full(len(weights), -1, np.int32)
    units[rows] = np.arange(len(rows))
    return units


def _with_cases(stage: LinkedStage, parts: Sparse, corrections: Sparse) -> LinkedStage:
    """The stage with one more stratum, of independent units."""
    cases, strata = parts.shape[1], len(stage.sizes) + 1
    stratum_of = np.append(stage.stratum_of, np.full(cases, strata - 1))
    return LinkedStage(
        sizes=np.append(stage.sizes, cases),
        variance_factors=np.ones(strata),
        stratum_of=stratum_of,
        stratum_names=[*stage.stratum_names, "nonresponse"],
        parts=side_by_side(stage.parts, parts),
        corrections=one_under_another([stage.corrections, corrections]),
        unequal=Unequal(np.full(strata, Draw.INDEPENDENT), np.ones(len(stratum_of))),
    )


def _of_design_weight(columns: Columns, design: Design) -> Sensitivity:
    order = order_of_rows(columns, design)
    stages = [stage_by_row(columns, stage, order) for stage in stages_of(columns, design)]
    loadings, mixing, links = empty(len(columns), 0), empty(0, 0), design.links
    if links:
        units = linked_units(columns, links)(columns)
        loadings = take_rows(links.loadings, units, base_weights(columns, design))
        mixing, samples = links.mixing, links.samples
    else:
        samples = [Sample.of(sample_id(design), units_id(columns, design, order), stages)]
    return Sensitivity(
        stages=stages,
        loadings=loadings,
        mixing=mixing,
        estimated_steps=["earlier steps"] if mixing.shape[0] else [],
        fixed_steps=links.fixed_steps if links else [],
        samples=samples,
    )


def _warn_of_fixed(kinds: list[str], cause: str) -> None:
    warn(
        f"Taylor linearisation on the new rows holds the factors of {listed(dict.fromkeys(kinds))} "
        f"fixed, because {cause}. Standard errors can then be well off, those of totals above all. "
        "Pass the whole frame, or make replicates (brr(), jackknife()) on it first."
    )
