"""Average marginal effects, with the covariates' own sampling error."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, shown
from pandas_survey.estimation.stored_covariance import attach_covariance
from pandas_survey.fitting.glm_likelihood import Rows
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.jumps import has_jumps
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name
from pandas_survey.frame.values import printed_label
from pandas_survey.inference.coefficients import coefficient_rows
from pandas_survey.regression.margins import PredictiveMargins, require_predictor

_STEP = 1e-5  # of a value's size, or of the column's spread if that is less
# The size that a value near 0 is taken to have, as a part of the spread. The smaller ones are for
# a term such as log(1 + income), which bends within a tiny part of it.
_LEAST_SIZES = (1e-4, 1e-7, 1e-10)
_UNSETTLED = 2e-4  # the change in a term's slopes, with the step, that shows it has none


def average_effects(margins: PredictiveMargins, column: Name) -> pd.DataFrame:
    """A row for a numeric column, or for each level of a factor but its first."""
    encoder, columns = margins.specification.encoder, margins.columns
    require_predictor(encoder, column)
    series = columns.series(column)
    if series[margins.rows.used].nunique() < 2:
        raise SurveyError(
            f"Column {shown(column)} has one value in the rows used, so it has no effect to "
            "estimate. Name another column, or widen the domain."
        )
    is_factor = str(column) in encoder.levels
    if is_factor or pd.api.types.infer_dtype(series) == "boolean":
        first, *others = encoder.levels[str(column)].iloc[:, 0] if is_factor else (False, True)
        averages = margins.differences_at(column, [first, *others])
        names = [f"{column}[{printed_label(level)}]" for level in others]
    else:
        averages = margins.derivatives(_slopes(margins, column))
        names = [str(column)]
    labels = margins.labelled(pd.DataFrame({"variable": names}))
    effects = margins.estimates(averages, labels, "marginal effect")
    se, coefficients = np.sqrt(np.diag(effects.covariance)), margins.coefficients
    table = coefficient_rows(effects.estimate, se, effects.dof, coefficients.conf_level)
    table = pd.concat([labels, table], axis=1)
    attach_covariance(table, list(labels.columns), effects.covariance)
    return table


def _slopes(margins: PredictiveMargins, column: Name) -> Rows:
    """The derivatives of x and the offset in a column. They are NaN if they need omitted terms."""
    specification, used = margins.specification, margins.rows.used
    if has_jumps(specification.encoder, margins.columns, used, column):
        raise SurveyError(
            f"The model cuts {shown(column)} into steps, which have no derivative. Make the steps "
            "a column and use it as a factor with C(), or compare values with margins(at=)."
        )
    x = _settled_quotients(margins, column)
    if (aliases := specification.encoder.aliases) is not None:
        x = x.select(aliases.keep).blanked(~aliases.estimable(x))
    is_offset = specification.variables.offset == column
    return Rows(used, x, y=np.zeros(0), offset=np.ones(len(x) if is_offset else 0))


def _settled_quotients(margins: PredictiveMargins, column: Name) -> ModelMatrix:
    """Difference quotients that a longer step does not change."""
    for least_size in _LEAST_SIZES:
        x = _difference_quotients(margins, column, _STEP, least_size)
        longer = _difference_quotients(margins, column, 4 * _STEP, least_size)
        ones = np.ones(len(x))
        if (ones @ abs(longer.slopes_from(x, ones)) <= _UNSETTLED * (ones @ abs(x))).all():
            return x
    raise SurveyError(
        f"A term has no finite derivative at some values of {shown(column)}, as a square root has "
        "none at 0. Compare values with margins(at=), or change the term."
    )


def _difference_quotients(
    margins: PredictiveMargins, column: Name, step: float, least_size: float
) -> ModelMatrix:
    """(used rows, all the formula's columns). Steps stay in the column's range, as splines need."""
    columns, used = margins.columns, margins.rows.used
    values = columns.numbers(column)
    observed = values[used & ~np.isnan(values)]
    spread = observed.std()
    half_width = step * np.clip(np.abs(values), least_size * spread, spread)
    ends = np.clip([values - half_width, values + half_width], observed.min(), observed.max())
    encoder = replace(margins.specification.encoder, aliases=None)
    matrices = []
    for end in ends:
        changed = columns.frame.copy(deep=False)
        changed[column] = end
        matrices.append(encoder.coded(Columns(changed).restricted(used), used))
    steps = np.nan_to_num(ends[1] - ends[0], nan=1.0)  # a filled gap stays as it is: its slope is 0
    return matrices[1].slopes_from(matrices[0], steps[used])
