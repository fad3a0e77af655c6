"""JSON in a frame's attrs, with a checksum by which any damage shows.

The checksum is the first key, and covers the text of the others. Releases that do not know it pass
it by, and text that they wrote has none.
"""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pandas_survey.errors import SurveyError

CHECKSUM = "checksum"
_OPENING = '{"checksum":"00000000",'


def with_checksum(stored: dict[str, Any], *, allow_nan: bool = False) -> str:
    rest = json.dumps(stored, default=np.generic.item, separators=(",", ":"), allow_nan=allow_nan)
    return _opening(rest[1:]) + rest[1:]


def require_checksum(text: str, stored: dict[str, Any]) -> None:
    """`stored` is the text, parsed. Another tool may have changed its spacing."""
    if text.startswith(_opening(text[len(_OPENING) :])):
        return
    rewritten = with_checksum({k: v for k, v in stored.items() if k != CHECKSUM}, allow_nan=True)
    if not rewritten.startswith(f'{{"{CHECKSUM}":"{stored[CHECKSUM]}",'):
        raise ValueError("It was changed after it was written.")


def _opening(rest: str) -> str:
    return f'{{"{CHECKSUM}":"{zlib.crc32(rest.encode()):08x}",'


@contextmanager
def refusing_damage(message: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading stored text into a SurveyError."""
    try:
        yield
    except SurveyError:
        raise
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
        zlib.error,
    ) as error:
        raise SurveyError(message) from error
