"""Predictive margins (Graubard and Korn), with the covariates' own sampling error."""

from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.checks import checked_design
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError, collected_warnings, did_you_mean, listed, shown, warn
from pandas_survey.estimation.domains import refuse_reserved
from pandas_survey.estimation.table import tidy
from pandas_survey.fitting.newton import inverse
from pandas_survey.fitting.weighted_glm import Rows
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name
from pandas_survey.inference.blind_spots import warn_of_hidden
from pandas_survey.inference.fit import Coefficients
from pandas_survey.inference.sandwich import design_covariance
from pandas_survey.kernels.glm import row_terms
from pandas_survey.kernels.sparse import from_dense
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.regression.sample import FittedSample
from pandas_survey.regression.specification import Specification
from pandas_survey.variance.replicate_formula import VarianceMethod
from pandas_survey.variance.result import Variance, blanked


def predictive_margins(
    columns: Columns,
    specification: Specification,
    fit: Coefficients,
    refits: Floats | None,
    sample: FittedSample,
    column: Name,
    at: Any,
) -> pd.DataFrame:
    """m = Σw μ(x*)/Σw moves as Σw [(μ − m)/Σw + score · I⁻¹ ∂m/∂β]."""
    design, family = checked_design(columns), specification.family
    specification.encoder.require_row_by_row()
    own = sample.rows_in(
        columns, design, specification, fit.values, by_replicates=refits is not None
    )
    used = own.used
    weights = current_weights(columns, design)[used]
    _, slope, curvature = row_terms(own.eta(fit.values), own.y, *family.codes)
    scores = own.x * slope[:, None]
    bread = inverse(own.x.T @ (own.x * (weights * curvature)[:, None]))
    values = _values(specification, column, at)
    with collected_warnings():
        worlds = [_with_value(columns, specification, used, column, value) for value in values]
    labels = pd.DataFrame({column: values, "variable": specification.response.label})
    if (unknown := np.array([np.isnan(rows.x).any() for rows in worlds])).any():
        warn(
            f"There is no margin for {groups_named(labels[[column]], unknown)}: it needs the "
            f"omitted terms {listed(specification.encoder.omitted)}. Merge categories."
        )
        worlds = [own if lacks else rows for rows, lacks in zip(worlds, unknown, strict=True)]

    def gradient(rows: Rows) -> Floats:
        return (weights * family.slope(rows.eta(fit.values))) @ rows.x

    def margins(params: Floats, weights: Floats) -> Floats:
        return (
            np.array([weights @ family.mean(rows.eta(params)) for rows in worlds]) / weights.sum()
        )

    def influence(rows: Rows, margin: float) -> Floats:
        eta = rows.eta(fit.values)
        through_fit = scores @ (bread @ gradient(rows))
        return (family.mean(eta) - margin + through_fit) / weights.sum()

    def deviations() -> Floats:
        assert refits is not None
        pairs = zip(refits, design.replicate_columns, strict=True)
        return np.array([margins(p, columns.stored(name)[used]) for p, name in pairs]) - estimate

    estimate = margins(fit.values, weights)
    linear = from_dense(np.column_stack([*map(influence, worlds, estimate)]), used)
    method: VarianceMethod = "taylor" if refits is None else "replicates"
    covariance, _ = design_covariance(
        columns, design, method, lambda _: linear, np.eye(len(values)), deviations
    )
    hidden = np.zeros(len(values), dtype=bool)
    if fit.blind_spots:
        hidden = fit.blind_spots.hide(np.array([*map(gradient, worlds)])) & ~unknown
    if hidden.any():
        warn_of_hidden(f"the margin of {groups_named(labels[[column]], hidden)}")
    covariance, estimate = (
        blanked(covariance, hidden | unknown),
        np.where(unknown, np.nan, estimate),
    )
    found = Variance(np.diag(covariance), np.full(len(values), fit.dof), covariance)
    return tidy(labels, estimate, found, np.full(len(values), used.sum()), fit.conf_level)


def _values(specification: Specification, column: Name, at: Any) -> list[Any]:
    encoder = specification.encoder
    known = encoder.source.variables
    if not pd.api.types.is_hashable(column) or column not in list(known.values()):
        raise SurveyError(f"The model does not use {shown(column)}. {did_you_mean(column, known)}")
    refuse_reserved([column])
    if at is not None:
        values = list(at) if pd.api.types.is_list_like(at) else [at]
        if not values or pd.isna(values).any() or len(set(values)) < len(values):
            raise SurveyError(f"at={at!r} must list one or more different values.")
        return values
    if str(column) not in encoder.levels:
        raise SurveyError(f"{shown(column)} is numeric in the model. Give its values with at=.")
    return encoder.levels[str(column)].iloc[:, 0].tolist()


def _with_value(
    columns: Columns, specification: Specification, used: Mask, column: Name, value: Any
) -> Rows:
    changed = columns.frame.copy(deep=False)
    changed[column] = value
    return specification.predictors(Columns(changed), used)
