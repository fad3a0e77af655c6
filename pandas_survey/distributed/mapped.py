"""A step on each partition that Dask's optimiser can push column selections through.

`map_partitions` would make every later pass read all columns of the file. This is the only file
that leans on Dask's expression classes, which are not public; `compatibility.py` tries them first.
"""

import functools
import uuid
import weakref
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import pandas as pd
from dask.dataframe.dask_expr import new_collection
from dask.dataframe.dask_expr._expr import Blockwise, Projection, determine_column_projection

from pandas_survey.distributed.part import EVERY_COLUMN
from pandas_survey.frame.names import Name


class Change:
    """Adds the columns `makes`, from the columns `needs`, and carries all others along.

    `function(partition, wanted)` may skip the work for new columns that nobody will read. Bit k of
    `wanted` is set if `makes[k]` is wanted. `needs` may be a function of those bits.
    """

    def __init__(
        self,
        function: Callable[[pd.DataFrame, int], pd.DataFrame],
        needs: Sequence[Name] | Callable[[int], Sequence[Name]] = (),
        makes: Sequence[Name] = (),
        *,
        keeps_index: bool = True,
    ) -> None:
        self.function = function
        self.needs = needs
        self.makes = list(makes)
        self.keeps_index = keeps_index
        self.token = uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self.token

    def on(self, frame: Any) -> Any:
        """The changed Dask frame. A change is made to one frame only."""
        return new_collection(_Changed(frame.expr, self, EVERY_COLUMN))

    def wanted_of(self, asked: set[Name]) -> int:
        if not self.keeps_index:
            return EVERY_COLUMN
        return sum(1 << position for position, name in enumerate(self.makes) if name in asked)

    def needs_for(self, wanted: int) -> set[Name]:
        if not wanted:
            return set()
        return set(self.needs(wanted) if callable(self.needs) else self.needs)


# The optimiser builds a change's expression anew for every pass over the data, and asks each time
# for its columns. The answers are kept apart from the changes, which are sent to workers.
_EMPTY_RESULTS: weakref.WeakKeyDictionary[Change, dict[Hashable, pd.DataFrame]]
_EMPTY_RESULTS = weakref.WeakKeyDictionary()


def _apply(partition: pd.DataFrame, change: Change, wanted: int) -> pd.DataFrame:
    return change.function(partition, wanted)


class _Changed(Blockwise):  # type: ignore[misc]
    _parameters = ["frame", "change", "wanted"]  # noqa: RUF012
    operation = staticmethod(_apply)

    @functools.cached_property
    def _meta(self) -> pd.DataFrame:
        empty = self.frame._meta
        results = _EMPTY_RESULTS.setdefault(self.change, {})
        key = tuple(empty.columns.tolist()), self.wanted
        if key not in results:
            results[key] = _apply(empty, self.change, self.wanted)
        return results[key]

    def _divisions(self) -> tuple[Any, ...]:
        divisions = self.frame.divisions
        return divisions if self.change.keeps_index else (None,) * len(divisions)

    def _simplify_up(self, parent: Any, dependents: Any) -> Any:
        """Under a selection of columns, read only those selected and those the change needs."""
        if not isinstance(parent, Projection):
            return None
        asked = determine_column_projection(self, parent, dependents)
        asked = set(asked) if isinstance(asked, list) else {asked}
        wanted = self.wanted & self.change.wanted_of(asked)
        read = asked.difference(self.change.makes) | self.change.needs_for(wanted)
        available = list(self.frame.columns)
        columns = [name for name in available if name in read]
        if columns == available and wanted == self.wanted:
            return None
        narrowed = _Changed(self.frame[columns], self.change, wanted)
        return type(parent)(narrowed, *parent.operands[1:])
