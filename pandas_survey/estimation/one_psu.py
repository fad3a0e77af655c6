"""Finds the estimates whose rows lie in one PSU, where a variance of 0 would be false."""

import numpy as np

from pandas_survey.design.linearised import Linearised
from pandas_survey.design.replicate_totals import ONES, total_changes
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.reductions import DomainTotals, RatioRows, totals_of_rows
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.variance.result import Variance
from pandas_survey.variance.taylor import units_holding

_NEGLIGIBLE = 1e-6  # a standard error this small against that of a simple sample is rounding


def in_one_psu(
    domains: Domains, statistic: Statistic, variance: Variance, *, on_replicates: bool
) -> Mask:
    """Which estimates have no variance because they rest on one PSU, or on one variance PSU.

    A total is never among them: the PSUs without its rows count as zeros, so it still varies.
    """
    if statistic.is_total:
        return np.zeros(len(statistic.estimate), dtype=bool)
    is_single = statistic.n == 1
    if statistic.has_part_in_one_psu is not None:
        is_single |= statistic.has_part_in_one_psu
    psu_count = variance.units
    if on_replicates:
        psu_count = units_holding(domains.source, domains.design, statistic.linear)
        is_single |= _unsplit_by_replicates(domains, statistic, _suspects(statistic, variance))
    if psu_count is not None:
        is_single |= psu_count == 1
    if statistic.rescaled is not None and is_single.any():
        ignores_scale = np.isclose(statistic.rescaled(2), statistic.estimate, rtol=1e-9, atol=0)
        is_single &= ignores_scale
    return is_single


def _suspects(statistic: Statistic, variance: Variance) -> Mask:
    """The estimates worth a pass over the replicates: those not known to vary beyond rounding."""
    if statistic.simple_variance is None:
        return statistic.n > 1
    varies = variance.variance > _NEGLIGIBLE**2 * statistic.simple_variance
    return ~varies & (statistic.n > 1)


def _unsplit_by_replicates(domains: Domains, statistic: Statistic, suspects: Mask) -> Mask:
    """Which suspects' rows all have the same factor, in every replicate.

    Then no mean of theirs can vary, not even that of random numbers. This tells a domain that
    replicates cannot split from a variable that is simply constant.
    """
    linear = statistic.linear
    set_count = int(linear.owner.max()) + 2  # the spare set stands for the owner −1
    is_unsplit, pending = np.zeros_like(suspects), suspects.copy()
    while pending.any():
        # Sets of rows from different domains cannot overlap, so one pass takes one of each.
        estimates = np.flatnonzero(pending)
        if statistic.is_overall is not None:  # its rows are also the groups', so it goes apart
            is_overall = statistic.is_overall[estimates]
            estimates = estimates[is_overall == is_overall[0]]
        first_in_domain = np.unique(statistic.domain[estimates], return_index=True)[1]
        chosen = np.zeros(set_count, dtype=bool)
        chosen[linear.rows_of[estimates[first_in_domain]]] = True
        is_unsplit |= (chosen & _random_mean_is_fixed(domains, linear, chosen))[linear.rows_of]
        pending &= ~chosen[linear.rows_of]
    return is_unsplit & suspects


def _random_mean_is_fixed(domains: Domains, linear: Linearised, chosen: Mask) -> Mask:
    """For each chosen set of rows, whether replicates change its weight but not a random mean."""
    totals, changes = domains.source.add(_random_totals, domains, linear, chosen)
    numerator_changes, weight_changes = changes
    mean = divide_or_zero(totals.numerator, totals.weight)
    largest_shift = np.abs(numerator_changes - mean[:, None] * weight_changes).max(axis=1)
    rounding = _NEGLIGIBLE * totals.magnitude / np.sqrt(np.maximum(totals.n, 1))
    # Rows that no replicate touches were all taken with certainty, and truly have no variance.
    return (largest_shift <= rounding) & weight_changes.any(axis=1)


def _random_totals(
    columns: Columns, domains: Domains, linear: Linearised, chosen: Mask
) -> tuple[DomainTotals, Floats]:
    """The totals of random numbers over each chosen set of rows, and their replicates' changes."""
    scores = linear.scores(columns)
    row_of_entry = np.repeat(np.arange(len(columns)), np.diff(scores.indptr))
    set_of_entry = linear.owner[scores.indices]
    is_chosen = chosen[set_of_entry]
    codes = np.full(len(columns), -1, dtype=np.int32)
    codes[row_of_entry[is_chosen]] = set_of_entry[is_chosen]

    noise = np.random.default_rng(len(columns)).random(len(columns))
    weights, no_centre = domains.weights(columns), np.zeros(len(chosen))
    replicates = domains.design.replicate_columns
    changes = total_changes(columns, replicates, weights, codes, no_centre, noise)
    return totals_of_rows(RatioRows(codes, noise, ONES), weights, no_centre), changes
