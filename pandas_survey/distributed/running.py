"""Computes one pass over the partitions, with a progress bar once the verb has run long."""

import time
from typing import Any

import dask
from dask.callbacks import Callback

from pandas_survey.distributed.part import add_all
from pandas_survey.frame.progress import Bar
from pandas_survey.kernels.compile import seconds_compiling

_FAN_IN = 8  # totals that one task adds up


class Passes:
    """The passes of one call of a verb."""

    def __init__(self) -> None:
        self._count = 0
        self._start = time.time()

    def sum_of(self, totals: list[Any]) -> Any:
        """Compute the partitions' delayed totals, and add them up."""
        self._count += 1
        title = f"Dask pass {self._count}"
        client = getattr(dask.base.get_scheduler(), "__self__", None)
        with Bar(title, len(totals), unit="partition", start=self._start) as bar:
            if hasattr(client, "scheduler_info"):
                return _on_cluster(client, totals, bar)
            with _Ticks({total.key for total in totals}, bar):
                return _tree_sum(totals).compute()


class _Ticks(Callback):  # type: ignore[misc]
    """Moves the bar when a local scheduler finishes one of these tasks."""

    def __init__(self, keys: set[Any], bar: Bar) -> None:
        super().__init__()
        self._keys, self._bar = keys, bar

    def _posttask(self, key: Any, *state: Any) -> None:
        if key in self._keys:
            self._bar.update()


def _on_cluster(client: Any, totals: list[Any], bar: Bar) -> Any:
    """Watches a receipt for each total, since a future of the total would keep it in memory."""
    from dask.distributed import as_completed

    receipts = [dask.delayed(_receipt, pure=False)(total, bar.start) for total in totals]
    whole, *futures = client.compute([_tree_sum(totals), *receipts])
    compiling = 0.0
    for future in as_completed(futures, loop=client.loop):
        if future.status != "finished":
            break
        if bar.is_due:
            compiling = max(compiling, future.result())
        bar.update(compiling_elsewhere=compiling)
    return whole.result()


def _receipt(total: Any, start: float) -> float:
    """The seconds that this worker has spent compiling since the verb's start."""
    return seconds_compiling(start)


def _tree_sum(totals: list[Any]) -> Any:
    """The delayed sum of delayed totals, a few at a time, so that no worker holds them all."""
    while len(totals) > 1:
        batches = [totals[start : start + _FAN_IN] for start in range(0, len(totals), _FAN_IN)]
        totals = [dask.delayed(add_all, pure=False)(*batch) for batch in batches]
    return totals[0]
