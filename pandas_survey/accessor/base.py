"""What every group of verbs starts from."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.guesses.keywords import ADVICE
from pandas_survey.mistakes import check_calls_of, unknown_verb_message

if TYPE_CHECKING:
    from pandas_survey.frame.columns import Columns
    from pandas_survey.frame.source import Source


class Verbs:
    """Holds the frame. Each public method of a subclass is a verb, and has its calls checked."""

    def __init__(self, frame: Any) -> None:
        self._frame = frame

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        check_calls_of(cls, ADVICE)

    if not TYPE_CHECKING:  # a type checker that saw __getattr__ would accept any misspelt verb

        def __getattr__(self, name: str) -> Any:
            # Python also comes here when a property fails, and that error must not be hidden.
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)
            verbs = [verb for verb in dir(type(self)) if not verb.startswith("_")]
            raise AttributeError(unknown_verb_message(name, verbs), name=name)

    @property
    def _source(self) -> Source:
        """The data, for a verb that also runs on Dask."""
        return self._columns

    @property
    def _columns(self) -> Columns:
        """The data, for a verb that needs all rows in memory."""
        from pandas_survey.frame.columns import Columns

        return Columns(self._frame)
