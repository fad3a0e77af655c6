"""Marks the estimates that are too imprecise to publish."""

import itertools
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_count, check_option, check_positive, listed
from pandas_survey.estimation.effective_size import effective_sizes, lies_outside_0_and_1
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.variance.intervals import proportion_interval

FlagRule = Literal["nchs", "cv"]
_USE_CV = "NCHS's standards are for proportions. For other estimates, use rule='cv'."


@dataclass(frozen=True)
class _Finding:
    """One criterion of a rule. A row gets the first finding that marks it."""

    flag: str
    reason: str
    rows: Mask


def flag(
    columns: Columns, rule: FlagRule, *, min_n: int | None, max_cv: float | None
) -> pd.DataFrame:
    """The table with the columns `flag` and `flag_reason`."""
    check_option("rule", rule, get_args(FlagRule))
    table = columns.frame
    if "estimate" not in table.columns:
        raise SurveyError(
            "flag() works on a table of estimates, and this frame has no column 'estimate'. "
            "Estimate first, as in df.survey.proportion('y').survey.flag()."
        )
    if taken := [name for name in ("flag", "flag_reason") if name in table.columns]:
        raise SurveyError(f"The table already has {listed(taken)}. Rename or drop that first.")
    if rule == "cv":
        findings = _cv_findings(
            columns, min_n=30 if min_n is None else min_n, max_cv=0.3 if max_cv is None else max_cv
        )
    elif min_n is None and max_cv is None:
        findings = _nchs_findings(columns)
    else:
        raise SurveyError("NCHS's thresholds are fixed. Pass rule='cv' with min_n= and max_cv=.")
    marked = [finding.rows for finding in findings]
    return table.assign(
        flag=np.select(marked, [finding.flag for finding in findings], "present"),
        flag_reason=np.select(marked, [finding.reason for finding in findings], ""),
    )


def _nchs_findings(columns: Columns) -> list[_Finding]:
    """Parker et al. (2017), Vital and Health Statistics 2(175), on the 95% Korn–Graubard limits."""
    if "pvalue" in columns.frame.columns:
        raise SurveyError(f"A table with 'pvalue' holds differences or coefficients. {_USE_CV}")
    keys = list(itertools.takewhile("estimate".__ne__, columns.frame.columns))
    if keys[-2:] in (["variable", "other"], ["variable", "q"]):
        raise SurveyError(f"The table holds correlations, quantiles or a Lorenz curve. {_USE_CV}")
    estimate = columns.numbers("estimate")
    columns.refuse("estimate", lies_outside_0_and_1(estimate), "is outside 0 to 1", _USE_CV)
    se, n, dof = columns.numbers("se"), columns.numbers("n"), _dof(columns)
    is_edge = np.abs(estimate - 0.5) > 0.5 - 1e-12
    p = np.where(is_edge, np.round(estimate), estimate)
    size = np.where(is_edge, n, effective_sizes(columns))
    low, high = proportion_interval("korn_graubard", p, se, dof, n, 0.95, effective_size=size)
    width = high - low
    is_wide = width > 0.05
    return [
        _Finding("suppress", "n below 30", n < 30),
        _Finding("suppress", "no interval", np.isnan(width)),
        _Finding("suppress", "effective n below 30", size < 30),
        _Finding("suppress", "interval 0.30 or wider", width >= 0.30),
        _Finding("suppress", "interval over 130% of estimate", is_wide & (width > 1.3 * p)),
        _Finding("review", "estimate is 0 or 1", is_edge),
        _Finding("review", "dof below 8", dof < 8),
        _Finding("footnote", "complement is unreliable", is_wide & (width > 1.3 * (1 - p))),
    ]


def _dof(columns: Columns) -> Floats:
    """The one column that may be infinite."""
    series = columns.series("dof")
    return series.to_numpy() if series.dtype == float else columns.numbers("dof")


def _cv_findings(columns: Columns, *, min_n: int, max_cv: float) -> list[_Finding]:
    check_count("min_n", min_n, 0)
    check_positive("max_cv", max_cv)
    if max_cv > 1:
        raise SurveyError(
            f"max_cv={max_cv:g} must be a fraction of at most 1. For {max_cv:g}%, write "
            f"max_cv={max_cv / 100:g}."
        )
    if min_n and "n" not in columns.frame.columns:
        raise SurveyError("The table has no column 'n'. Pass min_n=0 to judge by the CV alone.")
    estimate = columns.numbers("estimate")
    cv = columns.numbers("se") / np.where(estimate != 0, np.abs(estimate), np.nan)
    is_small = ~(columns.numbers("n") >= min_n) if min_n else np.zeros(len(cv), dtype=bool)
    return [
        _Finding("suppress", f"n below {min_n}", is_small),
        _Finding("suppress", "no cv", np.isnan(cv)),
        _Finding("suppress", f"cv above {max_cv:g}", cv > max_cv),
    ]
