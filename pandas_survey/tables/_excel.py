"""Writes a table's two sheets to a new workbook or to the user's, with no text as a formula."""

import io
import itertools
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.tables._cells import is_missing, label_text
from pandas_survey.tables._exports import Grid, extra

_LONGEST_NAME = 31  # of a sheet, in Excel
_NUMBERS = " numbers"


@dataclass(frozen=True)
class _Style:
    side: str = "general"
    indent: int = 0
    is_bold: bool = False


@dataclass(frozen=True)
class _Sheet:
    name: str
    rows: list[list[Any]]  # None is an empty cell
    styles: dict[tuple[int, int], _Style] = field(default_factory=dict)  # by row and column
    widths: list[int] = field(default_factory=list)


def write_excel(grid: Grid, numbers: pd.DataFrame, target: Any, sheet_name: str | None) -> None:
    _check_sheet_name(sheet_name)
    if isinstance(target, pd.ExcelWriter):
        _add_sheets(grid, numbers, target, sheet_name)
        return
    _check_target(target)
    extra("openpyxl")
    # In memory first, so that a failure leaves an existing file as it was.
    with pd.ExcelWriter(content := io.BytesIO(), engine="openpyxl") as writer:
        _add_sheets(grid, numbers, writer, sheet_name)
    if isinstance(target, str | os.PathLike):
        Path(target).expanduser().write_bytes(content.getvalue())
    else:
        target.write(content.getvalue())


def _check_target(target: Any) -> None:
    several = "with pd.ExcelWriter(path) as writer: table.to_excel(writer)"
    if isinstance(target, str | os.PathLike):
        if Path(target).suffix.lower() not in (".xlsx", ""):
            warn(
                f"{shown(os.fspath(target))} is written as an .xlsx workbook, which its name does "
                f"not say. End the name with .xlsx, or write: {several}"
            )
    elif isinstance(target, io.TextIOBase) or not hasattr(target, "write"):
        raise SurveyError(
            "to_excel() takes a path, a file that is open for bytes, or a pd.ExcelWriter, not a "
            f"{type(target).__name__}."
        )
    elif isinstance(target, io.IOBase) and target.seekable() and target.tell():
        warn(
            "The file already holds data, and a workbook that follows it hides it. For several "
            f"tables in one workbook, write: {several}"
        )


def _add_sheets(grid: Grid, numbers: pd.DataFrame, writer: Any, sheet_name: str | None) -> None:
    first, second = _sheet_names(writer, sheet_name)
    values = [list(map(_value, row)) for row in numbers.astype(object).to_numpy()]
    header = list(map(label_text, numbers.columns))
    add = {"openpyxl": _by_openpyxl, "xlsxwriter": _by_xlsxwriter}.get(writer.engine, _by_pandas)
    add(writer, _sheet_of_cells(first, grid))
    add(writer, _Sheet(second, [header, *values]))


def _sheet_names(writer: Any, name: str | None) -> list[str]:
    taken = {title.casefold() for title in writer.sheets}  # as Excel compares them
    if name is None:
        endings = itertools.chain([""], map(" {}".format, itertools.count(2)))
        pairs = ([f"Table{ending}", f"Numbers{ending}"] for ending in endings)
        return next(pair for pair in pairs if taken.isdisjoint(map(str.casefold, pair)))
    names = [name, name[: _LONGEST_NAME - len(_NUMBERS)] + _NUMBERS]
    if writer.engine == "openpyxl" and writer.if_sheet_exists == "replace":
        taken -= {title.casefold() for title in names if title in writer.sheets}
    if clashes := [title for title in names if title.casefold() in taken]:
        raise SurveyError(
            f"The workbook already has the sheet {listed(clashes)}. Choose another sheet_name=."
        )
    return names


def _check_sheet_name(name: Any) -> None:
    is_text = isinstance(name, str) and name.isprintable() and 0 < len(name) <= _LONGEST_NAME
    if name is not None and (not is_text or re.search(r"[][:*?/\\]|^'|'$", name)):
        raise SurveyError(
            f"sheet_name={shown(name)} is not a name that Excel takes. Use 1 to {_LONGEST_NAME} "
            "characters, with none of [ ] : * ? / \\ and no apostrophe at either end."
        )


def _sheet_of_cells(name: str, grid: Grid) -> _Sheet:
    cells = grid.frame("").to_numpy().tolist()
    styles = {
        (row, column): _Style(side, int(column == 0 and row - 1 in grid.indented), row == 0)
        for row in range(len(cells))
        for column, side in enumerate(grid.alignments())
    }
    widths = [max(map(len, column)) + 4 for column in zip(*cells, strict=True)]
    rows = [*cells, [], *([note] for note in grid.notes)]
    return _Sheet(name, [[text or None for text in row] for row in rows], styles, widths)


def _value(value: Any) -> Any:
    if is_missing(value):
        return None
    if pd.api.types.is_number(value) and abs(value) != float("inf"):
        return value.item() if isinstance(value, np.generic) else value
    return label_text(value) or None


def _by_openpyxl(writer: Any, sheet: _Sheet) -> None:
    openpyxl, book, place = extra("openpyxl"), writer.book, None
    if sheet.name in book.sheetnames:
        place = book.sheetnames.index(sheet.name)
        del book[sheet.name]
    page = book.create_sheet(sheet.name, place)
    for column, width in enumerate(sheet.widths, start=1):
        page.column_dimensions[openpyxl.utils.get_column_letter(column)].width = width
    for row, values in enumerate(sheet.rows):
        cells = [openpyxl.cell.WriteOnlyCell(page, value) for value in values]
        for column, cell in enumerate(cells):
            if isinstance(cell.value, str):
                cell.data_type = "s"  # else openpyxl takes "=…" for a formula
                cell.quotePrefix = True  # and so would Excel, once the cell is edited
            if style := sheet.styles.get((row, column)):
                cell.alignment = openpyxl.styles.Alignment(style.side, indent=style.indent)
                cell.font = openpyxl.styles.Font(bold=style.is_bold)
        page.append(cells)


def _by_xlsxwriter(writer: Any, sheet: _Sheet) -> None:
    page = writer.book.add_worksheet(sheet.name)
    formats = {
        style: writer.book.add_format(
            {"align": style.side, "indent": style.indent, "bold": style.is_bold, "quote_prefix": 1}
        )
        for style in {_Style(), *sheet.styles.values()}
    }
    for column, width in enumerate(sheet.widths):
        page.set_column(column, column, width)
    for row, values in enumerate(sheet.rows):
        for column, value in enumerate(values):
            if isinstance(value, str):
                style = sheet.styles.get((row, column), _Style())
                page.write_string(row, column, value, formats[style])
            else:
                page.write(row, column, value)


def _by_pandas(writer: Any, sheet: _Sheet) -> None:
    """With no styles. The engine for OpenDocument writes all text as text."""
    width = len(sheet.rows[0])
    cells = pd.DataFrame([row + [None] * (width - len(row)) for row in sheet.rows], dtype=object)
    cells.to_excel(writer, sheet_name=sheet.name, header=False, index=False)
