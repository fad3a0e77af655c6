"""A statistic's variance by either method, and the cases in which the sample gives none."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pandas_survey.design.linearised import Linearised
from pandas_survey.design.replicate_totals import ONES, total_changes
from pandas_survey.errors import SurveyError, warn
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.reductions import totals_of
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.variance.generated import variance_on_replicates
from pandas_survey.variance.replicate_formula import (
    VarianceMethod,
    undefined_in_some,
    uses_replicates,
)
from pandas_survey.variance.result import Variance, blanked
from pandas_survey.variance.taylor import taylor, units_holding

MOST_COVARIED = 2_000


def variance_of(
    domains: Domains, statistic: Statistic, method: VarianceMethod | None, *, full: bool = False
) -> Variance:
    """The statistic's variance: NaN, with a warning, where the sample cannot give one."""
    check_covariance_size(len(statistic.estimate), full)
    source, design = domains.source, domains.design
    undefined = np.zeros(len(statistic.estimate), dtype=bool)
    if uses_replicates(design, method):
        deviations = statistic.deviations()
        undefined = undefined_in_some(deviations)
        found = variance_on_replicates(source, design, statistic.linear, deviations, full=full)
    else:
        found = taylor(source, design, statistic.linear, full=full)
    empty = np.isnan(statistic.estimate)
    single = np.zeros_like(empty)
    if not statistic.is_total:
        single = in_one_psu(domains, statistic, found, method) & ~empty
    return without_variance(found, statistic.labels, empty, single, undefined)


def check_covariance_size(count: int, wanted: bool) -> None:
    if wanted and count > MOST_COVARIED:
        raise SurveyError(
            f"The covariance of {count:,} estimates is past the limit of {MOST_COVARIED:,}. Keep "
            "the domains you will compare, with where=."
        )


def in_one_psu(
    domains: Domains, statistic: Statistic, found: Variance, method: VarianceMethod | None
) -> Mask:
    """Which estimates of a ratio's kind rest on one PSU, or on one variance PSU."""
    single, units = statistic.n == 1, found.units
    if statistic.single is not None:
        single |= statistic.single
    if uses_replicates(domains.design, method):
        units = units_holding(domains.source, domains.design, statistic.linear)
        still = ~(found.variance > (1e-6) ** 2 * statistic.simple_variance) & (statistic.n > 1)
        if still.any():
            single |= still & _moves_as_one(domains, statistic, still)
    return single if units is None else single | (units == 1)


def _moves_as_one(domains: Domains, statistic: Statistic, asked: Mask) -> Mask:
    """Whether all of an estimate's rows have the same factor in every replicate.

    Then no mean of theirs can vary, not even that of random numbers. This tells a domain that
    replicates cannot split from a variable that is simply constant.
    """
    linear, found = statistic.linear, np.zeros_like(asked)
    sets = int(linear.owner.max()) + 1
    pending = np.zeros(sets + 1, dtype=bool)
    pending[linear.rows_of[asked]] = True
    while pending.any():
        # Sets of rows from different domains cannot overlap, so one pass takes one of each.
        estimates = np.flatnonzero(asked & pending[linear.rows_of])
        first = np.unique(statistic.domain[estimates], return_index=True)[1]
        chosen = np.zeros(sets + 1, dtype=bool)
        chosen[linear.rows_of[estimates[first]]] = True
        fixed = _probe(domains, linear, chosen)
        found |= chosen[linear.rows_of] & fixed[linear.rows_of]
        pending &= ~chosen
    return found


def _probe(domains: Domains, linear: Linearised, chosen: Mask) -> Mask:
    def read(columns: Columns) -> tuple[Ints, Floats, Floats]:
        scores, codes = linear.scores(columns), np.full(len(columns), -1, dtype=np.int32)
        rows = np.repeat(np.arange(len(columns)), np.diff(scores.indptr))
        owner = linear.owner[scores.indices]
        codes[rows[chosen[owner]]] = owner[chosen[owner]]
        return codes, np.random.default_rng(len(columns)).random(len(columns)), ONES

    def reduce(columns: Columns) -> tuple[Floats, Floats]:
        (codes, y, x), weights = read(columns), domains.weights(columns)
        changes = total_changes(columns, domains.design.replicate_columns, weights, codes, zeros, y)
        return totals_of(codes, y, x, zeros, weights), changes

    zeros = np.zeros(len(chosen))
    (above, below, _, n, _, size), changes = domains.source.add(reduce)
    mean = above / np.where(below != 0, below, np.inf)
    moved = np.abs(changes[0] - mean[:, None] * changes[1]).max(axis=1)
    # Rows that no replicate touches were all taken with certainty, and truly have no variance.
    return (moved <= 1e-6 * size / np.sqrt(np.maximum(n, 1))) & changes[1].any(axis=1)


def without_variance(
    found: Variance, labels: pd.DataFrame, empty: Mask, single: Mask, undefined: Mask
) -> Variance:
    """Blank the variances that mean nothing, and say which."""
    if empty.any():
        warn(
            f"There is no estimate for {groups_named(labels, empty)}: no row has a value and a "
            "weight, or the denominator is 0."
        )
    if single.any():
        warn(
            f"The rows of {groups_named(labels, single)} lie in one PSU (or one variance PSU of "
            "the replicates), so the standard error cannot be estimated and is NaN. Merge the "
            "domain with another."
        )
    blank = empty | single
    for unknown in found.unknown:
        if (named := unknown.estimates & ~blank).any():
            warn(f"There is no standard error for {groups_named(labels, named)}: {unknown.reason}")
            blank = blank | named
    if (undefined := undefined & ~blank).any():
        warn(
            f"The estimate for {groups_named(labels, undefined)} is undefined in some replicates, "
            "as when its denominator is 0 there. They are left out, and the others scaled up to "
            "stand for them. brr(fay=0.5) keeps every row in every replicate."
        )
    covariance = found.covariance
    if covariance is not None:
        covariance = blanked(covariance, blank)
    return replace(found, variance=np.where(blank, np.nan, found.variance), covariance=covariance)
