"""A generalised variance function: sampling variances from a model of their logarithm."""

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.new_names import new_column_name
from pandas_survey.frame.output import with_columns
from pandas_survey.frame.parsing import parse_terms
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.small_area.areas import Covariates, is_zero_variance
from pandas_survey.small_area.basis import Basis
from pandas_survey.small_area.matrices import Matrix, rows_with_nan, take
from pandas_survey.small_area.options import sampling_error_column


def smooth_variance(
    columns: Columns,
    formula: str,
    *,
    sampling_variance: Name | None,
    se: Name | None,
    name: str | None,
) -> pd.DataFrame:
    """exp(x′b) from regressing log ψ on x, scaled to the mean of the variances it was fitted to."""
    error_column = sampling_error_column(sampling_variance, se)
    terms = parse_terms(formula, columns.frame)
    name = new_column_name(name, "smoothed_variance", columns.frame, 0, [])
    values = columns.numbers(error_column)
    fix = "A variance or standard error cannot be negative, so correct these values."
    columns.refuse(error_column, values < 0, "is negative", fix)
    variances = values if se is None else values**2

    has_predictors = terms.complete(columns)
    has_variance = ~np.isnan(variances) & ~is_zero_variance(variances)
    terms.require_complete(
        columns, has_variance, "Every area with a variance needs the predictors."
    )
    if not has_variance.any():
        raise SurveyError(
            f"Column {shown(error_column)} has no positive value to fit a variance function to."
        )
    in_fit = has_variance[has_predictors]
    predictors = Covariates.read(terms, columns, has_predictors).without_aliases(in_fit).matrix
    if not 0 < predictors.shape[1] < in_fit.sum():
        raise SurveyError(
            f"The formula {formula!r} has too many terms for the {in_fit.sum()} areas with a "
            f"positive {shown(error_column)}. Use fewer terms."
        )
    if n_inestimable := int(rows_with_nan(predictors).sum()):
        warn(
            f"{n_inestimable:,} areas get no variance, because no area with predictors like "
            "theirs has one. Use fewer terms."
        )

    smoothed = np.full(len(columns), np.nan)
    smoothed[has_predictors] = _log_linear_fit(predictors, in_fit, variances[has_variance])
    # The exponential of a fitted logarithm is a geometric mean, which runs low.
    smoothed *= variances[has_variance].sum() / smoothed[has_variance].sum()
    return with_columns(columns.frame, smoothed[None], [name], drop=[], attrs={})


def _log_linear_fit(predictors: Matrix, in_fit: Mask, variances: Floats) -> Floats:
    """exp(x′b) for all rows, where b regresses the log `variances` of the rows `in_fit`."""
    basis = Basis.of(take(predictors, in_fit))
    return np.exp(predictors @ np.linalg.solve(basis.triangle, np.log(variances) @ basis.columns))
