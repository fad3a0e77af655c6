"""The distribution function by domain, from the weights of the bins between its points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.design.linearised import Linearised
from pandas_survey.design.replicate_totals import ONES
from pandas_survey.errors import SurveyError, check_option, shown
from pandas_survey.estimation.domains import Domains, refuse_reserved
from pandas_survey.estimation.ratios import total_deviations
from pandas_survey.estimation.reductions import (
    DomainTotals,
    RatioRows,
    divide_by_replicate_totals,
    totals_of,
)
from pandas_survey.estimation.request import Request, variables_of
from pandas_survey.estimation.shared_pass import SharedPass
from pandas_survey.estimation.statistic import Statistic, stacked
from pandas_survey.estimation.tabulator import Tabulator
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name, Names
from pandas_survey.frame.source import Source
from pandas_survey.kernels.sparse import from_slots
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.variance.intervals import ProportionInterval


def cdf(
    source: Source, names: Names, at: Any, request: Request, *, ci: ProportionInterval
) -> pd.DataFrame:
    """Σw·1[y ≤ a]/Σw of each column, at each point a."""
    check_option("ci", ci, get_args(ProportionInterval))
    points = _checked_points(at)
    tabulator = Tabulator(source, request)
    domains, variables = tabulator.domains, variables_of(names, source.frame)
    refuse_reserved(domains.by, reserved=("at",))
    require_memory(
        8.0 * len(variables) * len(domains) * (len(points) + 1) ** 2,
        f"{len(domains):,} domains at {len(points):,} points",
        "Give fewer points in at=.",
    )
    return tabulator.tabulate(partial(_distributions, variables, points), ci=ci)


def _distributions(variables: list[Name], points: Floats, domains: Domains) -> Statistic:
    edges, shared = np.sort(points), SharedPass(domains)
    bins = [_Bins(domains, name, edges) for name in variables]
    return stacked([_shares_below(each, points, shared) for each in bins])


def _checked_points(at: Any) -> Floats:
    message = f"at={shown(at)} must be one or more different numbers, such as [10, 20]."
    try:
        points = np.atleast_1d(np.asarray(at))
    except ValueError:
        raise SurveyError(message) from None
    if points.dtype.kind not in "iuf" or points.ndim != 1 or not len(points):
        raise SurveyError(message)
    if np.isnan(points).any() or len(np.unique(points)) < len(points):
        raise SurveyError(message)
    return points.astype(float)


@dataclass(frozen=True)
class _Bins:
    """A cell is one bin in one domain. A bin holds its upper edge, and the last has none."""

    domains: Domains
    name: Name
    edges: Floats  # (bins − 1,) sorted

    @property
    def count(self) -> int:
        return len(self.edges) + 1

    def rows(self, columns: Columns) -> RatioRows:
        codes, values = self.domains.codes(columns), columns.numbers(self.name)
        cells = codes * self.count + np.searchsorted(self.edges, values)
        cells[(codes < 0) | np.isnan(values)] = -1
        return RatioRows(cells.astype(np.int32), ONES, ONES)

    def indicators(self, columns: Columns) -> Sparse:
        """(rows, cells), with a 1 for each used row's cell."""
        slots = self.rows(columns).codes[None]
        return from_slots(slots, np.ones(slots.shape), len(self.domains) * self.count)


def _shares_below(bins: _Bins, points: Floats, shared: SharedPass) -> Statistic:
    """F at each point, in the order given. Its linearised variable is (1[y ≤ a] − F)/Σw."""
    domains = bins.domains
    no_centre = np.zeros(len(domains) * bins.count)
    by_cell = totals_of(domains, bins.rows, no_centre)
    by_domain = by_cell.merged(bins.count)
    divisor = by_domain.divisor()[:, None]
    # Dividing by the last running sum makes F exactly 1 above the largest value.
    running = by_cell.weight.reshape(-1, bins.count).cumsum(axis=1)
    last_bin = np.searchsorted(bins.edges, points)
    share = running[:, last_bin] / np.where(np.isinf(divisor), np.inf, running[:, -1:])
    is_below = np.arange(bins.count)[:, None] <= last_bin  # (bins, points)
    slopes = (is_below - share[:, None, :]) / divisor[:, None]  # (domains, bins, points)
    each_domain = np.arange(len(domains) + 1)
    domain = np.repeat(each_domain[:-1], len(points))
    with np.errstate(all="ignore"):
        simple_variance = share * (1 - share) / (by_domain.n[:, None] - 1)
    changes = shared.join(bins.rows, no_centre, total_deviations)
    labels = domains.labels_for(bins.name, repeats=len(points))
    return Statistic(
        labels=labels.assign(at=np.tile(points, len(domains))),
        domain=domain,
        estimate=np.where(np.isinf(divisor), np.nan, share).ravel(),
        n=by_domain.n[domain],
        linear=Linearised(
            scores=bins.indicators,
            combine=sparse.bsr_array((slopes, each_domain[:-1], each_domain)).tocsr(),
            owner=np.repeat(each_domain[:-1], bins.count),
            rows_of=domain,
        ),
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
        running[:, last_bin] - share[:, :, None] * domain_changes,
        domain_changes,
        total=by_domain.weight[:, None],
        magnitude=by_domain.magnitude[:, None],
    )
    return deviations.reshape(share.size, -1)
