"""Shares of categories by domain. A cell is one category in one domain."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.design.linearised import Linearised
from pandas_survey.design.replicate_totals import ONES
from pandas_survey.errors import SurveyError, shown
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.reductions import (
    DomainTotals,
    RatioRows,
    deviations_of,
    divide_by_replicate_totals,
    totals_of,
)
from pandas_survey.estimation.shared_pass import SharedPass
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.frame import values as frame_values
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import lookup
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name
from pandas_survey.kernels.codes import pair_up
from pandas_survey.kernels.sparse import from_slots
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse


@dataclass(frozen=True)
class _Axis:
    """The values of one column that get a row in the table."""

    name: Name
    values: pd.Series  # (values shown,)
    position: Ints  # (values in the frame,) each one's place among those shown, or −1


class Categories:
    """Every combination of the values that some columns take.

    A value that occurs only outside the domains is kept, for its share of 0 there, unless the
    where= query names its column, or `only_inside` is set. A boolean has both its values.
    """

    def __init__(self, domains: Domains, names: list[Name], *, only_inside: bool = False) -> None:
        self.domains, self.names = domains, names
        in_frame = [domains.source.labels([name]).iloc[:, 0] for name in names]
        row_counts = domains.source.add(self._count_rows_by_value)
        if not row_counts[0].any():
            raise SurveyError(
                f"{shown(tuple(names))} is missing in every row of the domain, so there are no "
                "shares to estimate. Check the column, and where=."
            )
        self._axes = [
            _axis(domains, name, values, observed=counts > 0, only_inside=only_inside)
            for name, values, counts in zip(names, in_frame, row_counts, strict=True)
        ]
        self.shape = tuple(len(axis.values) for axis in self._axes)
        self.count = int(np.prod(self.shape, dtype=float))
        require_memory(
            40.0 * self.count * len(domains),
            f"{len(domains):,} domains by {self.count:,} values of {shown(tuple(names))}",
            "Group the values into fewer categories.",
        )
        self._cache_key = object()

    def labels(self, axis: int) -> pd.Series:
        """One column's value in each cell."""
        position = np.unravel_index(np.arange(self.count), self.shape)[axis]
        in_each_domain = np.tile(position, len(self.domains))
        return self._axes[axis].values.iloc[in_each_domain].reset_index(drop=True)

    def cells(self, columns: Columns) -> Ints:
        """Each row's cell, domain · count + category, or −1."""
        return columns.once(self._cache_key, partial(self._find_cells, columns))

    def _find_cells(self, columns: Columns) -> Ints:
        cells = self.domains.codes(columns)
        for axis in self._axes:
            codes = lookup(axis.position.astype(np.int32), columns.key([axis.name]).codes)
            cells = pair_up(cells, codes, len(axis.values)).astype(np.int32)
        return cells

    def _count_rows_by_value(self, columns: Columns) -> list[Ints]:
        """For each column, the rows of each value that lie in a domain and have all columns."""
        keys = [columns.key([name]) for name in self.names]
        used = self.domains.codes(columns) >= 0
        for key in keys:
            used &= key.codes >= 0
        return [np.bincount(key.codes[used], minlength=len(key)) for key in keys]


def _axis(
    domains: Domains, name: Name, values: pd.Series, *, observed: Mask, only_inside: bool
) -> _Axis:
    if not only_inside and name not in domains.columns_in_where:
        if values.dtype.kind == "b":
            both = pd.Series([False, True], dtype=values.dtype, name=name)
            return _Axis(name, both, position=values.to_numpy(dtype=int))
        if domains.has_where:
            return _Axis(name, values, position=np.arange(len(values)))
    return _Axis(name, values[observed], position=np.where(observed, np.cumsum(observed) - 1, -1))


