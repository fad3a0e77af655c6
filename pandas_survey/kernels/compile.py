"""How every kernel is compiled: cached, free of the GIL, and once for each set of dtypes."""

import contextlib
import functools
import hashlib
import inspect
import platform
import sys
import threading
import time
import types
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_REGROUP = {"reassoc", "contract"}
SHARED_FILES = ("compile.py", "exponential.py", "llvm.py")  # that any kernel may use
_compiling = threading.RLock()
_compilations: list[list[float]] = []  # when each began and ended, by time.time()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, with positional arguments.

    numba compiles anew for each layout and write flag, so arrays are passed contiguous and
    read-only. Only parameters whose names start with `out` can be written to.
    """
    return _entry_point(function)


def summing_kernel(function: Function) -> Function:
    """A `kernel` whose sums the compiler may regroup, so that they run in vector registers."""
    return _entry_point(function, fastmath=_REGROUP)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached inside them."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def summing_subroutine(function: Function) -> Function:
    """A `subroutine` whose sums the compiler may regroup."""
    return cast(Function, numba.njit(fastmath=_REGROUP, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A `subroutine` that is copied into its callers, whose loops can then be vectorised."""
    return cast(Function, numba.njit(forceinline=True, fastmath={"contract"}, **_OPTIONS)(function))


def seconds_compiling(since: float) -> float:
    """How much of the time since then, by `time.time()`, went on compiling or loading kernels."""
    now = time.time()
    return sum(min(end, now) - max(start, since) for start, end in _compilations if end > since)


@contextlib.contextmanager
def _timed() -> Iterator[None]:
    period = [time.time(), float("inf")]
    _compilations.append(period)
    try:
        yield
    finally:
        period[1] = time.time()


def _entry_point(function: Function, **options: Any) -> Function:
    """The function, compiled at its first call with each combination of types."""
    is_output = [name.startswith("out") for name in inspect.signature(function).parameters]
    versions: dict[Hashable, Callable[..., Any]] = {}

    @functools.wraps(function)
    def call(*given: Any) -> Any:
        pairs = zip(given, is_output, strict=True)
        arguments = tuple(value if written else _read_only(value) for value, written in pairs)
        if numba.config.DISABLE_JIT:
            with np.errstate(all="ignore"):  # compiled code overflows and divides by 0 silently
                return function(*arguments)
        type_key = _type_key(arguments)
        if type_key not in versions:
            with _compiling, _timed():
                if type_key not in versions:
                    versions[type_key] = _compiled_for(function, arguments, options)
        return versions[type_key](*arguments)

    return cast(Function, call)


def _compiled_for(
    function: Any, arguments: tuple[Any, ...], options: dict[str, Any]
) -> Callable[..., Any]:
    """The function compiled for these types alone, under a name of its own in numba's cache.

    numba numbers a function's cached versions without a lock. Two processes that compile for
    different dtypes at once can both take number 1, and every later run then reads one dtype's
    bytes as the other's. Here the file name follows from the types, the source and the machine,
    so whatever two processes write to one file is the same code.
    """
    signature = tuple(map(numba.typeof, arguments))
    identity = repr((signature, _source_of(function), _toolchain())).encode()
    renamed = types.FunctionType(function.__code__, function.__globals__, function.__name__)
    renamed.__qualname__ = f"{function.__qualname__}_{hashlib.sha256(identity).hexdigest()[:16]}"
    options = _OPTIONS | options
    try:
        return _through_the_cache(renamed, signature, options)
    except (RuntimeError, OSError):  # there is no cache folder, or it cannot be written
        return numba.njit([signature], **options)(renamed)


def _through_the_cache(
    function: Any, signature: tuple[Any, ...], options: dict[str, Any]
) -> Callable[..., Any]:
    """Load the function, or compile and store it. Damaged files are replaced."""
    folder = Path(numba.njit(cache=True)(function).stats.cache_path)
    entry = _CacheEntry(folder, function.__qualname__)
    if entry.has_changed():
        entry.remove()
    try:
        compiled = numba.njit([signature], cache=True, **options)(function)
    except Exception:  # a damaged pickle can raise anything; a fault of the kernel's comes again
        entry.remove()
        compiled = numba.njit([signature], cache=True, **options)(function)
    with contextlib.suppress(OSError):
        entry.record_checksum()
    return compiled


class _CacheEntry:
    """numba's files for one kernel, and our checksum of them.

    numba would load and run machine code with a damaged stretch, so long as its pickle is whole.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self._folder = folder
        self._pattern = f"*.{name}-*.py{sys.version_info.major}{sys.version_info.minor}*.nb[ci]"
        self._checksum = folder / f"{name}.{sys.implementation.cache_tag}.sha256"

    def has_changed(self) -> bool:
        return self._checksum.is_file() and self._checksum.read_bytes() != self._digest()

    def record_checksum(self) -> None:
        if not self._checksum.is_file() or self.has_changed():
            self._checksum.write_bytes(self._digest())

    def remove(self) -> None:
        for file in (*self._folder.glob(self._pattern), self._checksum):
            file.unlink(missing_ok=True)

    def _digest(self) -> bytes:
        files = sorted(self._folder.glob(self._pattern))
        return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _source_of(function: Any) -> bytes:
    """All the source that a kernel is compiled from. numba itself watches only its own file."""
    path = Path(function.__code__.co_filename)
    if not path.is_file():
        return function.__code__.co_code
    return b"".join(
        file.read_bytes() for file in [path, *map(Path(__file__).with_name, SHARED_FILES)]
    )


@functools.cache
def _toolchain() -> tuple[Any, ...]:
    """All else that sets the machine code, since a cache folder may be shared by machines."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    chosen = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    return numba.__version__, platform.machine(), binding.get_host_cpu_name(), features, chosen


def _type_key(value: Any) -> Any:
    """Tells values apart as `numba.typeof` does, in a fraction of its time."""
    if isinstance(value, tuple):
        return tuple(map(_type_key, value))
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.aligned
    return type(value)


def _read_only(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_read_only, value))
    if isinstance(value, np.ndarray):
        value = np.ascontiguousarray(value).view()
        value.setflags(False)
    return value
