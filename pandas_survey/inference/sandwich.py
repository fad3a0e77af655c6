"""Hands a model's scores, or its replicate fits, to the variance layer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised
from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.source import Source
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.variance.on_replicates import variance_on_replicates
from pandas_survey.variance.replicate_formula import VarianceMethod, uses_replicates
from pandas_survey.variance.result import Variance, blanked
from pandas_survey.variance.taylor import NEGATIVE, can_be_negative, taylor, units_holding


@dataclass(frozen=True, eq=False)
class CodedScores:
    """Scores of the `used` rows of a frame in memory. Their bread starts with `matrix.table`."""

    matrix: ModelMatrix
    used: Mask

    def __call__(self, columns: Columns) -> Sparse:
        return self.matrix.scores(np.ones(len(self.matrix)), self.used)


def design_covariance(
    source: Source,
    design: Design,
    method: VarianceMethod | None,
    scores: Callable[[Columns], Sparse],
    bread: Floats,
    deviations: Callable[[], Floats],
) -> tuple[Floats, float]:
    """The design-based covariance of estimates, and the design's dof for the rows they use.

    The estimates move as Σ w · scores · bread, and `deviations` gives (replicates, estimates).
    """
    variance = design_variance(source, design, method, on_the_same_rows(scores, bread), deviations)
    assert variance.covariance is not None
    return variance.covariance, float(variance.dof[0])


def on_the_same_rows(scores: Callable[[Columns], Sparse], bread: Floats) -> Linearised:
    """Estimates that move as Σ w · scores · bread. They have one set of rows, numbered 0."""
    score_count, estimate_count = bread.shape
    return Linearised(
        scores,
        sparse.csr_array(bread),
        owner=np.zeros(score_count, int),
        rows_of=np.zeros(estimate_count, int),
    )


def design_variance(
    source: Source,
    design: Design,
    method: VarianceMethod | None,
    linear: Linearised,
    deviations: Callable[[], Floats],
) -> Variance:
    """`design_covariance`, with all else that the variance layer found."""
    if uses_replicates(design, method):
        _refuse_one_psu(units_holding(source, design, linear))
        by_replicate = deviations()
        check_refits(by_replicate, design.replicate_columns)
        by_estimate = np.array(by_replicate.T)  # a copy, which the variance layer overwrites
        variance = variance_on_replicates(source, design, linear, by_estimate, full=True)
    else:
        variance = taylor(source, design, linear, full=True)
        _refuse_one_psu(variance.units)
    for unknown in variance.unknown:
        if unknown.estimates.all():
            raise SurveyError(f"The model has no standard errors: {unknown.reason}")
    assert variance.covariance is not None
    covariance = variance.covariance
    if can_be_negative(design) and _has_negative_direction(covariance):
        warn(f"Some standard errors and joint tests of this model may be NaN. For them {NEGATIVE}")
        covariance = blanked(covariance, np.diag(covariance) < 0)
    return replace(variance, covariance=covariance)


def _has_negative_direction(covariance: Floats) -> bool:
    size = np.sqrt(np.abs(np.diag(covariance)))
    correlation = np.nan_to_num(divide_or_zero(covariance, np.outer(size, size)))
    return bool(np.linalg.eigvalsh(correlation)[0] < -1e-6)


def check_refits(deviations: Floats, replicates: Sequence[object]) -> None:
    """Warn of the replicates, the rows of `deviations`, that have no fit; refuse if most do."""
    has_no_fit = np.isnan(deviations).any(axis=1)
    failed = [replicates[r] for r in np.flatnonzero(has_no_fit).tolist()]
    if 2 * len(failed) > len(replicates):
        raise SurveyError(
            f"The model cannot be fitted in {len(failed)} of {len(replicates)} replicates, such as "
            f"{listed(failed, 3)}: a term rests on too few PSUs. Merge rare categories."
        )
    if failed:
        warn(
            f"The model cannot be fitted in the replicates {listed(failed)}, as when a category "
            "drops out. They are left out and the others scaled up, which can understate the "
            "errors of that category's terms. Merge rare categories, or use brr(fay=0.5)."
        )


def _refuse_one_psu(units: Ints | None) -> None:
    if units is not None and units[0] <= 1:
        raise SurveyError(
            "The rows of this model lie in one PSU, so it has no standard errors. Widen the domain."
        )
