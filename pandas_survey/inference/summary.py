"""The text and HTML form of every result."""

import html
import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from pandas_survey.guesses.results import ADVICE
from pandas_survey.mistakes import check_calls_of, unknown_member_message

_SMALLEST_PVALUE = 0.0001
# Outside this range a number takes an exponent, so that it does not widen its whole column.
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-6, 1e15
# The significant digits that a column shows at least, of its smallest and its largest number.
_DIGITS_OF_SMALLEST, _DIGITS_OF_LARGEST = 3, 5

_LEFT = 'style="text-align: left"'
_DIGITS_IN_LINE = 'style="text-align: right; font-variant-numeric: tabular-nums"'


def number(value: Any) -> str:
    """A single value as summaries print it: a float has 7 digits, or all before its point."""
    if not isinstance(value, float):
        return str(value)
    is_whole = value.is_integer() and abs(value) < _LARGEST_PLAIN
    return f"{value:.0f}" if is_whole or 1e6 <= abs(value) < _LARGEST_PLAIN else f"{value:.7g}"


def pvalue_text(p: float) -> str:
    """A p-value with four decimals, or "<0.0001": it never reads as 0."""
    return f"<{_SMALLEST_PVALUE}" if p < _SMALLEST_PVALUE else f"{p:.4f}"


def column_text(values: Iterable[float], decimals: int | None = None) -> list[str]:
    """Numbers with the same decimals, by default as many as they need. NaN is blank."""
    values = list(values)
    if decimals is not None:
        return ["" if math.isnan(value) else f"{value:.{decimals}f}" for value in values]
    decimals = _decimals_needed(values)
    return [_cell_text(value, decimals) for value in values]


def _decimals_needed(values: Sequence[float]) -> int:
    sizes = [abs(value) for value in values if _is_plain(value)]
    if not sizes:
        return 0
    for_smallest = _DIGITS_OF_SMALLEST - 1 - math.floor(math.log10(min(sizes)))
    for_largest = _DIGITS_OF_LARGEST - 1 - math.floor(math.log10(max(sizes)))
    return max(for_smallest, for_largest, 0)


def _is_plain(value: float) -> bool:
    return _SMALLEST_PLAIN <= abs(value) < _LARGEST_PLAIN


def _cell_text(value: float, decimals: int) -> str:
    if math.isnan(value):
        return ""
    return f"{value:.{decimals}f}" if value == 0 or _is_plain(value) else f"{value:.2e}"


def _table_text(table: pd.DataFrame) -> pd.DataFrame:
    """The table with every float as text, and every missing value blank."""
    text = table.astype(object).where(table.notna(), "")
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "f":
            text.isetitem(position, column_text(table.iloc[:, position]))
    return text


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """What a result prints: text in a terminal, and HTML in a notebook.

    A result's ``summary()`` returns one. Each column of a table has one number of decimals, enough
    for three significant digits of its smallest number and five of its largest. A number below
    1e-6 takes an exponent. For the numbers at full precision, use the result's ``tidy()``.

    Attributes
    ----------
    title : str
        The first line.
    facts : sequence of (str, value)
        Named values, one to a line.
    tables : sequence of DataFrame
        The tables under the facts.
    notes : sequence of str
        Sentences under the tables.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
    >>> summary = schools.survey.glm("api00 ~ meals").summary()
    >>> summary.title
    'Survey-weighted generalised linear model'
    >>> dict(summary.facts)["rows used"]
    200
    """

    title: str
    facts: Sequence[tuple[str, Any]] = ()
    tables: Sequence[pd.DataFrame] = ()
    notes: Sequence[str] = ()

    def __repr__(self) -> str:
        width = max((len(name) for name, _ in self.facts), default=0)
        facts = [f"{name:<{width}}  {number(value)}" for name, value in self.facts]
        blocks = ["\n".join([self.title, *facts])]
        blocks += [_table_text(table).to_string() for table in self.tables]
        if self.notes:
            blocks.append("\n".join(textwrap.fill(note, 100) for note in self.notes))
        return "\n".join(line.rstrip() for line in "\n\n".join(blocks).splitlines())

    def _repr_html_(self) -> str:
        facts = "".join(
            f"<tr><th {_LEFT}>{html.escape(name)}</th>"
            f"<td {_LEFT}>{html.escape(number(value))}</td></tr>"
            for name, value in self.facts
        )
        parts = [f"<p><strong>{html.escape(self.title)}</strong></p><table>{facts}</table>"]
        for table in self.tables:
            parts.append(_table_text(table).to_html().replace("<td>", f"<td {_DIGITS_IN_LINE}>"))
        parts += [f"<p>{html.escape(note)}</p>" for note in self.notes]
        return f"<div>{''.join(parts)}</div>"


class Summarised:
    """A result that shows itself as its summary, and answers a wrong guess with our spelling."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        check_calls_of(cls, ADVICE)

    if not TYPE_CHECKING:  # a type checker that saw __getattr__ would accept any misspelt name

        def __getattr__(self, name: str) -> Any:
            # Python also comes here when a property fails, and that error must not be hidden.
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)
            raise AttributeError(unknown_member_message(self, name), name=name)

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def with_tests_as_text(table: pd.DataFrame, letter: str) -> pd.DataFrame:
    """A table whose `statistic`, renamed to `letter`, and `pvalue` are ready to print."""
    printable = table.assign(
        statistic=column_text(table["statistic"], decimals=2),
        pvalue=["" if math.isnan(p) else pvalue_text(p) for p in table["pvalue"]],
    )
    return printable.rename(columns={"statistic": letter})
