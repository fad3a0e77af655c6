"""Totals under every replicate weight, with each column read once and where it lies."""

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.kernels.llvm import LANES
from pandas_survey.kernels.memory import aligned_zeros
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.totals import replicate_changes
from pandas_survey.kernels.types import Floats, Ints, Numbers

BatchTask = Callable[[list[int], tuple[Numbers, ...]], None]
ONES = np.zeros(0)  # as the numerator or denominator of a kernel
_EVERY_ROW = np.zeros(0, np.intp)


def total_changes(
    columns: Columns,
    names: Sequence[Name],
    weights: Floats,
    domains: Ints,
    centre: Floats,
    y: Floats = ONES,
    x: Floats = ONES,
) -> Floats:
    """How Σw(y − centre·x) and Σwx change in each replicate: (2, domains, replicates)."""
    changes = np.empty((2, len(names), len(centre)))
    rows = _rows_if_few(domains)

    def add_batch(batch: list[int], replicates: tuple[Numbers, ...]) -> None:
        lanes = aligned_zeros(len(centre), 2, LANES)
        padded = replicates + replicates[:1] * (LANES - len(batch))
        replicate_changes(
            rows, domains, y, x, centre, weights, padded, aligned_zeros(LANES, LANES), lanes
        )
        for span in spans(len(centre), 2048):  # transposed in pieces that stay in the cache
            changes[:, batch, span] = lanes[span, :, : len(batch)].transpose(1, 2, 0)

    in_batches(columns, names, add_batch)
    return changes.transpose(0, 2, 1)


def in_batches(columns: Columns, names: Sequence[Name], run: BatchTask) -> None:
    """`run(positions, arrays)` for up to LANES columns of one dtype at a time, in threads.

    Each column is read where it lies. Only those that need converting are copied, batch by batch.
    """
    task = functools.partial(_run_batch, columns, names, run)
    in_threads(task, batches_of(columns, names, LANES), work=len(columns) * len(names))


def batches_of(columns: Columns, names: Sequence[Name], size: int) -> list[list[int]]:
    """The positions of the columns, in batches of up to `size` that have one dtype."""
    by_dtype = defaultdict(list)
    for position, name in enumerate(names):
        by_dtype[columns.series(name).dtype].append(position)
    return [alike[span] for alike in by_dtype.values() for span in spans(len(alike), size)]


def of_one_dtype(arrays: list[Numbers]) -> tuple[Numbers, ...]:
    if len({array.dtype for array in arrays}) > 1:
        arrays = [array.astype(np.float64) for array in arrays]
    return tuple(arrays)


def _run_batch(columns: Columns, names: Sequence[Name], run: BatchTask, batch: list[int]) -> None:
    run(batch, of_one_dtype([columns.stored(names[position]) for position in batch]))


def _rows_if_few(domains: Ints) -> Ints:
    """The rows that lie in a domain, if a list of them is faster than a test of each."""
    is_inside = domains >= 0
    is_few = np.count_nonzero(is_inside) < 0.75 * len(domains)
    return np.flatnonzero(is_inside) if is_few else _EVERY_ROW
