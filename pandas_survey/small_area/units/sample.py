"""Reads the sampled units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.design.checks import checked_design
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder, response_values
from pandas_survey.frame.keys import compact
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name
from pandas_survey.frame.parsing import parse_formula
from pandas_survey.frame.powers import encode_to_fit
from pandas_survey.frame.rank import aliases_in
from pandas_survey.kernels.types import Floats, Ints


@dataclass(frozen=True)
class Sample:
    """The rows used, in an order that depends only on their values, as seeded draws then do."""

    rows: Ints  # (units,): positions in the frame
    response: str
    y: Floats  # (units,)
    x: ModelMatrix  # (units, p), less `centre`
    centre: Floats  # (p,)
    weights: Floats  # (units,): all 1 if they are not used
    areas: Ints  # (units,): positions in `labels`
    labels: pd.DataFrame
    encoder: Encoder
    incomplete: int  # the rows of the domain that lack a variable


def read_sample(columns: Columns, formula: str, area: Sequence[Name], *, weighted: bool) -> Sample:
    """The rows of the domain that have every variable and, if it is used, a weight."""
    response, terms = parse_formula(formula, columns.frame)
    in_domain = np.ones(len(columns), bool) if columns.domain is None else columns.domain
    weights = np.ones(len(columns))
    if weighted:
        weights = current_weights(columns, checked_design(columns))
        in_domain = in_domain & (weights != 0)
    used = in_domain & response.complete(columns) & terms.complete(columns)
    if not used.any():
        raise SurveyError(
            f"No row has every variable of {formula!r}. Check where=, and look for a variable that "
            "is always missing."
        )
    if (weights[used] < 0).any():
        raise SurveyError(
            "weighted=True needs positive weights, and some are negative. Calibrate with bounds."
        )
    columns.require_key(area, used, "Every row needs its area.")
    key = columns.key(area)
    areas, present = compact(key.codes[used], len(key))
    y = response_values(response, columns, used)[used]
    encoder, x = encode_to_fit(terms, columns, used)
    if not encoder.names:
        raise SurveyError(f"The formula {formula!r} has no terms. Add one, or the intercept.")

    centre = np.zeros(x.shape[1])
    if "Intercept" in encoder.names:  # centring keeps the digits of large values
        centre = np.ones(len(x)) @ x / len(x) * x.is_numeric
        centre[encoder.names.index("Intercept")] = 0
    first = x.take(slice(1)).toarray()[0] * (centre != 0)  # makes a constant column exactly 0
    aliases = aliases_in(x.centred(first).gram(np.ones(len(x))), uncentring(encoder.names, first))
    order = np.lexsort((x @ np.sqrt(np.arange(2.0, 2 + x.shape[1])), weights[used], y, areas))
    return Sample(
        rows=np.flatnonzero(used)[order],
        response=response.label,
        y=y[order],
        x=x.centred(centre * aliases.keep).select(aliases.keep).take(order),
        centre=centre[aliases.keep],
        weights=weights[used][order],
        areas=areas[order],
        labels=key.labels.iloc[present],
        encoder=encoder.omitting(aliases),
        incomplete=int(in_domain.sum() - used.sum()),
    )


def uncentring(names: Sequence[str], centre: Floats) -> Floats:
    """The matrix that takes coefficients of X − centre to those of X."""
    matrix = np.eye(len(names))
    if "Intercept" in names:
        matrix[names.index("Intercept")] -= centre
    return matrix
