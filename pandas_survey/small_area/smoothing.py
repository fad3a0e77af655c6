"""A generalised variance function: sampling variances from a model of their logarithm."""

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import encode, without_aliases
from pandas_survey.frame.names import Name
from pandas_survey.frame.naming import new_column_name
from pandas_survey.frame.parsing import parse_terms
from pandas_survey.small_area.areas import is_zero, variance_column


def smooth_variance(
    columns: Columns,
    formula: str,
    sampling_variance: Name | None,
    se: Name | None,
    name: str | None,
) -> pd.DataFrame:
    """exp(x′b) from regressing log ψ on x, scaled to the mean of the variances it was fitted to."""
    source, terms = variance_column(sampling_variance, se), parse_terms(formula, columns.frame)
    name = new_column_name(name, "smoothed_variance", columns.frame, 0, [])
    values = columns.numbers(source)
    columns.refuse(source, values < 0, "is negative", "Correct it.")
    variances, complete = values if se is None else values**2, terms.complete(columns)
    usable = ~np.isnan(variances) & ~is_zero(variances)
    terms.require_complete(columns, usable, "Every area with a variance needs the predictors.")
    if not usable.any():
        raise SurveyError(f"{shown(source)} has no positive value to fit a variance function to.")
    fitted = usable[complete]
    x = without_aliases(*encode(terms, columns, complete), fitted)[1]
    if not 0 < x.shape[1] < fitted.sum():
        raise SurveyError(
            f"{formula!r} has too many terms for the {fitted.sum()} areas with a positive "
            f"{shown(source)}. Use fewer."
        )
    if unknown := int(np.isnan(x).any(axis=1).sum()):
        warn(f"{unknown:,} areas get no variance, because none like them has one. Use fewer terms.")
    x = x / np.maximum(np.nanmax(np.abs(x), axis=0), 1e-300)
    slopes = np.linalg.lstsq(x[fitted], np.log(variances[usable]), rcond=None)[0]
    smoothed = np.full(len(columns), np.nan)
    smoothed[complete] = np.exp(x @ slopes)
    smoothed *= variances[usable].sum() / smoothed[usable].sum()
    return columns.extended(lambda _: smoothed[None], [name], drop=[], attrs={})
