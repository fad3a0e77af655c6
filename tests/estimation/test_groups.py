"""The overall row, the group of missing keys, keys that are not columns, and counts of cells."""

import numpy as np
import pandas as pd
import pytest

from pandas_survey import SurveyError, SurveyWarning

NUMBERS = ["estimate", "se", "ci_low", "ci_high", "dof", "n"]


@pytest.fixture(scope="module")
def sample():
    rng, rows = np.random.default_rng(3), np.arange(240)
    frame = pd.DataFrame(
        {
            "w": rng.uniform(1, 4, 240),
            "stratum": rows % 4,
            "psu": rows % 12,
            "y": rng.normal(10, 2, 240),
            "g": rng.choice([1, 2, np.nan], 240),
            "a": rng.choice(["p", "q"], 240),
            "b": rng.choice(["u", "v"], 240),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 90, 240), "D"),
        }
    )
    frame.loc[5, "day"] = pd.NaT
    return frame.survey.design("w", strata="stratum", psu="psu")


def same(found, expected):
    np.testing.assert_allclose(found[NUMBERS].astype(float), expected[NUMBERS].astype(float))


@pytest.mark.parametrize(
    ("verb", "arguments", "options"),
    [
        ("mean", ["y"], {"standardize": {"a": {"p": 1, "q": 3}}, "where": "y > 7"}),
        ("proportion", [["a", "b"]], {}),
        ("crosstab", ["a", "b"], {"share": "column"}),
        ("quantile", ["y", [0.4, 0.5]], {}),
        ("std", ["y"], {}),
        ("corr", [["y", "w"]], {}),
        ("cdf", ["y", [9, 11]], {}),
    ],
)
def test_the_added_rows_are_those_of_separate_calls(sample, verb, arguments, options):
    found = getattr(sample.survey, verb)(*arguments, by="g", overall=True, dropna=False, **options)
    filled = getattr(sample.fillna({"g": 9}).survey, verb)
    whole = filled(*arguments, **options)
    same(found, pd.concat([filled(*arguments, by="g", **options), whole]))
    labels = found["g"].iloc[:: len(whole)]
    assert labels.dropna().tolist() == [1, 2, "Overall"]
    assert labels.isna().tolist() == [False, False, True, False]


@pytest.mark.parametrize("variance", ["taylor", "replicates"])
def test_the_overall_total_covaries_as_the_sum_of_the_groups(sample, variance):
    design = sample.survey.poststratify("a", {"p": 300, "q": 350}).survey.jackknife()
    table = design.survey.total(
        "y", by="g", overall=True, dropna=False, covariance=True, variance=variance
    )
    covariance = table.survey.covariance().to_numpy()
    np.testing.assert_allclose(covariance[3], covariance[:3].sum(axis=0))
    gaps = table.survey.difference("g", base="Overall")
    np.testing.assert_allclose(gaps["se"][0] ** 2, covariance[1:3, 1:3].sum())


def test_keys_are_what_groupby_takes(sample):
    bands = pd.cut(sample["y"], [0, 10, 20])
    keys = [
        bands,
        bands.iloc[::-1],
        sample["a"].to_numpy(),
        sample["a"].tolist(),
        lambda label: label % 5,
        ["a", bands],
        pd.Grouper(key="day", freq="MS"),
    ]
    for by in keys:
        expected = sample.assign(wy=sample.w * sample.y).groupby(by, observed=True)["wy"].sum()
        found = sample.survey.total("y", by=by)
        np.testing.assert_allclose(found["estimate"], expected)
        assert found.iloc[:, 0].tolist() == expected.index.get_level_values(0).tolist()
    assert sample.survey.ttest("w", by=bands).se == (
        sample.assign(band=bands).survey.ttest("w", by="band").se
    )


@pytest.mark.parametrize("variance", ["taylor", "replicates"])
def test_counts_of_cells_are_totals_of_indicators(sample, variance):
    cells = {a + b: (sample.a == a) & (sample.b == b) for a in "pq" for b in "uv"}
    design, options = sample.assign(**cells).survey.jackknife(), {"by": "g", "variance": variance}
    found = design.survey.crosstab("a", "b", share="count", n_category=True, deff=True, **options)
    expected = design.survey.total(list(cells), deff=True, **options)
    same(found, expected)
    np.testing.assert_allclose(found["deff"], expected["deff"])
    assert found["n_category"].tolist() == sample.groupby(["g", "a", "b"]).size().tolist()


def test_bad_keys_are_refused(sample):
    refusals = {
        "does not match": {"by": sample["a"].iloc[1:]},
        "has 3 values": {"by": np.arange(3)},
        "each label of the index": {"by": lambda frame: frame.a},
        "listed twice": {"by": ["y", sample["y"] > 10]},
        "needs dates": {"by": pd.Grouper(key="y", freq="MS")},
        "there is no by=": {"dropna": False},
        "Rename that group": {"by": sample["a"].replace("p", "Overall"), "overall": True},
    }
    for message, options in refusals.items():
        with pytest.raises(SurveyError, match=message):
            sample.survey.mean("y", **options)
    with pytest.raises(SurveyError, match="does not match"):
        sample.iloc[20:].reset_index(drop=True).survey.mean("y", by=sample["a"])


def test_groups_in_one_psu_have_no_variance_while_the_whole_has(sample):
    replicates = sample.survey.jackknife().survey.replicate_weights
    frame = pd.concat([sample[["w", "psu"]], replicates], axis=1).assign(one=1.0)
    frame.attrs = {}
    design = frame.survey.design("w", replicates=list(replicates), method="bootstrap", scale=2 / 3)
    with pytest.warns(SurveyWarning, match="lie in one PSU"):
        table = design.survey.mean("one", by="psu", overall=True)
    assert table["se"].isna().tolist() == [True] * 12 + [False]


def test_dask_gives_the_overall_row_and_refuses_other_keys(sample):
    dd = pytest.importorskip("dask.dataframe")
    lazy = dd.from_pandas(sample, npartitions=2)
    options = {"by": "g", "overall": True}
    same(lazy.survey.mean("y", **options), sample.survey.mean("y", **options))
    with pytest.raises(SurveyError, match="only the names of columns"):
        lazy.survey.mean("y", by=lazy["y"] > 10)
    with pytest.raises(SurveyError, match="fillna"):
        lazy.survey.mean("y", by="g", dropna=False)
