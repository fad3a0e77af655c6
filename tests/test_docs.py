"""Runs the manual and the examples. CI runs the README's commands and builds the site."""

import inspect
import json
import re
import runpy

import pandas as pd
import pytest
from matplotlib import pyplot

import manual
import pandas_survey
from manual import ROOT
from pandas_survey import datasets, plotting, studies, tables
from support import agrees, close

each_page = pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.stem)


def prose(page):
    return manual.BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """The anchors that a git host gives the page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def public_functions():
    """Every exported function, and every method and property of an exported class, by name."""
    functions = {}
    for module in [pandas_survey, datasets, plotting, studies, tables]:
        for name in module.__all__:
            value = getattr(module, name)
            members = inspect.getmembers(value) if inspect.isclass(value) else []
            functions |= {f"{name}.{key}": member for key, member in members if key[0] != "_"}
            functions[name] = value
    return {
        name: value
        for name, value in functions.items()
        if inspect.isfunction(value) or isinstance(value, property)
    }


def missing_from_docstring(function):
    """The example and the parameters that the function's numpydoc docstring lacks."""
    docstring = inspect.getdoc(function) or ""
    missing = [] if ">>> " in docstring else ["an example"]
    if isinstance(function, property):
        return missing
    section = docstring.partition("Parameters\n----------\n")[2].partition("\n---")[0]
    headings = re.findall(r"^\w[\w, ]*", section, re.MULTILINE)
    described = {"self", *re.findall(r"\w+", " ".join(headings))}
    parameters = inspect.signature(function).parameters
    return missing + [name for name in parameters if name not in described]


def test_every_public_function_describes_its_parameters_and_has_an_example():
    gaps = {name: missing_from_docstring(value) for name, value in public_functions().items()}
    assert "SurveyAccessor.mean" in gaps
    assert {name: missing for name, missing in gaps.items() if missing} == {}


@each_page
def test_examples_print_what_the_page_shows(page, tmp_path):
    shown = page.read_text(encoding="utf-8")
    assert manual.with_real_output(page, tmp_path) == shown, "Run `python tools/manual.py`."
    pictures = set(re.findall(r"images/([\w-]+\.png)\)", prose(page)))
    assert pictures == {picture.name for picture in tmp_path.glob("*.png")}


@each_page
def test_no_block_escapes_the_check(page):
    languages = {block["language"] for block in manual.BLOCK.finditer(page.read_text("utf-8"))}
    has_commands = page.stem in {"README", "CONTRIBUTING"}
    assert languages <= ({"python", "text", "sh"} if has_commands else {"python", "text"})


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), (path, anchor)


def test_a_stale_output_is_replaced(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint(1 + 1)\n```\n\n```text\n3\n```\n")
    assert manual.with_real_output(page, tmp_path) == page.read_text().replace("3", "2")


def test_an_output_with_no_example_is_refused(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nx = 1\n```\n\n```text\n1\n```\n")
    with pytest.raises(ValueError, match="follows no example"):
        manual.with_real_output(page, tmp_path)


@pytest.mark.parametrize(
    ("name", "count", "multiplier"),
    [("acs", 80, 4 / 80), ("asec", 160, 4 / 160), ("sipp", 240, 4 / 240), ("cbecs", 197, 1)],
)
def test_the_calls_for_public_surveys_give_the_producers_formulas(name, count, multiplier):
    blocks = manual.BLOCK.finditer((ROOT / "docs" / "surveys.md").read_text(encoding="utf-8"))
    scope = manual.stand_ins()
    exec(next(block["body"] for block in blocks if f"{name}.survey" in block["body"]), scope)
    design = scope["design"]
    totals = design.answer @ design.survey.replicate_weights
    assert len(totals) == count
    close(
        design.survey.total("answer").se ** 2,
        multiplier * ((totals - 10 * design.answer.sum()) ** 2).sum(),
    )


def test_the_notebook():
    cells, scope = json.loads((ROOT / "examples" / "analysis.ipynb").read_bytes())["cells"], {}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), scope)
    pyplot.close("all")
    agrees(scope["margins"], scope["rates"], 0.15)


def test_the_etl_job(tmp_path, population):
    runpy.run_path(str(ROOT / "examples" / "etl.py"))["main"](tmp_path)
    income = pd.read_csv(tmp_path / "income.csv")
    truth = population.query("age >= 16").groupby(["province", "sex"]).income.mean().to_numpy()
    assert (abs(income.estimate - truth) < 3 * income.se).all()
