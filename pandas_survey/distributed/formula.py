"""Learns one coding of a formula for all partitions."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pandas_survey.distributed.part import Specimens
from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder, encode
from pandas_survey.frame.source import Source
from pandas_survey.frame.terms import Terms
from pandas_survey.kernels.types import Mask

_SPECIMENS = 20  # rows of each partition


def learn(source: Source, terms: Terms, rows: Callable[[Columns], Mask]) -> Encoder:
    def specimens(columns: Columns) -> Specimens:
        """Some rows, with every level of each factor and the extremes of each number."""
        used = np.flatnonzero(rows(columns))
        picked = [used[:_SPECIMENS]]
        for variable, name in terms.variables.items():
            series = columns.series(name)
            if series.dtype.kind not in "iubf" or terms.is_categorical(variable, series):
                picked.append(
                    used[np.unique(columns.key([name]).codes[used], return_index=True)[1]]
                )
            elif len(used):
                values = columns.numbers(name)[used]
                picked.append(used[[values.argmin(), values.argmax()]])
        positions = np.unique(np.concatenate(picked))
        parts = {
            name: columns.series(name).iloc[positions].array for name in terms.variables.values()
        }
        return Specimens(pd.DataFrame(parts, index=range(len(positions))))

    table = Columns(source.add(specimens).table.reset_index(drop=True))
    encoder = encode(terms, table, np.ones(len(table), dtype=bool))[0]
    if encoder.learns_from_rows:
        raise SurveyError(
            f"{terms.label!r} has a term that depends on all rows, such as center(), poly() or C() "
            "of an expression. On Dask, make it a column with assign() first."
        )
    return encoder
