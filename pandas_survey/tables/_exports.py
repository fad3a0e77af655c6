"""Writes a grid of text in each format, so that no cell can be read as markup or a formula."""

import html
import importlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pandas_survey.errors import SurveyError
from pandas_survey.tables._cells import label_text

_MARKDOWN_SIGNS = re.compile(r"([\\`*_\[\]<>|~&$#!@^])")
# pandas escapes the other signs. After a row's end, LaTeX would read [ or * as an option.
_LATEX_SIGNS = str.maketrans(
    {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
    | {"–": "--"}
)


@dataclass(frozen=True)
class Grid:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    label_columns: int  # the first columns, which are aligned left
    indented: frozenset[int] = frozenset()  # the rows that belong to one above them
    notes: Sequence[str] = ()

    def frame(self, indent: str) -> pd.DataFrame:
        """The header as the first row and then the others, so that all are escaped alike."""
        rows = [
            [indent * (number in self.indented) + first, *others]
            for number, (first, *others) in enumerate(self.rows)
        ]
        return pd.DataFrame([self.header, *rows], dtype=object)

    def alignments(self) -> list[str]:
        return ["left" if j < self.label_columns else "right" for j in range(len(self.header))]


def as_text(grid: Grid) -> str:
    cells = grid.frame("  ")
    for position, side in enumerate(grid.alignments()):
        width = cells[position].str.len().max()
        cells[position] = cells[position].str.pad(width, "right" if side == "left" else "left")
    lines = ["  ".join(row).rstrip() for row in cells.to_numpy()]
    return "\n".join([*lines, *([""] if grid.notes else []), *grid.notes])


def as_html(grid: Grid) -> str:
    """Written here, because pandas cannot align columns without an optional dependency."""
    rows = [
        "".join(
            f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
            for cell, side in zip(row, grid.alignments(), strict=True)
        )
        for number, row in enumerate(grid.frame("\N{EM SPACE}").to_numpy())
        for tag in ["td" if number else "th"]
    ]
    body = "\n".join(f"<tr>{row}</tr>" for row in rows[1:])
    notes = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in grid.notes)
    table = f"<table>\n<thead><tr>{rows[0]}</tr></thead>\n<tbody>\n{body}\n</tbody>\n</table>"
    # The classes keep a notebook from reading the text between two dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}{notes}</div>'


def as_markdown(grid: Grid) -> str:
    tabulate = _extra("tabulate").tabulate
    header, *rows = grid.frame("\t").map(_markdown_text).to_numpy().tolist()
    table = tabulate(rows, header, "pipe", colalign=grid.alignments(), disable_numparse=True)
    return "\n\n".join([table, *map(_markdown_text, grid.notes)])


def _markdown_text(text: str) -> str:
    return _MARKDOWN_SIGNS.sub(r"\\\1", text).replace("\t", "&emsp;")


def as_latex(grid: Grid) -> str:
    _extra("jinja2")
    header, *rows = _latex_lines(grid.frame("\t"))
    columns = "".join(side[0] for side in grid.alignments())
    notes = _latex_lines(pd.DataFrame(list(grid.notes))) if grid.notes else []
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{columns}}}",
            *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
            r"\end{tabular}",
            *(rf"\par{{\footnotesize {note[:-3]}}}" for note in notes),
            "",
        ]
    )


def _latex_lines(cells: pd.DataFrame) -> list[str]:
    styler = cells.style.format(_latex_text, escape="latex").hide(axis=0).hide(axis=1)
    return styler.to_latex().splitlines()[1:-1]


def _latex_text(escaped: str) -> str:
    return escaped.translate(_LATEX_SIGNS).replace("\t", r"\quad{}")


def write_excel(grid: Grid, numbers: pd.DataFrame, path: Any) -> None:
    openpyxl = _extra("openpyxl")
    book, styles = openpyxl.Workbook(), openpyxl.styles
    sheet, sides = book.active, grid.alignments()
    sheet.title = "Table"
    cells = grid.frame("").to_numpy().tolist()
    _fill(sheet, [*cells, [], *([note] for note in grid.notes)])
    for number, row in enumerate(sheet.iter_rows(max_row=len(cells)), start=-1):
        for position, cell in enumerate(row):
            indent = int(position == 0 and number in grid.indented)
            cell.alignment = styles.Alignment(horizontal=sides[position], indent=indent)
            cell.font = styles.Font(bold=number < 0)
    for cell, column in zip(sheet[1], zip(*cells, strict=True), strict=True):
        sheet.column_dimensions[cell.column_letter].width = max(map(len, column)) + 4
    values = numbers.astype(object).map(_excel_value).to_numpy().tolist()
    _fill(book.create_sheet("Numbers"), [list(map(label_text, numbers.columns)), *values])
    book.save(path)


def _excel_value(value: Any) -> Any:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    is_number = pd.api.types.is_number(value) and abs(value) != float("inf")
    return value if is_number else label_text(value)


def _fill(sheet: Any, rows: list[list[Any]]) -> None:
    for row_number, row in enumerate(rows, start=1):
        for position, value in enumerate(row, start=1):
            cell = sheet.cell(row_number, position, None if value == "" else value)
            if isinstance(cell.value, str):
                cell.data_type = "s"  # else openpyxl takes "=…" for a formula
                cell.quotePrefix = True  # and so would Excel, once the cell is edited


def _extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise SurveyError(
            f"This export needs {module}. Install it with: pip install 'pandas-survey[tables]'"
        ) from None
