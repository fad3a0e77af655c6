"""A step on each partition that Dask's optimiser can push column selections through.

`map_partitions` would make every later pass read all columns of the file. This is the only file
that leans on Dask's expression classes, which are not public.
"""

import functools
import uuid
import weakref
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import pandas as pd
from dask.dataframe.dask_expr import new_collection
from dask.dataframe.dask_expr._expr import Blockwise, Projection, determine_column_projection

from pandas_survey.frame.names import Name


class Change:
    """Adds the columns `makes`, from the columns `needs`, and carries all others along.

    `function(partition, wanted)` may skip its work when none of the new columns is wanted.
    """

    def __init__(
        self,
        function: Callable[[pd.DataFrame, bool], pd.DataFrame],
        needs: Sequence[Name] = (),
        makes: Sequence[Name] = (),
        *,
        keeps_index: bool = True,
    ) -> None:
        self.function = function
        self.needs = set(needs)
        self.makes = set(makes)
        self.keeps_index = keeps_index
        self.token = uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self.token

    def on(self, frame: Any) -> Any:
        """The changed Dask frame. A change is made to one frame only."""
        return new_collection(_Changed(frame.expr, self, True))


# The optimiser builds a change's expression anew for every pass over the data, and asks each time
# for its columns. The answers are kept apart from the changes, which are sent to workers.
_EMPTY_RESULTS: weakref.WeakKeyDictionary[Change, dict[Hashable, pd.DataFrame]]
_EMPTY_RESULTS = weakref.WeakKeyDictionary()


def _apply(partition: pd.DataFrame, change: Change, wanted: bool) -> pd.DataFrame:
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
        wanted = self.wanted and (bool(asked & self.change.makes) or not self.change.keeps_index)
        read = (asked - self.change.makes) | (self.change.needs if wanted else set())
        available = list(self.frame.columns)
        columns = [name for name in available if name in read]
        if columns == available and wanted == self.wanted:
            return None
        narrowed = _Changed(self.frame[columns], self.change, wanted)
        return type(parent)(narrowed, *parent.operands[1:])
