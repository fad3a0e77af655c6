"""What a method may ask of its data, so that one implementation serves pandas and Dask."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Protocol, TypeVar

if TYPE_CHECKING:
    import pandas as pd

    from pandas_survey.frame.columns import Columns
    from pandas_survey.frame.formula import Encoder
    from pandas_survey.frame.names import Name
    from pandas_survey.frame.terms import Terms
    from pandas_survey.kernels.types import Floats, Ints, Mask

Totals = TypeVar("Totals")
Arguments = ParamSpec("Arguments")


class Source(Protocol):
    """Rows held in one or more parts. `Columns` is the source with one part."""

    frame: Any  # a pandas frame with the columns, dtypes and attrs; on Dask it has no rows

    def __init__(self, frame: Any) -> None: ...

    def __len__(self) -> int: ...

    def add(
        self,
        reduce: Callable[Concatenate[Columns, Arguments], Totals],
        /,
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Totals:
        """`reduce(part, *arguments, **options)` of each part, added up.

        Totals are added with `+`, but plain tuples and lists item by item. On Dask the function and
        its arguments are pickled, so they must not hold a pandas frame's rows.

        `reduce` must accept a part with no rows, and read the same columns from it as from others.
        """

    def first_part(self) -> Source:
        """The first part that has rows, for a check to which a sample of rows is enough."""

    def labels(self, names: Sequence[Name], *, ids: bool = False) -> pd.DataFrame:
        """The sorted groups of these columns. From then on every part codes them the same way."""

    def restricted(self, where: Any, needed: Sequence[Name] = ()) -> Source:
        """The same rows, with `Columns.domain` marking those that meet a `where` argument.

        The verb uses no row that lacks one of the `needed` columns, whatever `where` says of it.
        """

    def narrowed(
        self, where: Any, test: Callable[[Columns], Mask], needed: Sequence[Name] = ()
    ) -> Any:
        """A `where` argument for this source that keeps the rows which also pass a test."""

    def assigned(self, name: Name, make: Callable[[Columns], Any]) -> Any:
        """A new frame with `make`'s array, of any dtype, as a column."""

    def grouped(self, names: Sequence[Name]) -> Source:
        """The same rows, with those that agree on these columns in the same part."""

    def version(self) -> Hashable | None:
        """What tells this frame, with its attrs, from all others; None if it can be edited."""

    def rows_in_memory(self) -> int:
        """About how many rows one part holds."""

    def encoder(self, terms: Terms, rows: Callable[[Columns], Mask]) -> Encoder:
        """The coding of a formula's terms, learnt from the marked rows of all parts."""

    def extended(
        self,
        make: Callable[[Columns], Floats] | None,
        names: Sequence[Name],
        *,
        drop: Sequence[Name],
        attrs: dict[str, str],
    ) -> Any:
        """A new frame in the original row order, with `make`'s (names, rows) array as columns."""


class SpreadSource(Source, Protocol):
    """A source whose rows no one process holds."""

    def gathered(self, together: Callable[[Columns], Ints]) -> Source:
        """The same rows, with those to which `together` gives one number in the same part."""

    def with_values(
        self, name: Name, make: Callable[[Columns], Floats], *, together: Callable[[Columns], Ints]
    ) -> SpreadSource:
        """The same rows in any order, with one more column.

        `make` finds all the rows to which `together` gives one number in the same part.
        """
