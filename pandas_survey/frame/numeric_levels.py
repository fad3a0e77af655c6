"""Warns of a measured variable that is about to enter a model as a factor."""

import pandas as pd

from pandas_survey.errors import listed, warn
from pandas_survey.frame.numbers import USE_THE_CODES, is_number
from pandas_survey.frame.terms import Terms, is_lookup

_MANY_LEVELS = 12


def warn_of_numeric_levels(terms: Terms, variable: str, levels: pd.Series) -> None:
    """read_stata makes a number categorical if any of its values has a label.

    A few unordered whole numbers are what astype("category") gives someone who wants a factor.
    """
    is_bare = any(is_lookup(factor) and factor.expr == variable for factor in terms.factors)
    if not is_bare or not isinstance(levels.dtype, pd.CategoricalDtype):
        return
    numbers = [level for level in levels.tolist() if is_number(level) and type(level) is not bool]
    looks_measured = (
        levels.dtype.ordered
        or len(numbers) > _MANY_LEVELS
        or any(isinstance(number, float) for number in numbers)
    )
    if len(numbers) > max(2, len(levels) / 2) and looks_measured:
        warn(
            f"Column {variable!r} is categorical, so it enters as a factor with {len(levels):,} "
            f"levels, though they are numbers such as {listed(numbers[:3])}. For one slope, make "
            f"it numeric: {USE_THE_CODES}. For a factor, write C({variable})."
        )
