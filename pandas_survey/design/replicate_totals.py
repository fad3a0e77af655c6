"""Totals under every replicate weight, with each column read once and where it lies."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.totals import LANES, replicate_changes
from pandas_survey.kernels.types import Floats, Ints, Numbers

ONES = np.zeros(0)  # as the numerator or denominator of a kernel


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

    def run(batch: list[int], arrays: tuple[Numbers, ...]) -> None:
        out = np.zeros((len(centre), 2, LANES))
        padded = arrays + arrays[:1] * (LANES - len(batch))
        replicate_changes(domains, y, x, centre, weights, padded, out)
        for span in spans(len(centre), 2048):  # transposed in pieces that stay in the cache
            found[:, batch, span] = out[span, :, : len(batch)].transpose(1, 2, 0)

    found = np.empty((2, len(names), len(centre)))
    in_batches(columns, names, run)
    return found.transpose(0, 2, 1)


def in_batches(
    columns: Columns, names: Sequence[Name], run: Callable[[list[int], tuple[Numbers, ...]], None]
) -> None:
    """`run(positions, arrays)` for up to LANES columns of one dtype at a time, in threads.

    Each column is read where it lies. Only those that need converting are copied, batch by batch.
    """
    by_dtype = defaultdict(list)
    for r, name in enumerate(names):
        by_dtype[columns.series(name).dtype].append(r)

    def read(batch: list[int]) -> None:
        arrays = [columns.stored(names[r]) for r in batch]
        if len({array.dtype for array in arrays}) > 1:
            arrays = [array.astype(np.float64) for array in arrays]
        run(batch, tuple(arrays))

    batches = [same[span] for same in by_dtype.values() for span in spans(len(same), LANES)]
    in_threads(read, batches, work=len(columns) * len(names))
