"""Shares below many limits at once, from the weights of the bins between the limits."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from pandas_survey.design.linearised import Linearised, Scores
from pandas_survey.design.replicate_totals import ONES
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.ratios import total_deviations
from pandas_survey.estimation.reductions import (
    DomainTotals,
    RatioRows,
    divide_by_replicate_totals,
    totals_of,
)
from pandas_survey.estimation.shared_pass import SharedPass
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.kernels.quantiles import cells_between
from pandas_survey.kernels.sparse import from_slots
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse

_MOST_IN_ONE_BLOCK = 128  # limits
_SMALL_BLOCK = 32


def is_worth_binning(domains: Domains, limit_count: int) -> bool:
    """Whether bins beat a pass for each limit."""
    block = blocks_of(domains, limit_count)[0].stop
    return block > 2 and len(domains) * block <= domains.source.rows_in_memory()


def blocks_of(domains: Domains, limit_count: int) -> list[slice]:
    """The limits that are binned together, so that memory is linear in their number.

    A block needs a table of limits² for each domain, and a score for each row. Blocks of
    √(rows in a domain) limits balance the two.
    """
    if limit_count <= _MOST_IN_ONE_BLOCK:
        return [slice(0, limit_count)]
    rows = domains.source.rows_in_memory() // max(len(domains), 1)
    return spans(limit_count, max(math.isqrt(rows), min(rows, _SMALL_BLOCK), 1))


def floats_for(domains: Domains, limit_count: int) -> float:
    """About how much memory one variable's limits take, with the copies that are made."""
    block = blocks_of(domains, limit_count)[0].stop
    rows = domains.source.rows_in_memory() if limit_count > _MOST_IN_ONE_BLOCK else 0
    return limit_count * (6.0 * len(domains) * block + 2.0 * rows / block)


@dataclass(frozen=True)
class Bins:
    """A cell is one bin in one domain. A bin holds its upper edge, and the last has none."""

    domains: Domains
    name: Name
    edges: Floats  # (domains, bins − 1) sorted
    last_bin: Ints  # (domains, limits) the last bin that is at or below each limit

    @classmethod
    def between(cls, domains: Domains, name: Name, limits: Floats) -> "Bins":
        """From (domains, limits) in any order. Nothing lies below a limit that is NaN."""
        limits = np.where(np.isnan(limits), -np.inf, limits)
        order = np.argsort(limits, axis=1)
        return cls(domains, name, np.take_along_axis(limits, order, 1), np.argsort(order, axis=1))

    @property
    def count(self) -> int:
        return self.edges.shape[1] + 1

    @property
    def is_below(self) -> Mask:
        """(domains, bins, limits): whether the bin lies at or below the limit."""
        return np.arange(self.count)[:, None] <= self.last_bin[:, None, :]

    def cells(self, columns: Columns) -> Ints:
        """Each row's cell, or −1."""
        return cells_between(columns.numbers(self.name), self.domains.codes(columns), self.edges)

    def rows(self, columns: Columns) -> RatioRows:
        return RatioRows(self.cells(columns), ONES, ONES)

    def indicators(self, columns: Columns) -> Sparse:
        """(rows, cells), with a 1 for each used row's cell."""
        slots = self.cells(columns)[None]
        return from_slots(slots, np.ones(slots.shape), len(self.domains) * self.count)


def by_domain_linearised(scores: Scores, slopes: Floats) -> Linearised:
    """For estimates that each combine their own domain's scores: (domains, scores, estimates)."""
    domain_count, width, count = slopes.shape
    starts = np.arange(domain_count + 1)
    return Linearised(
        scores=scores,
        combine=sparse.bsr_array((slopes, starts[:-1], starts)).tocsr(),
        owner=np.repeat(starts[:-1], width),
        rows_of=np.repeat(starts[:-1], count),
    )


def shares_below(bins: Bins, shared: SharedPass, **labels: Floats) -> Statistic:
    """F at each limit, which `labels` name. Its linearised variable is (1[y ≤ a] − F)/Σw."""
    domains, last_bin = bins.domains, bins.last_bin
    no_centre = np.zeros(len(domains) * bins.count)
    by_cell = totals_of(domains, bins.rows, no_centre)
    by_domain = by_cell.merged(bins.count)
    divisor = by_domain.divisor()[:, None]
    # Dividing by the last running sum makes F exactly 1 above the largest value.
    running = by_cell.weight.reshape(-1, bins.count).cumsum(axis=1)
    below = np.take_along_axis(running, last_bin, 1)
    share = below / np.where(np.isinf(divisor), np.inf, running[:, -1:])
    slopes = (bins.is_below - share[:, None, :]) / divisor[:, None]
    linear = by_domain_linearised(bins.indicators, slopes)
    domain = linear.rows_of
    with np.errstate(all="ignore"):
        simple_variance = share * (1 - share) / (by_domain.n[:, None] - 1)
    changes = shared.join(bins.rows, no_centre, total_deviations)
    tiled = {name: np.tile(values, len(domains)) for name, values in labels.items()}
    return Statistic(
        labels=domains.labels_for(bins.name, repeats=share.shape[1]).assign(**tiled),
        domain=domain,
        estimate=np.where(np.isinf(divisor), np.nan, share).ravel(),
        n=by_domain.n[domain],
        linear=linear,
        deviations=partial(_deviations, changes, last_bin, share, by_domain),
        weight=by_domain.weight[domain],
        simple_variance=simple_variance.ravel(),
    )


def _deviations(
    changes: Callable[[], Floats], last_bin: Ints, share: Floats, by_domain: DomainTotals
) -> Floats:
    """F_r − F = (ΔW_below − F · ΔW)/(W + ΔW), for shares of the shape (domains, points)."""
    by_cell = changes()
    running = by_cell.reshape(len(share), -1, by_cell.shape[1]).cumsum(axis=1)
    domain_changes = running[:, -1:]
    deviations = divide_by_replicate_totals(
        np.take_along_axis(running, last_bin[:, :, None], 1) - share[:, :, None] * domain_changes,
        domain_changes,
        total=by_domain.weight[:, None],
        magnitude=by_domain.magnitude[:, None],
    )
    return deviations.reshape(share.size, -1)
