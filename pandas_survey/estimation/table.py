"""The tidy table that every estimate comes back as."""

import numpy as np
import pandas as pd

from pandas_survey.errors import warn
from pandas_survey.estimation.stored_covariance import attach_covariance
from pandas_survey.frame.keys import groups_named
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.intervals import t_multiplier
from pandas_survey.variance.result import Variance


def tidy(
    labels: pd.DataFrame,
    estimate: Floats,
    found: Variance,
    n: Floats,
    conf_level: float,
    *,
    interval: tuple[Floats, Floats] | None = None,
    deff: Floats | None = None,
) -> pd.DataFrame:
    """The labels, then estimate, se, ci_low, ci_high, cv, dof and n. Default: the t interval."""
    se, dof = np.sqrt(found.variance), found.dof
    if (lacking := (dof <= 0) & ~np.isnan(se)).any():
        warn(
            f"There is no confidence interval for {groups_named(labels, lacking)}: with 0 degrees "
            "of freedom, no stratum holds two of its PSUs. Merge the domain with another."
        )
    if interval is None:
        margin = se * t_multiplier(conf_level, dof)
        interval = estimate - margin, estimate + margin
    whole = np.isfinite(dof).all() and (dof == np.round(dof)).all()
    numbers = {
        "estimate": estimate,
        "se": se,
        "ci_low": interval[0],
        "ci_high": interval[1],
        "cv": se / np.where(estimate != 0, np.abs(estimate), np.nan),
        "dof": dof.astype(np.int64) if whole else dof,
        "n": n.astype(np.int64) if np.isfinite(n).all() else n,
    }
    if deff is not None:
        numbers["deff"] = deff
    table = pd.concat([labels.reset_index(drop=True), pd.DataFrame(numbers)], axis=1)
    table.columns = pd.Index(list(table.columns), tupleize_cols=False)
    table.attrs = {}
    if found.covariance is not None:
        attach_covariance(table, list(labels.columns), found.covariance)
    return table
