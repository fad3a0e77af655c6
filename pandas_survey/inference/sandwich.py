"""Hands a model's scores, or its replicate fits, to the variance layer."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised
from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Sparse
from pandas_survey.variance.generated import variance_on_replicates
from pandas_survey.variance.replicate_formula import VarianceMethod, uses_replicates
from pandas_survey.variance.taylor import taylor, units_holding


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
    linear = Linearised(
        scores,
        sparse.csr_array(bread),
        np.zeros(bread.shape[0], int),
        np.zeros(bread.shape[1], int),
    )
    if uses_replicates(design, method):
        _refuse_one_psu(units_holding(source, design, linear))
        moved = deviations()
        check_refits(moved, design.replicate_columns)
        found = variance_on_replicates(source, design, linear, np.array(moved.T), full=True)
    else:
        found = taylor(source, design, linear, full=True)
        _refuse_one_psu(found.units)
    for unknown in found.unknown:
        if unknown.estimates.all():
            raise SurveyError(f"The model has no standard errors: {unknown.reason}")
    assert found.covariance is not None
    return found.covariance, float(found.dof[0])


def check_refits(deviations: Floats, replicates: Sequence[object]) -> None:
    """Warn of the replicates, the rows of `deviations`, that have no fit; refuse if most do."""
    names = [replicates[r] for r in np.flatnonzero(np.isnan(deviations).any(axis=1)).tolist()]
    if 2 * len(names) > len(replicates):
        raise SurveyError(
            f"The model cannot be fitted in {len(names)} of {len(replicates)} replicates, such as "
            f"{listed(names, 3)}: a term rests on too few PSUs. Merge rare categories."
        )
    if names:
        warn(
            f"The model cannot be fitted in the replicates {listed(names)}, as when a category "
            "drops out. They are left out and the others scaled up, which can understate the "
            "errors of that category's terms. Merge rare categories, or use brr(fay=0.5)."
        )


def _refuse_one_psu(units: Floats | None) -> None:
    if units is not None and units[0] <= 1:
        raise SurveyError(
            "The rows of this model lie in one PSU, so it has no standard errors. Widen the domain."
        )