def share_statistic(
    categories: Categories,
    variable: Any,
    *,
    n_category: bool = False,
    shared: SharedPass | None = None,
) -> Statistic:
    """p = W_c/W: the weight of each cell over that of its domain."""
    domains, width = categories.domains, categories.count
    domain = np.arange(len(domains) * width) // width
    read, no_centre = partial(cell_rows, categories), np.zeros(len(domain))
    by_cell = totals_of(domains, read, no_centre)
    by_domain = by_cell.merged(width)
    divisor, n = by_domain.divisor()[domain], by_domain.n[domain]
    share = by_cell.weight / divisor
    with np.errstate(all="ignore"):
        simple_variance = share * (1 - share) / (n - 1)
    finish = partial(_share_deviations, share.reshape(-1, width), by_domain)
    return Statistic(
        labels=domains.labels_for(variable, repeats=width),
        domain=domain,
        estimate=np.where(np.isinf(divisor), np.nan, share),
        n=n,
        linear=_linearised_shares(categories, share, divisor),
        deviations=(shared or SharedPass(domains)).join(read, no_centre, finish),
        weight=by_domain.weight[domain],
        simple_variance=simple_variance,
        n_category=by_cell.n if n_category else None,
    )


def cell_count_statistic(categories: Categories, variable: Any, *, n_category: bool) -> Statistic:
    """W_c: the total, over all rows of its domain, of each cell's indicator."""
    shares = share_statistic(categories, variable, n_category=n_category)
    assert shares.weight is not None and shares.simple_variance is not None
    cell_count = len(shares.estimate)
    read, no_centre = partial(cell_rows, categories), np.zeros(cell_count)
    only_cells = sparse.csr_array(sparse.eye(*shares.linear.combine.shape))
    counts = totals_of(categories.domains, read, no_centre).weight
    return replace(
        shares,
        estimate=np.where(shares.n > 0, counts, np.nan),
        linear=replace(shares.linear, combine=only_cells),
        deviations=partial(deviations_of, categories.domains, read, no_centre, _count_deviations),
        simple_variance=shares.simple_variance * shares.weight**2,
        is_total=True,
    )


def _count_deviations(cell_changes: Floats, _same_changes: Floats) -> Floats:
    return cell_changes


def proportion_statistic(
    domains: Domains,
    name: Name,
    *,
    as_objects: bool = False,
    n_category: bool = False,
    shared: SharedPass | None = None,
) -> Statistic:
    """The shares of one column's values. As objects, several columns' values can be stacked."""
    categories = Categories(domains, [name])
    statistic = share_statistic(categories, name, n_category=n_category, shared=shared)
    values = categories.labels(0)
    labels = statistic.labels.assign(
        category=frame_values.as_objects(values) if as_objects else values
    )
    return replace(statistic, labels=labels)


def cell_rows(categories: Categories, columns: Columns) -> RatioRows:
    return RatioRows(categories.cells(columns), ONES, ONES)


def _linearised_shares(categories: Categories, share: Floats, divisor: Floats) -> Linearised:
    """(1[cell] − p · 1[domain])/W.

    The scores are just the two indicators, so a row has two entries however many cells there are.
    """
    cell_count, domain_count = len(share), len(categories.domains)
    cells = np.arange(cell_count)
    domain = cells // categories.count
    slopes = np.append(1 / divisor, -share / divisor)
    places = np.append(cells, cell_count + domain), np.tile(cells, 2)
    return Linearised(
        scores=partial(_indicators, categories),
        combine=sparse.csr_array((slopes, places), shape=(cell_count + domain_count, cell_count)),
        # A share uses all rows of its domain, and not only those of its cell.
        owner=np.append(np.full(cell_count, -1), np.arange(domain_count)),
        rows_of=domain,
    )


def _indicators(categories: Categories, columns: Columns) -> Sparse:
    """(rows, cells + domains), with a 1 for each used row's cell and a 1 for its domain."""
    domain_count = len(categories.domains)
    cell_count = domain_count * categories.count
    cell = categories.cells(columns)
    slots = np.stack([cell, np.where(cell < 0, -1, cell_count + cell // categories.count)])
    return from_slots(slots, np.ones(slots.shape), cell_count + domain_count)


def _share_deviations(
    share: Floats, by_domain: DomainTotals, cell_changes: Floats, _same_changes: Floats
) -> Floats:
    """p_r − p = (ΔW_c − p · ΔW)/(W + ΔW), for shares of the shape (domains, categories)."""
    numerators = cell_changes.reshape(*share.shape, -1)
    domain_changes = numerators.sum(axis=1, keepdims=True)
    numerators -= share[:, :, None] * domain_changes
    deviations = divide_by_replicate_totals(
        numerators,
        domain_changes,
        total=by_domain.weight[:, None],
        magnitude=by_domain.magnitude[:, None],
    )
    return deviations.reshape(share.size, -1)
