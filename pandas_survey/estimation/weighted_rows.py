"""The rows that count in a test or a summary, so that a category with no weight is not one."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pandas_survey.design.checks import checked_design
from pandas_survey.design.description import Design
from pandas_survey.design.weights import current_weights
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import Where
from pandas_survey.kernels.types import Floats, Mask

Values = Callable[[Columns], Floats]  # NaN where missing


def weighted_rows(
    source: Source, where: Where, having: Values | None = None, needed: Sequence[Name] = ()
) -> Where:
    """`where`, narrowed to the rows that have a weight, and a value of `having`."""
    return source.narrowed(where, partial(_counts, checked_design(source), having), needed)


def keeps_no_row(source: Source, where: Where) -> bool:
    return not source.restricted(where).add(_rows_in_domain)


def _counts(design: Design, having: Values | None, columns: Columns) -> Mask:
    has_weight = current_weights(columns, design) != 0
    return has_weight if having is None else has_weight & ~np.isnan(having(columns))


def _rows_in_domain(columns: Columns) -> int:
    return len(columns) if columns.domain is None else int(np.count_nonzero(columns.domain))
