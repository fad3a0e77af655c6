"""Carries a frame's weights, replicates and sampling units to the rows of another frame."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.design.declare import weight_only
from pandas_survey.design.description import Design, LinkedStage, Links
from pandas_survey.design.linearised import Linearised
from pandas_survey.design.roster import recorded
from pandas_survey.design.stages import Stage, stages_of
from pandas_survey.design.unit_totals import UnitTable, UnitTotals
from pandas_survey.design.weights import WeightTotal, refuse_missing_replicates
from pandas_survey.errors import listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import plain_labels
from pandas_survey.frame.names import Name
from pandas_survey.frame.new_names import replicate_names
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.weighting.chain import can_trace_units, steps_of, traced
from pandas_survey.weighting.passes import nth_weight, reserve_weights


@dataclass(frozen=True, kw_only=True)
class Transfer:
    """The targets' weights are matrix′ · (the sources' weights)."""

    sources: Columns
    design: Design  # the sources'
    matrix: Sparse  # (sources, targets)
    targets: Columns
    key: list[Name]  # identifies a target

    def weighted_targets(self, name: str) -> pd.DataFrame:
        """The targets with their weight as `name`, and a design that knows which PSUs gave it."""
        design, weights = self.design, self._weights()
        names, total = replicate_names(name, len(weights) - 1), WeightTotal.of(weights[0])
        after = replace(
            weight_only(len(self.targets), name),
            weighted_rows=total.weighted_rows,
            weight_total=total.total,
            lonely_psu=design.lonely_psu,
            center=design.center,
            dof=design.dof,
            weightless_dof=design.weightless_dof or 0,
            replicates=design.replicates and replace(design.replicates, columns=names, owned=True),
        )
        if can_trace_units(self.sources, design) or (design.declared and not design.replicates):
            after = replace(after, links=self._links(weights[0]), declared=True)
        frame = self.targets.extended(lambda _: weights, [name, *names], drop=[], attrs={})
        return recorded(Columns(frame), after, [])

    def _weights(self) -> Floats:
        design, count = self.design, len(self.design.weight_columns)
        reserve_weights(len(self.targets), count)
        to_targets = self.matrix.T.tocsr()
        weights = np.stack([to_targets @ nth_weight(self.sources, design, r) for r in range(count)])
        if design.replicates:
            refuse_missing_replicates(self.sources, design, weights[1:].T)
        return weights

    def _links(self, weights: Floats) -> Links:
        design = self.design
        fixed = [step for step in steps_of(design) if not step.moves_weight]
        calibrations = [step.kind for step in fixed if step.is_calibration]
        if calibrations and not design.replicates:
            warn(
                f"Taylor linearisation on the new rows holds the factors of {listed(calibrations)} "
                "fixed, which as a rule overstates variances. Make replicates first to have them "
                "count."
            )
        each = np.arange(len(self.targets))
        linear = Linearised(lambda _: self.matrix, sparse.eye_array(len(each)), each, each)
        scores, ids = (
            traced(self.sources, design, linear)[1].scores,
            self.targets.key(self.key, ids=True),
        )
        stages = [
            _linked_stage(
                stage, UnitTotals(self.sources, stage, scores).table(), ids.codes, weights
            )
            for stage in stages_of(self.sources, design)
        ]
        earlier = design.links.fixed_steps if design.links else []
        return Links(self.key, plain_labels(ids.labels), stages, earlier + [s.kind for s in fixed])


def _linked_stage(stage: Stage, given: UnitTable, target_ids: Ints, weights: Floats) -> LinkedStage:
    """`given` holds the weight that each sampled unit gives to each target."""
    entries = given.totals.tocoo()
    is_weighted = weights[entries.col] != 0
    targets = entries.col[is_weighted]
    return LinkedStage(
        sizes=stage.sizes.tolist(),
        variance_factors=stage.variance_factors.tolist(),
        stratum_of=given.strata.tolist(),
        stratum_names=[stage.name(stratum) for stratum in range(len(stage.sizes))],
        linked_units=target_ids[targets].tolist(),
        sampled_units=entries.row[is_weighted].tolist(),
        weight_parts=(entries.data[is_weighted] / weights[targets]).tolist(),
    )
