"""How a frame's current weights depend on its sampling units, carried forward through its steps.

This is what another frame needs to inherit the standard errors: `design.links` has the formula.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pandas_survey.design.by_row import stage_by_row
from pandas_survey.design.description import Design
from pandas_survey.design.lineage import order_of_rows, sample_id, units_id
from pandas_survey.design.links import LinkedStage, Links, Sample
from pandas_survey.design.stages import linked_units, stages_of
from pandas_survey.design.weights import base_weights, require_columns
from pandas_survey.errors import listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Label
from pandas_survey.frame.names import Name
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.sparse import from_parts, take_rows
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.weighting.carried.blocks import empty, one_under_another, side_by_side
from pandas_survey.weighting.chain import steps_of
from pandas_survey.weighting.estimated_terms import (
    EstimatedTerms,
    HeldFixed,
    regression_slopes,
)
from pandas_survey.weighting.step import Step

MOST_STORED = 3_000_000  # entries of the estimated terms: 50 MB of attrs, which parquet still takes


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
            return replace(moved, fixed_steps=[*self.fixed_steps, step.kind])
        if terms is None:
            return moved
        return replace(
            self._with_terms(moved, terms, columns),
            estimated_steps=[*self.estimated_steps, step.kind],
        )

    def _with_terms(
        self, moved: Sensitivity, terms: EstimatedTerms, columns: Columns
    ) -> Sensitivity:
        """The step's variables change with the units directly, and through the earlier terms."""
        variables, count = terms.variables(columns), terms.gram.shape[0]
        inverse = regression_slopes(terms.gram, sparse.eye_array(count, format="csr"))
        through_earlier = inverse @ (variables.T @ self.loadings) @ self.mixing
        stages = [
            replace(new, corrections=side_by_side(old.corrections, old.parts.T @ variables))
            for old, new in zip(self.stages, moved.stages, strict=True)
        ]
        mixing = [
            side_by_side(self.mixing, empty(self.mixing.shape[0], count)),
            side_by_side(through_earlier, inverse),
        ]
        loadings = side_by_side(moved.loadings, terms.loadings(columns))
        return replace(moved, stages=stages, loadings=loadings, mixing=one_under_another(mixing))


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
