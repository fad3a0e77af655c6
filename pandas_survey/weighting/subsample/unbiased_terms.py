"""What a second phase adds to the formula of a first phase whose units are single rows.

Let z be the weighted linearised variable, and z′Az the first phase's formula. A class has m rows
selected, the sampling fraction f, and c = (1 − f)/(m − 1). The two parts of the variance are

    first phase     z′Az − Σ_classes c · (m · Σ_k A_kk z_k² − z_g′A z_g)
    second phase    Σ_classes c · m · Σ_k (z_k − z̄)²

where z_g is z in one class and 0 elsewhere. The sum in the first takes out the selection's own
noise. Each part is unbiased for a total, and each term is the formula of a stage.

On clusters the first part would be a small difference of two large terms, and often negative.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from pandas_survey.design.by_row import own_variances, stage_by_row
from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised
from pandas_survey.design.links import LinkedStage
from pandas_survey.design.placement import Placement
from pandas_survey.design.stage import Stage
from pandas_survey.design.stages import stages_of
from pandas_survey.design.unequal import Draw, Unequal
from pandas_survey.design.weights import weights_of
from pandas_survey.frame.columns import Columns, already_known
from pandas_survey.kernels.sparse import scale_rows
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.weighting.phases import PhaseTerm
from pandas_survey.weighting.step import Step
from pandas_survey.weighting.subsample.classes import Classes


def unbiased_terms(
    columns: Columns, design: Design, step: Step, classes: Classes, residuals: Linearised
) -> list[PhaseTerm]:
    """All the terms but z′Az. `residuals` are scores for the step's new weight."""
    weights, sizes = weights_of(columns, step.after), np.array(classes.selected)
    class_of = classes.of_selected_rows(columns, weights != 0)
    per_pair = classes.unsampled / np.maximum(sizes - 1, 1)
    first_stages = _first_phase_stages(columns, design, step)

    place = partial(already_known, Placement(class_of, weights))
    selection = Stage(sizes, classes.unsampled, classes.name, None, place)
    own = np.maximum(own_variances(first_stages, weights_of(columns, step.before)), 0)
    place = partial(already_known, Placement(class_of, weights, relative_factors=own))
    uncentred = Unequal(np.full(len(sizes), Draw.INDEPENDENT), None)
    rows_alone = Stage(sizes, per_pair * sizes, classes.name, None, place, unequal=uncentred)
    terms = [
        PhaseTerm(columns, selection, residuals, limits_dof=True),
        PhaseTerm(columns, rows_alone, residuals, is_correction=True, is_subtracted=True),
    ]
    for stage in first_stages:
        parts = scale_rows(stage.parts, step.factors(columns))
        pairs = _within_classes(stage, parts, class_of, per_pair)
        terms.append(PhaseTerm(columns, pairs, residuals, is_correction=True))
    return terms


def _first_phase_stages(columns: Columns, design: Design, phase: Step) -> list[LinkedStage]:
    """The stages, with their parts of the weight that the second phase starts from."""
    stages = [stage_by_row(columns, stage) for stage in stages_of(columns, design)]
    for step in phase.earlier:
        stages = [replace(stage, parts=step.forward(columns, stage.parts)) for stage in stages]
    return stages


def _within_classes(stage: LinkedStage, parts: Sparse, class_of: Ints, per_pair: Floats) -> Stage:
    """The stage whose formula is Σ c · z_g′A z_g: each class has its own copy of the units."""
    rows = np.repeat(np.arange(parts.shape[0]), np.diff(parts.indptr))
    is_counted = stage.stratum_of[parts.indices] >= 0
    rows, units, weights = rows[is_counted], parts.indices[is_counted], parts.data[is_counted]
    copies = _Copies.of(class_of[rows], units, len(stage.stratum_of))
    strata = _Copies.of(copies.classes, stage.stratum_of[copies.originals], len(stage.sizes))
    unequal = stage.unequal
    if unequal:
        assert unequal.relative_factors is not None
        form = unequal.joint_form
        unequal = Unequal(
            draws=unequal.draws[strata.originals],
            relative_factors=unequal.relative_factors[copies.originals],
            joint_form=None if form is None or not len(rows) else copies.of_form(form, per_pair),
        )
    return Stage(
        sizes=stage.sizes[strata.originals],
        variance_factors=stage.variance_factors[strata.originals] * per_pair[strata.classes],
        name=str,
        stratum_of=strata.codes,
        place=partial(already_known, Placement(copies.codes, weights, rows)),
        unequal=unequal,
    )


@dataclass(frozen=True)
class _Copies:
    """The pairs of a class and a unit, or of a class and a stratum, that occur."""

    codes: Ints  # (members,) the pair of each
    classes: Ints  # (pairs,) in rising order
    originals: Ints  # (pairs,)

    @classmethod
    def of(cls, classes: Ints, originals: Ints, count: int) -> "_Copies":
        pairs, codes = np.unique(classes.astype(np.int64) * count + originals, return_inverse=True)
        return cls(codes.astype(np.int32), *np.divmod(pairs, max(count, 1)))

    def of_form(self, form: Sparse, factors: Floats) -> Sparse:
        """Each class's part of the form, times its factor."""
        present, starts = np.unique(self.classes, return_index=True)
        members = zip(factors[present], np.split(self.originals, starts[1:]), strict=True)
        return sparse.csr_array(sparse.block_diag([c * form[own][:, own] for c, own in members]))
