"""Coefficients as ratios, in a table that remembers which kind of ratio it holds."""

import numpy as np
import pandas as pd

KEY = "survey_ratio"


def as_ratios(coefficients: pd.DataFrame, name: str) -> pd.DataFrame:
    """exp(b) with its limits and the test of b. `name` is such as "odds ratio"."""
    with np.errstate(over="ignore"):  # the intercept, where a covariate lies far from 0
        ratios = np.exp(coefficients[["estimate", "ci_low", "ci_high"]])
    table = coefficients.assign(**ratios, se=ratios["estimate"] * coefficients["se"])
    table.attrs[KEY] = name
    return table


def with_ratio_name(pooled: pd.DataFrame, *tables: pd.DataFrame) -> pd.DataFrame:
    """`pooled`, marked in place with the kind of ratio that all its `tables` hold."""
    names = set(map(ratio_name, tables))
    if len(names) == 1 and None not in names:
        pooled.attrs[KEY] = names.pop()
    return pooled


def ratio_name(table: pd.DataFrame) -> str | None:
    """None for other tables, and for a stack of several kinds, whose attrs pandas drops."""
    name = table.attrs.get(KEY)
    return name if isinstance(name, str) else None
