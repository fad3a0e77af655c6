"""Runs every Python block of the manual, and the examples. CI runs the README's commands."""

import json
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from support import agrees, close

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def stand_ins():
    """Small frames with the public files' column names."""
    rng, rows = np.random.default_rng(0), np.arange(120)
    base = pd.DataFrame({"answer": rng.integers(0, 2, 120), "MONTHCODE": rows % 12 + 1})

    def replicated(weight, prefix, count, with_zero, move=5.0):
        columns = {f"{prefix}{r}": 10 + rng.choice([-move, move], 120) for r in range(1, count + 1)}
        columns |= dict.fromkeys([weight, *[f"{prefix}0"] * with_zero], 10.0)
        return base.join(pd.DataFrame(columns))

    def clustered(weight, stratum, psu):
        return base.assign(**{weight: 1e6, stratum: rows % 4, psu: rows % 12})

    return {
        "nhanes": clustered("WTMEC2YR", "SDMVSTRA", "SDMVPSU"),
        "acs": replicated("PWGTP", "PWGTP", 80, False),
        "asec": replicated("PWWGT0", "PWWGT", 160, True),
        "sipp": replicated("WPFINWGT", "REPWGT", 240, True),
        "brfss": clustered("_LLCPWT", "_STSTR", "_PSU"),
        "dhs": clustered("v005", "v022", "v021"),
        "cbecs": replicated("FINALWT", "FINALWT", 197, False, move=10 / 197**0.5),
    }


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_code_runs_and_links_lead_somewhere(page):
    scope = stand_ins() if page.stem == "surveys" else {}
    for language, code in blocks(page):
        assert language == "python" or (language, page.stem) == ("sh", "README")
        if language == "python":
            exec(compile(code, page.name, "exec"), scope)
    pyplot.close("all")
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        assert (page.parent / target).exists()
        if anchor:
            text = (page.parent / target).read_text(encoding="utf-8").lower()
            assert f"# {anchor.replace('-', ' ')}\n" in text


@pytest.mark.parametrize(
    ("name", "count", "multiplier"),
    [("acs", 80, 4 / 80), ("asec", 160, 4 / 160), ("sipp", 240, 4 / 240), ("cbecs", 197, 1)],
)
def test_the_calls_for_public_surveys_give_the_producers_formulas(name, count, multiplier):
    scope = stand_ins()
    exec(
        next(code for _, code in blocks(ROOT / "docs" / "surveys.md") if f"{name}.survey" in code),
        scope,
    )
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
    found = pd.read_csv(tmp_path / "income.csv")
    truth = population.query("age >= 16").groupby(["province", "sex"]).income.mean().to_numpy()
    assert (abs(found.estimate - truth) < 3 * found.se).all()
