"""Shares of categories by domain."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.design.linearised import Linearised
from pandas_survey.design.replicate_totals import ONES
from pandas_survey.errors import SurveyError, shown
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.ratios import labelled, over_replicate_totals
from pandas_survey.estimation.reductions import deviations_of, totals_of
from pandas_survey.estimation.statistic import ROUNDING, Statistic
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import lookup
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name
from pandas_survey.kernels.codes import pair_up
from pandas_survey.kernels.sparse import from_slots
from pandas_survey.kernels.types import Floats, Ints, Sparse


class Categories:
    """Every combination of the values that some columns take.

    A value that occurs only outside the domains is kept, for its share of 0 there, unless the
    where= query names its column, or `only_inside` is set. A boolean has both its values.
    """

    def __init__(self, domains: Domains, names: list[Name], *, only_inside: bool = False) -> None:
        self.domains, self.names = domains, names
        known = [domains.source.labels([name]).iloc[:, 0] for name in names]
        observed = [rows > 0 for rows in domains.source.add(self._rows_by_value)]
        if not observed[0].any():
            raise SurveyError(f"{shown(tuple(names))} is missing in every row of the domain.")
        self.positions, self.values = [], []
        for name, values, kept in zip(names, known, observed, strict=True):
            is_selected = only_inside or name in domains.columns_in_where
            if not is_selected and domains.has_where:
                kept = np.ones_like(kept)
            if not is_selected and values.dtype.kind == "b":
                self.positions.append(values.to_numpy(dtype=int))
                self.values.append(pd.Series([False, True], dtype=values.dtype, name=name))
            else:
                self.positions.append(np.where(kept, np.cumsum(kept) - 1, -1))
                self.values.append(values[kept])
        self.shape = tuple(map(len, self.values))
        self.count = int(np.prod(self.shape, dtype=float))
        require_memory(
            40.0 * self.count * len(domains),
            f"{len(domains):,} domains by {self.count:,} values of {shown(tuple(names))}",
            "Group the values into fewer categories.",
        )
        self._token = object()

    def labels(self, axis: int) -> Any:
        """One column's value in each cell of each domain."""
        position = np.unravel_index(np.arange(self.count), self.shape)[axis]
        return self.values[axis].iloc[np.tile(position, len(self.domains))].reset_index(drop=True)

    def cells(self, columns: Columns) -> Ints:
        """Each row's domain · count + category, or −1."""

        def compute() -> Ints:
            cells = self.domains.codes(columns)
            for name, position, size in zip(self.names, self.positions, self.shape, strict=True):
                codes = lookup(position.astype(np.int32), columns.key([name]).codes)
                cells = pair_up(cells, codes, size).astype(np.int32)
            return cells

        return columns.once(self._token, compute)

    def _rows_by_value(self, columns: Columns) -> list[Ints]:
        keys = [columns.key([name]) for name in self.names]
        used = self.domains.codes(columns) >= 0
        for key in keys:
            used &= key.codes >= 0
        return [np.bincount(key.codes[used], minlength=len(key)) for key in keys]


def share_statistic(categories: Categories, variable: Any) -> Statistic:
    """p = W_c/W, with the linearised variable (1[c] − p)/W kept as two entries a row."""
    domains, width = categories.domains, categories.count
    count = len(domains)
    cells, zeros = np.arange(count * width), np.zeros(count * width)
    domain = cells // width

    def read(columns: Columns) -> tuple[Ints, Floats, Floats]:
        return categories.cells(columns), ONES, ONES

    sums = domains.source.add(lambda c: totals_of(*read(c), zeros, domains.weights(c)))
    _, _, weight, n, _, size = sums.reshape(6, count, width).sum(axis=2)
    divisor = np.where(np.abs(weight) > ROUNDING * size, weight, np.inf)[domain]
    share = sums[2] / divisor

    def scores(columns: Columns) -> Sparse:
        cell = categories.cells(columns)
        slots = np.stack([cell, np.where(cell < 0, -1, len(cells) + cell // width)])
        return from_slots(slots, np.ones(slots.shape), len(cells) + count)

    def deviations(of_cells: Floats, _: Floats) -> Floats:
        moved = of_cells.reshape(count, width, -1)
        changes = moved.sum(axis=1, keepdims=True)
        moved -= share.reshape(count, width, 1) * changes
        found = over_replicate_totals(moved, changes, weight[:, None], size[:, None])
        return found.reshape(len(cells), -1)

    entries = np.append(1 / divisor, -share / divisor)
    places = np.append(cells, len(cells) + domain), np.tile(cells, 2)
    combine = sparse.csr_array((entries, places), shape=(len(cells) + count, len(cells)))
    with np.errstate(all="ignore"):
        simple_variance = share * (1 - share) / (n[domain] - 1)
    return Statistic(
        labelled(domains, variable, width),
        domain,
        np.where(np.isinf(divisor), np.nan, share),
        n[domain],
        weight[domain],
        simple_variance,
        Linearised(scores, combine, np.append(np.full(len(cells), -1), np.arange(count)), domain),
        lambda: deviations_of(domains, zeros, read, deviations),
    )


def proportion_statistic(domains: Domains, name: Name, *, plain: bool = False) -> Statistic:
    """With `plain`, categories are objects, so that those of several columns can be stacked."""
    categories = Categories(domains, [name])
    statistic = share_statistic(categories, name)
    values: pd.Series = categories.labels(0)
    labels = statistic.labels.assign(category=values.astype(object) if plain else values)
    return replace(statistic, labels=labels)
