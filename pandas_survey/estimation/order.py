"""One variable in order within each domain, ready to give quantiles under any weights."""

from functools import partial
from itertools import pairwise

import numpy as np

from pandas_survey.kernels.codes import rows_by_group
from pandas_survey.kernels.llvm import LANES
from pandas_survey.kernels.memory import aligned_zeros
from pandas_survey.kernels.quantiles import (
    bins_of_rows,
    cut_into_bins,
    negative_totals,
    quantiles,
    ties,
)
from pandas_survey.kernels.threads import in_threads
from pandas_survey.kernels.totals import bin_totals
from pandas_survey.kernels.types import Floats, Ints, Numbers

_SORTED_AT_ONCE = 16_384  # rows of small domains


class SortedVariable:
    """A variable sorted once, and cut into bins, so that new weights need only the bins' totals."""

    def __init__(self, values: Floats, codes: Ints, domain_count: int) -> None:
        codes = np.where(np.isnan(values), np.int32(-1), codes)  # (rows,) domain, or −1
        rows, starts = rows_by_group(codes, domain_count)
        sorted_values = sort_within_domains(values, rows, starts)
        # Bins of about √n rows balance the table of totals against the rows looked up in one.
        bin_size = int(4 * np.sqrt(len(rows) / domain_count)) + 8
        bin_edges, first_bins = cut_into_bins(sorted_values, starts, bin_size)
        self._kernel_input = sorted_values, rows, bin_edges, first_bins
        self._bin_count = len(bin_edges) - 1
        self._bin_of_row = np.full(len(values), -1, dtype=np.int32)
        bins_of_rows(rows, bin_edges, self._bin_of_row)
        self._first: tuple[Numbers, tuple[Floats, bool]] | None = None

    def ties(self, weights: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The number and the weight of the weighted rows at these values, (domains, levels)."""
        return ties(self._kernel_input, weights, values)

    def quantiles(self, weight_columns: tuple[Numbers, ...], levels: Floats) -> Floats:
        """(weights, domains, levels), for up to LANES columns of weights of one dtype."""
        count = len(weight_columns)
        bin_weights, has_negative = self._bin_totals(weight_columns)
        by_column = []
        for lane, weights in enumerate(weight_columns):
            negative_weights = np.zeros(self._bin_count)
            if has_negative:
                negative_totals(self._bin_of_row, weights, negative_weights)
            totals = bin_weights[:, lane]
            by_column.append(
                quantiles(self._kernel_input, weights, totals, negative_weights, levels)
            )
        # A weight that is missing must not pass for a domain with no weight, whose answer is NaN.
        is_complete = np.isfinite(bin_weights.sum(axis=0))[:count]
        return np.where(is_complete[:, None, None], by_column, np.inf)

    def _bin_totals(self, weight_columns: tuple[Numbers, ...]) -> tuple[Floats, bool]:
        """(bins, LANES), and whether a weight is negative. The first single column's are kept."""
        if len(weight_columns) == 1 and self._first and self._first[0] is weight_columns[0]:
            return self._first[1]
        padded = weight_columns + weight_columns[:1] * (LANES - len(weight_columns))
        bin_weights = aligned_zeros(self._bin_count, LANES)
        totals = (
            bin_weights,
            bin_totals(self._bin_of_row, padded, aligned_zeros(LANES, LANES), bin_weights),
        )
        if len(weight_columns) == 1 and self._first is None:
            self._first = weight_columns[0], totals
        return totals


def sort_within_domains(values: Floats, rows: Ints, starts: Ints) -> Floats:
    """Sort `rows` in place by value within each domain, and return their values.

    Domain d is rows[starts[d]:starts[d + 1]]. Small domains are sorted together, to save calls.
    """
    cuts = np.unique([0, *np.flatnonzero(np.diff(starts // _SORTED_AT_ONCE)) + 1, len(starts) - 1])
    pieces = [starts[first : last + 1] for first, last in pairwise(cuts)]
    sorted_values = np.empty(len(rows))
    in_threads(partial(_sort_piece, values, rows, sorted_values), pieces, work=10 * len(rows))
    return sorted_values


def _ascending_order(values: Floats) -> Ints:
    """`argsort`, by the much faster `sort` of keys that end in each value's position."""
    last_bits = (1 << len(values).bit_length()) - 1
    keys = values.view(np.int64) >> 63  # whole numbers in the order of the floats
    keys &= np.iinfo(np.int64).max
    keys ^= values.view(np.int64)
    keys &= ~last_bits
    keys |= np.arange(len(values))
    keys.sort()
    keys &= last_bits
    ordered = values[keys]
    if (ordered[1:] < ordered[:-1]).any():  # some differ only in the bits that were given up
        return keys[np.argsort(ordered, kind="stable")]
    return keys


def _sort_piece(values: Floats, rows: Ints, sorted_values: Floats, starts: Ints) -> None:
    """Sort the neighbouring domains that `starts` bounds: by value, then stably by domain."""
    piece, domain_count = slice(starts[0], starts[-1]), len(starts) - 1
    unsorted = values[rows[piece]]
    order = _ascending_order(unsorted)
    if domain_count > 1:
        domain = np.repeat(np.arange(domain_count, dtype=np.int32), np.diff(starts))
        order = order[rows_by_group(domain[order], domain_count)[0]]
    sorted_values[piece] = unsorted[order]
    rows[piece] = rows[piece][order]
