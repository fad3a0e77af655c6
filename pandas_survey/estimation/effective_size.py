"""The effective sample size of a proportion.

That of a standardised proportion cannot be worked out from its row of the table. So the table keeps
it in its attrs, as JSON: a list of [estimate, se, size], which still matches after rows are sorted
or dropped.
"""

import json

import numpy as np
import pandas as pd

from pandas_survey.design.stored_text import refusing_damage
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.types import Floats, Mask

KEY = "survey_effective_size"


def standardized_size(binomial_variance: Floats, variance: Floats, n: Floats) -> Floats:
    """n over the design effect V / Σ a²p(1 − p)/n_class, or n if no class varies."""
    with np.errstate(all="ignore"):
        return np.where(binomial_variance > 0, n * binomial_variance / variance, n)


def attach_sizes(table: pd.DataFrame, size: Floats) -> None:
    """Store the sizes, if the table's estimates could be proportions."""
    estimate, se = table["estimate"].to_numpy(), table["se"].to_numpy()
    if not lies_outside_0_and_1(estimate).any():
        rows = np.column_stack([estimate, se, np.minimum(size, np.finfo(float).max)])
        table.attrs[KEY] = json.dumps(rows[np.isfinite(rows).all(axis=1)].tolist())


def lies_outside_0_and_1(estimate: Floats) -> Mask:
    """The mean of a column of ones may pass 1 by a rounding error, which does not count."""
    return np.abs(estimate - 0.5) > 0.5 + 1e-12


def effective_sizes(columns: Columns) -> Floats:
    """p(1 − p)/V for each row of a table, or the size that was stored. Neither is capped at n."""
    estimate, se = columns.numbers("estimate"), columns.numbers("se")
    if KEY not in columns.frame.attrs:
        with np.errstate(all="ignore"):
            return estimate * (1 - estimate) / se**2
    with refusing_damage(f"attrs[{KEY!r}] was damaged or edited. Make the table again."):
        stored = {(p, error): float(n) for p, error, n in json.loads(columns.frame.attrs[KEY])}
    size = np.array([stored.get(pair, np.nan) for pair in zip(estimate, se, strict=True)])
    columns.refuse(
        "estimate",
        np.isnan(size) & ~np.isnan(estimate + se),
        "or its standard error was changed after standardising",
        "Call flag() before you round or edit the table.",
    )
    return size
