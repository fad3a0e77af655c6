"""The tidy table that every estimate comes back as."""

import numpy as np
import pandas as pd

from pandas_survey.errors import warn
from pandas_survey.estimation.stored_covariance import attach_covariance
from pandas_survey.frame.keys import groups_named
from pandas_survey.inference.conf_level import with_conf_level
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.intervals import t_multiplier
from pandas_survey.variance.result import Variance


def tidy(
    labels: pd.DataFrame,
    estimate: Floats,
    variance: Variance,
    n: Floats,
    conf_level: float,
    *,
    interval: tuple[Floats, Floats] | None = None,
    deff: Floats | None = None,
) -> pd.DataFrame:
    """The labels, then estimate, se, ci_low, ci_high, cv, dof and n.

    `interval` is the lower and the upper limits. The default is estimate ± t · se.
    """
    se, dof = np.sqrt(variance.variance), variance.dof
    # A domain that was taken whole has no degrees of freedom, and needs none for its interval.
    is_exact = False if variance.is_exact is None else variance.is_exact
    is_known = is_exact & (dof <= 0) & (se == 0)
    lacks_dof = (dof <= 0) & ~np.isnan(se) & ~is_known
    if lacks_dof.any():
        warn(
            f"There is no confidence interval for {groups_named(labels, lacks_dof)}: it has 0 "
            "degrees of freedom, because no stratum holds two of its PSUs. Merge the domain with "
            "another."
        )
    low, high = interval or student_interval(estimate, se, dof, conf_level)
    numbers = {
        "estimate": estimate,
        "se": se,
        "ci_low": np.where(is_known, estimate, low),
        "ci_high": np.where(is_known, estimate, high),
        "cv": se / np.where(estimate != 0, np.abs(estimate), np.nan),
        "dof": dof.astype(np.int64) if _are_whole(dof) else dof,
        "n": n.astype(np.int64) if np.isfinite(n).all() else n,
    }
    if deff is not None:
        numbers["deff"] = deff
    table = pd.concat([labels.reset_index(drop=True), pd.DataFrame(numbers)], axis=1)
    # A key named by a tuple must not turn the columns into a MultiIndex.
    table.columns = pd.Index(list(table.columns), tupleize_cols=False)
    table.attrs = {}  # the labels may have brought the frame's design with them
    if variance.covariance is not None:
        attach_covariance(table, list(labels.columns), variance.covariance)
    return with_conf_level(table, conf_level)


def student_interval(
    estimate: Floats, se: Floats, dof: Floats, conf_level: float
) -> tuple[Floats, Floats]:
    """estimate ± t · se."""
    margin = se * t_multiplier(conf_level, dof)
    return estimate - margin, estimate + margin


def _are_whole(values: Floats) -> bool:
    return bool(np.isfinite(values).all() and (values == np.round(values)).all())
