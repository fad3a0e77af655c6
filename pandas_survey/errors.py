"""The package's error, its warning, and the wording they share."""

import difflib
import inspect
import numbers
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from pandas_survey.guesses.values import value_advice

_PACKAGE = os.path.dirname(__file__) + os.sep
_collected: ContextVar[set[str] | None] = ContextVar("collected", default=None)


class SurveyError(ValueError):
    """A deliberate refusal. The message names the column, the cause and the fix.

    It is a ValueError. Where a verb is called with arguments that it does not take, the error is a
    TypeError as well.

    Examples
    --------
    >>> from pandas_survey import SurveyError, datasets
    >>> try:
    ...     datasets.schools("stratified").survey.design(weights="pw")
    ... except SurveyError as error:
    ...     print(error)
    design() has no argument weights=. Write weight='column'.
    """


class CallError(SurveyError, TypeError):
    """Arguments that do not fit a verb's signature, for which Python would raise a TypeError."""


class SurveyWarning(UserWarning):
    """A result was returned, but it needs the reader's attention.

    Examples
    --------
    A job that nobody watches can stop at the first such warning:

    >>> import warnings
    >>> from pandas_survey import SurveyWarning, datasets
    >>> schools = datasets.schools("cluster").survey.design("pw", psu="dnum")
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SurveyWarning)
    ...     try:
    ...         schools.survey.mean("api00", where="dnum == 637")  # a domain in one PSU
    ...     except SurveyWarning:
    ...         print("stopped")
    stopped
    """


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
    if isinstance(ndim := getattr(value, "ndim", 0), int) and ndim > 0:  # pd.col has any attribute
        return f"<{type(value).__name__}>"
    is_numpy_scalar = type(value).__module__ == "numpy" and getattr(value, "ndim", None) == 0
    return repr(value.item() if is_numpy_scalar else value)


def listed(values: Iterable[Any], most: int = 5, total: int | None = None) -> str:
    """The first few values, and how many more there are."""
    values = list(values)
    n_unlisted = (len(values) if total is None else total) - most
    text = ", ".join(map(shown, values[:most]))
    return f"{text} and {n_unlisted:,} more" if n_unlisted > 0 else text


def counted(count: int, noun: str) -> str:
    """A count with its noun, whose plural must be regular: "1 row", "1,200 rows"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def close_matches(name: Any, known: Iterable[Any]) -> list[Any]:
    """Up to three known names that `name` may be a misspelling of, the likeliest first."""
    by_spelling = {str(option).casefold(): option for option in known}
    spellings = difflib.get_close_matches(str(name).casefold(), by_spelling, n=3)
    return [by_spelling[spelling] for spelling in spellings]


def did_you_mean(name: Any, known: Iterable[Any]) -> str:
    """A sentence that offers the closest known names, or else the first few."""
    known = list(known)
    if similar := close_matches(name, known):
        return f"Did you mean {' or '.join(map(shown, similar))}?"
    return f"Choose from {listed(known, 10)}." if known else "There are none."


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    """Refuse a value that is not among an argument's options, and give our spelling if we know it.

    Words of context may come before the argument's name, as in "With x_variance=, method".
    """
    if isinstance(value, str | None) and value in options:
        return
    problem = f"{name}={shown(value)} is not known."
    choices = listed(options, 12)
    if isinstance(value, str):
        if advice := value_advice(name.split()[-1], value, options):
            raise SurveyError(f"{problem} {advice} The choices are {choices}.")
        if similar := close_matches(value, [word for word in options if isinstance(word, str)]):
            raise SurveyError(f"{problem} Did you mean {similar[0]!r}? Use one of {choices}.")
    raise SurveyError(f"{problem} Use one of {choices}.")


def check_fraction(name: str, value: Any, *, zero: bool = False) -> None:
    """Refuse anything but a number in (0, 1), or in [0, 1) with `zero`."""
    if not is_real(value) or not (0 < float(value) < 1 or (zero and value == 0)):
        lower_limit = "at least 0" if zero else "above 0"
        raise SurveyError(f"{name}={shown(value)} must be a number {lower_limit} and below 1.")


def check_alpha(alpha: Any) -> None:
    """Refuse an `alpha` outside (0, 1), and warn of one that looks like a confidence level."""
    check_fraction("alpha", alpha)
    if (tails := float(alpha)) > 0.5:
        warn(
            f"alpha={tails:g} gives a {100 * (1 - tails):g}% interval, since alpha is 1 less the "
            f"level. For a {100 * tails:g}% interval, write alpha={1 - tails:g}."
        )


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


def check_test_dof(dof: Any) -> None:
    """Refuse a model's `dof` unless it is None, above 0, or infinite."""
    if dof is not None and not (is_real(dof) and dof == float("inf")):
        check_positive("dof", dof)
