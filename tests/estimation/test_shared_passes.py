"""Variables that share their passes get the answers that each gets alone."""

import numpy as np
import pandas as pd
import pytest

import pandas_survey
from pandas_survey import SurveyError
from pandas_survey.estimation import block_changes
from pandas_survey.frame import keys
from pandas_survey.variance import taylor

ROWS = 1500
REPLICATES = [f"w{r}" for r in range(1, 20)]
VALUES = ["gaps", "large", "sparse", "light", "whole"]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(block_changes, "FEWEST_ROWS", 100)
    monkeypatch.setattr(block_changes, "FEWEST_OF_CELLS", 3)
    monkeypatch.setattr(block_changes, "BLOCK_ROWS", 150)
    monkeypatch.setattr(block_changes, "SECTION_ROWS", 64)
    monkeypatch.setattr(taylor, "FEWEST_ROWS_APART", 100)


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    region, psu = rng.integers(0, 4, ROWS), rng.integers(0, 40, ROWS)
    is_heavy = (region == 2) & (rng.random(ROWS) < 0.2)
    weight = rng.uniform(1, 5, ROWS) * np.where(is_heavy, 1e12, 1)
    columns = {
        "region": np.where(rng.random(ROWS) < 0.02, None, np.array(list("nesw"))[region]),
        "stratum": psu // 4,
        "psu": psu,
        "w": weight,
        "gaps": np.where(rng.random(ROWS) < 0.1, np.nan, rng.normal(3, 1, ROWS)),
        "large": 1e12 + rng.normal(0, 1, ROWS),
        "sparse": np.where(rng.random(ROWS) < 0.7, np.nan, rng.normal(0, 1, ROWS)),
        "light": np.where(is_heavy, np.nan, rng.normal(0, 1, ROWS)),
        "whole": rng.integers(1, 4, ROWS),
        "answer": np.where(rng.random(ROWS) < 0.1, np.nan, rng.integers(0, 3, ROWS)),
    }
    factors = rng.choice([0.293, 1, 1, 1.707], (len(REPLICATES), ROWS))
    return pd.DataFrame(columns | dict(zip(REPLICATES, weight * factors, strict=True)))


def replicated(frame):
    return frame.survey.design("w", replicates=REPLICATES, method="sdr")


def assert_as_alone(estimate, names):
    together = estimate(names)
    for name in names:
        its = together[together["variable"].str.startswith(name)]
        numbers = ["estimate", "se", "dof", "n"]
        np.testing.assert_allclose(its[numbers], estimate([name])[numbers], rtol=1e-9)


@pytest.mark.parametrize(
    ("verb", "arguments", "names"),
    [
        ("mean", (), VALUES),
        ("total", (), VALUES),
        ("ratio", ("answer",), VALUES),
        ("var", (), VALUES),
        ("cdf", ([0, 2.5],), ["gaps", "sparse", "whole"]),
        ("proportion", (), ["whole", "answer", "stratum"]),
    ],
)
def test_variables_together_and_alone(people, verb, arguments, names):
    method = getattr(replicated(people).survey, verb)
    assert_as_alone(lambda some: method(some, *arguments, by="region", where="psu != 3"), names)


@pytest.mark.parametrize("units", [{"strata": "stratum", "psu": "psu"}, {}])
def test_taylor_variable_by_variable(people, units):
    survey = people.survey.design("w", **units).survey
    assert_as_alone(lambda some: survey.mean(some, by="region", overall=True), VALUES[:3])
    assert_as_alone(lambda some: survey.proportion(some, by="region"), ["whole", "answer"])


def test_means_match_the_replicate_formula_whatever_the_dtypes(people):
    frame = people.astype({"w2": "Float64", "w7": "Float64", "w9": object})
    table = replicated(frame).survey.mean(["gaps", "sparse", "light"], by="region")
    for row in table.itertuples():
        used = people[people["region"] == row.region].dropna(subset=row.variable)
        weights = used[["w", *REPLICATES]].to_numpy()
        means = used[row.variable].to_numpy() @ weights / weights.sum(axis=0)
        se = np.sqrt(4 / len(REPLICATES) * ((means[1:] - means[0]) ** 2).sum())
        assert (row.estimate, row.se) == pytest.approx((means[0], se), rel=1e-10)


def test_the_number_of_threads_changes_no_digit(people, monkeypatch):
    monkeypatch.setattr(pandas_survey.kernels.threads, "_WORTH_A_THREAD", 0)
    tables = []
    for count in (1, 3):
        monkeypatch.setattr(pandas_survey.kernels.threads, "_chosen", count)
        tables.append(replicated(people).survey.mean(VALUES, by="region"))
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_a_missing_replicate_weight_is_named_only_if_its_row_is_used(people):
    frame, row = people.copy(), 7
    frame.loc[row, ["w5", "gaps", "sparse", "light"]] = np.nan
    survey = replicated(frame).survey
    assert survey.mean(["gaps", "sparse", "light"])["se"].notna().all()
    with pytest.raises(SurveyError, match="'w5' is a weight, but is missing"):
        survey.mean(["gaps", "sparse", "whole"])


def test_quantiles_tell_apart_values_that_differ_in_the_last_bit():
    steps = np.random.default_rng(0).permutation(50)
    values = np.concatenate([-1 - steps * 2.0**-52, [0.0], 1 + steps * 2.0**-52])
    survey = pd.DataFrame({"y": values, "w": 1.0}).survey.design("w").survey
    ranks = np.array([20, 30, 50, 70, 80])
    table = survey.quantile("y", (ranks + 0.5) / len(values))
    assert table["estimate"].tolist() == np.sort(values)[ranks].tolist()


@pytest.mark.parametrize("outer", ["psu // 4", "psu % 3", "whole", "answer"])
def test_nested_keys_form_the_groups_of_groupby(people, monkeypatch, outer):
    monkeypatch.setattr(keys, "_MANY_ROWS", 100)
    frame = people.assign(outer=people.eval(outer))
    table = frame.survey.design("w").survey.total("w1", by=["outer", "psu"])
    expected = (frame["w"] * frame["w1"]).groupby([frame["outer"], frame["psu"]]).sum()
    assert list(zip(table["outer"], table["psu"], strict=True)) == list(expected.index)
    np.testing.assert_allclose(table["estimate"], expected, rtol=1e-12)
