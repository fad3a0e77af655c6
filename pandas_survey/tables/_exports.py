"""Writes a grid of text in each format, so that no cell can be read as markup or a formula."""

import html
import importlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pandas_survey.errors import SurveyError
from pandas_survey.tables._latex import latex_text

_MARKDOWN_SIGNS = re.compile(r"([\\`*_\[\]<>|~&$#!@^])")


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
    tabulate = extra("tabulate").tabulate
    header, *rows = grid.frame("\t").map(_markdown_text).to_numpy().tolist()
    table = tabulate(rows, header, "pipe", colalign=grid.alignments(), disable_numparse=True)
    return "\n\n".join([table, *map(_markdown_text, grid.notes)])


def _markdown_text(text: str) -> str:
    return _MARKDOWN_SIGNS.sub(r"\\\1", text).replace("\t", "&emsp;")


def as_latex(grid: Grid) -> str:
    header, *rows = (
        " & ".join(map(latex_text, row)) + r" \\" for row in grid.frame("\t").to_numpy()
    )
    columns = "".join(side[0] for side in grid.alignments())
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{columns}}}",
            *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
            r"\end{tabular}",
            *(rf"\par{{\footnotesize {latex_text(note)}}}" for note in grid.notes),
            "",
        ]
    )


def extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise SurveyError(
            f"This export needs {module}. Install it with: pip install 'pandas-survey[tables]'"
        ) from None
