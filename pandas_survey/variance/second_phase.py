"""What a second phase adds to the variance that the first phase's formula gives its rows.

Let z be the weighted linearised variable, and z′Az the first phase's formula. A class has m rows
selected, the sampling fraction f, and c = (1 − f)/(m − 1). The two parts of the variance are

    first phase     z′Az − Σ_classes c · (m · Σ_k A_kk z_k² − z_g′A z_g)
    second phase    Σ_classes c · m · Σ_k (z_k − z̄)²

where z_g is z in one class and 0 elsewhere. The sum in the first takes out the selection's own
noise. Each part is unbiased for a total, and each term is the formula of a stage.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from pandas_survey.design.by_row import own_variances, stage_by_row
from pandas_survey.design.description import Design
from pandas_survey.design.links import LinkedStage
from pandas_survey.design.placement import Placement
from pandas_survey.design.stage import Stage
from pandas_survey.design.stages import stages_of
from pandas_survey.design.unequal import Draw, Unequal
from pandas_survey.design.weights import weights_of
from pandas_survey.frame.columns import Columns, already_known
from pandas_survey.frame.source import Source
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.sparse import scale_rows
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.variance.signed_sum import SignedSum, diagonal
from pandas_survey.variance.stage_formula import StageVariance, stage_variance
from pandas_survey.weighting.chain import SecondPhase

UNSTABLE = (
    "it is a small difference of two large terms, because the PSUs' totals differ mostly by how "
    "many of their rows the second phase selected. It may be far too small. Use jackknife() or "
    "bootstrap(), or give subsample() its classes in calibrate= too, as categories."
)
_FEWEST_STABLE_DOF = 8  # a variance on fewer is uncertain by over a half
_ROWS_OF_A_CLUSTER = 1.5  # on average


def second_phase_variance(
    source: Source, design: Design, phase: SecondPhase, *, full: bool
) -> StageVariance:
    """All the terms but z′Az, with the second phase's degrees of freedom."""
    assert isinstance(source, Columns)
    step, classes = phase.step, phase.step.classes
    weights, sizes = weights_of(source, step.after), np.array(classes.selected)
    class_of = classes.of_selected_rows(source, weights != 0)
    per_pair = classes.unsampled / np.maximum(sizes - 1, 1)
    first_stages = _first_phase_stages(source, design, phase)
    variance_of = partial(stage_variance, source, None, linear=phase.linear, full=full)

    place = partial(already_known, Placement(class_of, weights))
    selection = variance_of(Stage(sizes, classes.unsampled, classes.name, None, place))
    own = np.maximum(own_variances(first_stages, weights_of(source, step.before)), 0)
    place = partial(already_known, Placement(class_of, weights, relative_factors=own))
    uncentred = Unequal(np.full(len(sizes), Draw.INDEPENDENT), None)
    rows_alone = Stage(sizes, per_pair * sizes, classes.name, None, place, unequal=uncentred)
    squares = selection.squares - variance_of(rows_alone).squares
    for stage in first_stages:
        parts = scale_rows(stage.parts, step.factors(source))
        squares += variance_of(_within_classes(stage, parts, class_of, per_pair)).squares
    return replace(selection, squares=squares)


def is_unstable(design: Design, first: SignedSum, added: SignedSum, dof: Ints) -> Mask:
    """Which variances are lost in the noise of `first`, z′Az, which has `dof` degrees of freedom.

    The terms that are `added` rest on rows, and are far steadier if the PSUs are clusters. So by
    Satterthwaite's rule the sum has dof · (sum / first)² degrees of freedom.
    """
    psus = sum(design.stratum_level.counts)
    has_clusters = design.links is not None or design.weighted_rows > _ROWS_OF_A_CLUSTER * psus > 0
    kept = divide_or_zero(diagonal((first + added).total), diagonal(first.total))
    has_few_dof = (kept < 0.5) & (dof * kept**2 < _FEWEST_STABLE_DOF)
    return has_clusters & (diagonal(first.total) > 0) & has_few_dof


def _first_phase_stages(columns: Columns, design: Design, phase: SecondPhase) -> list[LinkedStage]:
    """The stages, with their parts of the weight that the second phase starts from."""
    stages = [stage_by_row(columns, stage) for stage in stages_of(columns, design)]
    for step in phase.earlier_steps:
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
