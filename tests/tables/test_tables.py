"""Tables show the verbs' own numbers, and labels stay text in every format."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pandas_survey import tables
from support import agrees, close, designed, random_sample, refused, warned

HOSTILE = ["=1+1", "<b>x</b>", r"[50% & \input{a}_$]", "a|*b*\nc"]


@pytest.fixture
def sample():
    frame = random_sample(0, strata=8)
    return designed(
        frame.assign(y=frame.y.mask(frame.index % 10 == 0), c=frame.c.mask(frame.index % 17 == 0))
    )


def test_table_1_by_hand():
    frame = pd.DataFrame({"w": [1, 3, 4, 2, 0], "y": [2, 6, 5, None, 9], "ok": [1, 0, 0, 1, 1]})
    cells = frame.survey.design("w").survey.summary_table(["y", "ok"], digits=2).to_frame()
    assert cells.to_numpy().tolist() == [
        ["n", "4"],
        ["y, mean (SD)", "5.00 (1.50)"],  # 3/2 · (9 + 3)/8 = 1.5²
        ["Missing", "1"],
        ["ok, n (%)", ""],
        ["0", "2 (70.00)"],
        ["1", "2 (30.00)"],
    ]


@pytest.mark.parametrize("prepare", [lambda d: d, lambda d: d.survey.jackknife()])
def test_its_numbers_and_tests_are_the_verbs(sample, prepare):
    frame = prepare(sample)
    survey, options, before = frame.survey, {"by": "c", "where": "h > 0"}, frame.copy()
    table = survey.summary_table(["y", "x", "g"], median="x", categorical="g", test=True, **options)
    numbers = dict(list(table.tidy().groupby("statistic")))
    agrees(numbers["mean"], survey.mean("y", overall=True, **options))
    agrees(numbers["sd"], survey.std("y", overall=True, **options))
    agrees(numbers["q3"], survey.quantile("x", 0.75, overall=True, **options))
    agrees(numbers["proportion"], survey.proportion("g", overall=True, **options))
    tests = [survey.ttest("y", **options), survey.ranktest("x", **options)]
    tests.append(survey.chisq("g", "c", where="h > 0"))
    close(
        table.tidy().groupby("variable", sort=False).pvalue.first(), [t.pvalue for t in tests], 1e-7
    )
    inside = frame.query("h > 0")
    cells = table.to_frame().set_index("Variable")
    assert cells.loc["Missing", "b"] == str(inside.query("c == 'b'").y.isna().sum())
    assert cells.loc["2", "a"].startswith(f"{(inside.c.eq('a') & inside.g.eq(2)).sum()} (")
    assert f"includes {inside.c.isna().sum()} rows with no value of c" in repr(table)
    pd.testing.assert_frame_equal(frame, before)


def test_labels_stay_text(sample):
    labels = np.array(HOSTILE)[sample.index % 4]
    table = sample.assign(v=labels, by=labels[::-1]).survey.summary_table("v", by="by")
    assert "<b>" not in table.to_html() and table.to_html().count("&lt;b&gt;x") == 2
    assert table.to_markdown().count(r"a\|\*b\* c") == 2 and r"\<b\>" in table.to_markdown()
    latex = table.to_latex()
    assert latex.count(r"{[}50\% \& \textbackslash input\{a\}\_\$]") == 2 and "<" not in latex
    assert latex.count(r"\quad{}") == 4
    table.to_excel(file := io.BytesIO())
    for sheet in openpyxl.load_workbook(file):
        cells = [cell for row in sheet for cell in row if cell.value == "=1+1"]
        assert cells and {cell.data_type for cell in cells} == {"s"}
    close(pd.read_excel(file, "Numbers").estimate, table.tidy().estimate)


def test_estimates_across_a_key_and_with_flags():
    table = pd.DataFrame({"a": [1, 1, 2], "b": ["x", "y", "y"], "estimate": [0.1, 0.2, 0.3]})
    table = table.eval("ci_low = estimate - 0.012\nci_high = estimate + 0.012")
    flagged = table.assign(flag=["present", "suppress", "review"])
    laid_out = tables.estimates(flagged, across="b", percent=True)
    assert laid_out.to_frame().to_numpy().tolist() == [
        ["1", "10.0 (8.8 to 11.2)", "*"],
        ["2", "–", "30.0 (28.8 to 31.2)†"],
    ]
    assert laid_out.tidy().estimate.isna().tolist() == [False, True, False]
    assert flagged.estimate[1] == 0.2
    with refused("same keys"):
        tables.estimates(pd.concat([table, table]), across="b")
    with refused("across='z'"):
        tables.estimates(table, across="z")


def test_models_side_by_side(sample):
    survey = sample.assign(high=sample.x > 2).survey
    fits = {f: survey.glm(f"high ~ {f}", family="binomial") for f in ("g", "g + y")}
    table = tables.models(fits, ratios="odds", labels={"y": "Why"}, digits=3)
    close(table.tidy().estimate, np.exp([*fits["g"].params[1:], *fits["g + y"].params[1:]]))
    cells = table.to_frame().set_index("Term")
    assert cells.loc["Why", "g"] == "" and cells.loc["n", "g + y"] == str(sample.y.count())
    assert cells.loc["g", "g"].startswith(f"{np.exp(fits['g'].params['g']):.3f} (")
    with refused("needs link='log'"):
        tables.models(fits, ratios="rate")
    with refused("'means' is not a fit"):
        tables.models({"means": survey.mean("y")})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test": True}, "by="),
        ({"median": "x"}, "'x' is not among"),
        ({"by": "y"}, "'y' is in by="),
        ({"categorical": "y"}, "at most 100"),
        ({"where": "h < 0"}, "No row"),
    ],
)
def test_bad_summaries(sample, options, message):
    with refused(message):
        sample.survey.summary_table("y", **options)


def test_a_test_that_cannot_be_made_is_blank_with_a_warning(sample):
    with warned("no test for 'one'"):
        table = sample.assign(one="k").survey.summary_table("one", by="g", test=True)
    assert table.to_frame()["p-value"][1] == "–"
