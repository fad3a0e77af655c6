"""Finds the variables of the user's code, which a formula or a query may name."""

import inspect
import site
import sysconfig
from collections import ChainMap
from collections.abc import Iterator
from types import CodeType, FrameType
from typing import Any

_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_GO_BETWEENS = ("pandas_survey", "pandas", "dask")  # as in df.pipe(glm, formula)


def callers_scope() -> ChainMap[str, Any]:
    """The names that the calling line sees, and then those of the user's code that led to it.

    A lambda does not capture a variable that only a string in it names. So the functions in which
    the caller was written are looked for among those that are still running.
    """
    frames = list(_calling_frames())
    if not frames:
        return ChainMap()
    caller, *outer = frames
    scopes = [caller.f_locals, *(frame.f_locals for frame in outer if _encloses(frame, caller))]
    scopes.append(caller.f_globals)
    for frame in outer:
        if not is_installed(frame.f_code):
            scopes += [frame.f_locals, frame.f_globals]
    return ChainMap(*scopes)


def is_installed(code: CodeType) -> bool:
    """Whether code belongs to Python or a library, and not to the user's analysis."""
    return code.co_filename.startswith((*_LIBRARIES, "<frozen"))


def _calling_frames() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame is not None:
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in _GO_BETWEENS:
            yield frame
        frame = frame.f_back


def _encloses(outer: FrameType, inner: FrameType) -> bool:
    prefix = f"{outer.f_code.co_qualname}.<locals>."
    return outer.f_globals is inner.f_globals and inner.f_code.co_qualname.startswith(prefix)
