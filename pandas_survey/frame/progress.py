"""A progress bar that appears only when work runs long, and only where someone watches."""

import sys
import time
from collections.abc import Iterable, Iterator, Sized
from typing import Any, Self, TypeVar

from pandas_survey.kernels.compile import seconds_compiling

Item = TypeVar("Item")

PATIENCE = 2.0  # seconds


def progress(items: Iterable[Item], what: str, total: int | None = None) -> Iterator[Item]:
    """Iterate over `items` with a bar on stderr. The variable TQDM_DISABLE=1 turns it off."""
    with Bar(what, len(items) if isinstance(items, Sized) else total) as bar:
        for item in items:
            yield item
            bar.update()


class Bar:
    """Counts steps, and shows once the work since `start` has taken `PATIENCE` seconds.

    Compiling does not count: it happens once, and says nothing of how long the rest will take.
    """

    def __init__(
        self, what: str, total: int | None, *, unit: str = "it", start: float | None = None
    ) -> None:
        self.start = time.time() if start is None else start
        self._options: dict[str, Any] = {"desc": what, "total": total, "unit": unit, "leave": False}
        self._is_watched, self._done = _is_watched(), 0
        self._shown: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._shown is not None:
            self._shown.close()

    @property
    def is_due(self) -> bool:
        """Whether the bar would now appear, unless the time went on compiling."""
        return self._is_watched and self._shown is None and time.time() - self.start >= PATIENCE

    def update(self, *, compiling_elsewhere: float = 0.0) -> None:
        """Count a step. `compiling_elsewhere` is the seconds that workers have spent on that."""
        self._done += 1
        if self._shown is not None:
            self._shown.update()
        elif self.is_due:
            compiling = max(seconds_compiling(self.start), compiling_elsewhere)
            if time.time() - self.start - compiling >= PATIENCE:
                from tqdm import tqdm

                self._shown = tqdm(initial=self._done, **self._options)


def _is_watched() -> bool:
    """Whether stderr is a terminal or a notebook's cell. A log would keep every redrawn bar."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel") or type(sys.stderr).__module__.startswith(("ipykernel", "marimo")):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no stderr, or it is closed
        return False
