"""Learns one coding of a formula for all partitions."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pandas_survey.distributed.part import Specimens
from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder, rows_with_every_level
from pandas_survey.frame.powers import encode_to_fit
from pandas_survey.frame.source import Source
from pandas_survey.frame.terms import Terms
from pandas_survey.kernels.types import Mask

_LEADING_ROWS = 20  # of each partition


def learn_coding(source: Source, terms: Terms, rows: Callable[[Columns], Mask]) -> Encoder:
    """The coding that a few rows of each partition give, unless it would need all the rows."""
    specimens = Columns(source.add(_specimens, terms, rows).table.reset_index(drop=True))
    encoder, _ = encode_to_fit(terms, specimens, np.ones(len(specimens), dtype=bool))
    if encoder.learns_from_rows:
        raise SurveyError(
            f"{terms.label!r} has a term that depends on all rows, such as center(), poly() or a "
            "spline. On Dask, make it a column with assign() first."
        )
    return encoder


def _specimens(columns: Columns, terms: Terms, rows: Callable[[Columns], Mask]) -> Specimens:
    """Some marked rows, with every level of each factor and each number's ends and gap."""
    is_used = rows(columns)
    used = np.flatnonzero(is_used)
    picked = [used[:_LEADING_ROWS], *rows_with_every_level(terms, columns, is_used)]
    for variable, name in terms.variables.items():
        series = columns.series(name)
        if series.dtype.kind not in "iubf" or terms.is_categorical(
            variable, columns.in_domain(name)
        ):
            _, first_of_level = np.unique(columns.key([name]).codes[used], return_index=True)
            picked.append(used[first_of_level])
        elif len(used):
            values = columns.numbers(name)[used]
            filled = np.nan_to_num(values, nan=np.fmin.reduce(values))
            picked.append(used[[filled.argmin(), filled.argmax(), np.isnan(values).argmax()]])
    positions = np.unique(np.concatenate(picked))
    table = {name: columns.series(name).iloc[positions].array for name in terms.variables.values()}
    return Specimens(pd.DataFrame(table, index=range(len(positions))))
