"""The package's one error, its one warning, and the wording they share."""

import difflib
import inspect
import numbers
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_PACKAGE = os.path.dirname(__file__) + os.sep
_collected: ContextVar[set[str] | None] = ContextVar("collected", default=None)


class SurveyError(ValueError):
    """A deliberate refusal. The message names the column, the cause and the fix."""


class SurveyWarning(UserWarning):
    """A result was returned, but it needs the reader's attention."""


@contextmanager
def collected_warnings() -> Iterator[set[str]]:
    """Gather this thread's warnings and issue none: a Dask worker's would never be seen."""
    messages: set[str] = set()
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Issue a SurveyWarning that points at the caller's own line."""
    if (messages := _collected.get()) is not None:
        messages.add(message)
        return
    level, caller = 1, inspect.currentframe()
    while caller is not None and caller.f_code.co_filename.startswith(_PACKAGE):
        level, caller = level + 1, caller.f_back
    warnings.warn(message, SurveyWarning, stacklevel=level)


def shown(value: Any) -> str:
    """A value as a user would type it: 3, not np.int64(3)."""
    if isinstance(value, tuple):
        return shown(value[0]) if len(value) == 1 else f"({', '.join(map(shown, value))})"
    if getattr(value, "ndim", 0) > 0:
        return f"<{type(value).__name__}>"
    is_numpy_scalar = type(value).__module__ == "numpy" and getattr(value, "ndim", None) == 0
    return repr(value.item() if is_numpy_scalar else value)


def listed(values: Iterable[Any], most: int = 5, total: int | None = None) -> str:
    """The first few values, and how many more there are."""
    values = list(values)
    rest = (len(values) if total is None else total) - most
    return ", ".join(map(shown, values[:most])) + (f" and {rest:,} more" if rest > 0 else "")


def did_you_mean(name: Any, known: Iterable[Any]) -> str:
    """A sentence that offers the closest known names, or else the first few."""
    known = list(known)
    folded = {str(option).casefold(): option for option in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=3)
    if close:
        return f"Did you mean {' or '.join(shown(folded[match]) for match in close)}?"
    return f"Choose from {listed(known, 10)}." if known else "There are none."


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    """Refuse a value that is not among an argument's options."""
    if not isinstance(value, str | None) or value not in options:
        raise SurveyError(f"{name}={shown(value)} is not known. Use one of {listed(options, 12)}.")


def check_fraction(name: str, value: Any, *, zero: bool = False) -> None:
    """Refuse anything but a number in (0, 1), or in [0, 1) with `zero`."""
    if not is_real(value) or not (0 < float(value) < 1 or (zero and value == 0)):
        low = "at least 0" if zero else "above 0"
        raise SurveyError(f"{name}={shown(value)} must be a number {low} and below 1.")


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise SurveyError(f"{name}={shown(value)} must be a whole number of at least {least}.")


def check_positive(name: str, value: Any) -> None:
    """Refuse anything but a finite number above 0."""
    if not is_real(value) or not 0 < float(value) < float("inf"):
        raise SurveyError(f"{name}={shown(value)} must be a finite number above 0.")


def check_flag(name: str, value: Any) -> None:
    """Refuse anything but True or False, which may be written 1, 0 or None."""
    is_scalar = isinstance(value, numbers.Integral) or type(value).__name__ in ("bool", "bool_")
    if value is not None and not (is_scalar and value in (0, 1)):
        raise SurveyError(f"{name}={shown(value)} must be True or False.")


def check_seed(seed: Any) -> None:
    """Refuse anything but None or a whole number from 0 up."""
    if seed is not None:
        check_count("seed", seed, 0)


def is_real(value: Any) -> bool:
    """Whether an option is a number. True is not: `upper=True` does not ask for a limit of 1."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
