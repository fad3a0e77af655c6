"""Workbooks keep what they held, and LaTeX compiles."""

import io
import shutil
import subprocess
import unicodedata

import openpyxl
import pandas as pd
import pytest

from pandas_survey import tables
from pandas_survey.tables._latex import _SIGNS, latex_text
from support import close, refused, warned


def labelled(*labels):
    numbers = {"estimate": 1 / 3, "ci_low": 0.25, "ci_high": 0.5}
    return tables.estimates(pd.DataFrame({"group": labels, **numbers}))


@pytest.mark.parametrize(
    ("engine", "module", "options"),
    [
        ("openpyxl", "openpyxl", {}),
        ("xlsxwriter", "xlsxwriter", {}),
        ("xlsxwriter", "xlsxwriter", {"options": {"strings_to_numbers": True}}),
        ("odf", "odf", {}),
    ],
)
def test_tables_join_the_users_workbook(engine, module, options):
    pytest.importorskip(module)
    with pd.ExcelWriter(file := io.BytesIO(), engine=engine, engine_kwargs=options) as writer:
        pd.DataFrame({"mine": [7]}).to_excel(writer, sheet_name="notes", index=False)
        labelled("=1+1", "007").to_excel(writer)
        labelled("second").to_excel(writer)
        labelled("third").to_excel(writer, sheet_name="Ages")
        with refused("already has the sheet 'NOTES'"):
            labelled("fourth").to_excel(writer, sheet_name="NOTES")
    sheets = pd.read_excel(file, sheet_name=None, dtype={"group": str})
    assert list(sheets) == [
        "notes",
        "Table",
        "Numbers",
        "Table 2",
        "Numbers 2",
        "Ages",
        "Ages numbers",
    ]
    assert sheets["notes"].mine.tolist() == [7]
    assert sheets["Table"].group.tolist() == sheets["Numbers"].group.tolist() == ["=1+1", "007"]
    assert sheets["Table 2"].to_numpy().tolist() == [["second", "0.33 (0.25 to 0.50)"]]
    close(sheets["Ages numbers"].estimate, [1 / 3], 1e-14)


def test_appending_to_a_file_and_replacing_a_sheet(tmp_path):
    labelled("old").to_excel(path := tmp_path / "paper.xlsx", sheet_name="Ages")
    with pd.ExcelWriter(path, mode="a", engine="openpyxl", if_sheet_exists="replace") as writer:
        labelled("other").to_excel(writer)
        labelled("new").to_excel(writer, sheet_name="Ages")
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["Ages", "Ages numbers", "Table", "Numbers"]
    assert book["Ages"]["A2"].value == "new" and book["Ages"]["A1"].font.bold


def test_targets_that_would_lose_output(tmp_path):
    table = labelled("a")
    table.to_excel(file := io.BytesIO())
    with warned("already holds data"):
        table.to_excel(file)
    with warned("written as an .xlsx"):
        table.to_excel(tmp_path / "table.csv")
    with refused("open for bytes"):
        table.to_excel(io.StringIO())
    with refused("not a name that Excel takes"):
        table.to_excel(tmp_path / "table.csv", sheet_name="a/b")
    assert pd.read_excel(tmp_path / "table.csv").group[0] == "a"


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("≥65", r"$\geq$65"),
        ("χ² (µg)", r"$\chi$² ($\mu$g)"),
        ("PM₂ ≠ x̄", r"PM\textsubscript{2} $\neq$ \={x}"),
        ("β̂", r"$\hat{\beta}$"),
        ("a ~ b", r"a \textasciitilde \space b"),
        ("Café 北京 й", "Café 北京 й"),
    ],
)
def test_signs_become_commands(text, latex):
    assert latex_text(text) == latex


def test_no_pandas_option_changes_an_export():
    table = labelled("a_b", "≥ 5", *map(str, range(30)))
    expected = table.to_latex(), table.to_html(), table.to_markdown(), repr(table)
    options = {
        "styler.latex.hrules": True,
        "styler.latex.environment": "longtable",
        "styler.render.max_rows": 3,
        "styler.format.escape": "html",
        "display.max_rows": 3,
        "display.max_colwidth": 4,
    }
    with pd.option_context(*(word for pair in options.items() for word in pair)):
        assert (table.to_latex(), table.to_html(), table.to_markdown(), repr(table)) == expected


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_compiles_it(tmp_path):
    latin = [c for c in map(chr, range(0x21, 0x180)) if c not in "ĦħĸŉŦŧ"]
    greek = [c for c in map(chr, range(0x386, 0x3CF)) if unicodedata.name(c, "")]
    words = ["x̄", "β̂", "≰", "ễ", "ș", "⁻¹₂", "⅓", "℃", "€", "‰", "†‡", "“a”", "…", "—", "[a]", "*"]
    labels = [f"{text} {number}" for number, text in enumerate([*_SIGNS, *latin, *greek, *words])]
    document = r"\documentclass{article}\usepackage{booktabs}\begin{document}%s\end{document}"
    (tmp_path / "t.tex").write_text(document % labelled(*labels).to_latex(), encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, [line for line in done.stdout.splitlines() if line[:1] == "!"]
