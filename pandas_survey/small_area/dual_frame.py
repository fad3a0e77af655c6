"""Hartley's combination of independent estimates of the same quantities."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from pandas_survey.errors import listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, Names, as_names
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.areas import Areas
from pandas_survey.small_area.estimates import AreaEstimates
from pandas_survey.small_area.options import require_variance_for_each

_DISAGREEMENT_LEVEL = 0.001  # the p-value below which sources are said to disagree


def dual_frame(
    columns: Columns,
    estimates: Sequence[Name],
    *,
    sampling_variance: Sequence[Name],
    area: Names | None,
    conf_level: float,
) -> pd.DataFrame:
    """Σwy/Σw over each area's sources, with w = 1/variance. Its MSE is 1/Σw."""
    require_variance_for_each(estimates, sampling_variance, what="columns of estimates")
    areas = Areas(columns, area)
    names = as_names(list(estimates), columns.frame)
    direct = np.column_stack([columns.numbers(name) for name in names])
    weights = np.nan_to_num(1 / areas.variances_of_each(sampling_variance, direct))
    precision = weights.sum(axis=1)
    if not precision.all():
        warn(f"No source has an estimate for {areas.named(precision == 0)}.")
    mse = 1 / np.where(precision > 0, precision, np.nan)
    estimate = np.nansum(weights * direct, axis=1) * mse

    deviations = np.nan_to_num(direct - estimate[:, None])
    _warn_of_disagreement(areas, estimates, weights, deviations)
    combined = AreaEstimates.with_normal_interval(estimate, mse, conf_level)
    table = areas.labels.assign(**combined.columns())
    return table if area is not None else table.drop(columns="area")


def _warn_of_disagreement(
    areas: Areas, sources: Sequence[Name], weights: Floats, deviations: Floats
) -> None:
    """Test whether the (areas, sources) deviations are more than sampling error.

    Three chi-squared tests are joined by Bonferroni's rule: for scatter over all areas, for one
    wild area, and for one source that lies to one side.
    """
    squares = (weights * deviations**2).sum(axis=1)
    dof = np.maximum((weights > 0).sum(axis=1) - 1, 0)
    compared = dof > 0
    if not compared.any():
        return
    scatter_pvalue = special.chdtrc(dof.sum(), squares.sum())
    wild_area_pvalue = special.chdtrc(dof[compared], squares[compared]).min() * compared.sum()
    shifts = _shift_statistics(weights[compared], deviations[compared])
    shifted_source_pvalue = special.chdtrc(1, shifts.max()) * len(sources)
    pvalue = 3 * min(scatter_pvalue, wild_area_pvalue, shifted_source_pvalue)
    if pvalue < _DISAGREEMENT_LEVEL:
        warn(
            f"The sources {listed(sources)} disagree by more than their sampling errors allow "
            f"(p = {pvalue:.1g}), most of all for {areas.named(np.argsort(-squares)[:3])}. The "
            "combination is then biased; multivariate_fay_herriot() lets them differ."
        )


def _shift_statistics(weights: Floats, deviations: Floats) -> Floats:
    """For each source, (Σ weight · deviation)² over its variance: chi-squared on 1 degree."""
    variances = (weights * (1 - weights / weights.sum(axis=1, keepdims=True))).sum(axis=0)
    return (weights * deviations).sum(axis=0) ** 2 / np.where(variances > 0, variances, np.inf)
