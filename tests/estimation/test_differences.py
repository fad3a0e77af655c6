import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from pandas_survey.estimation.table import tidy
from pandas_survey.variance.result import Variance
from support import R, agrees, close, designed, quietly, random_sample, refused, seeds, warned

NUMBERS = ["estimate", "se", "ci_low", "ci_high", "cv", "dof", "pvalue"]


@pytest.fixture
def cells(clustered):
    return clustered.survey.mean("api00", by=["stype", "awards"], covariance=True)


def test_gaps_and_their_differences_match_r(cells):
    untouched = cells.copy()
    gaps = cells.survey.difference("awards")
    assert list(gaps.columns) == ["stype", "awards", "variable", *NUMBERS]
    assert gaps.stype.tolist() == ["E", "H", "M"] and set(gaps.awards) == {"Yes"}
    agrees(gaps, R["differences"]["gaps"])
    close(gaps.survey.covariance(), R["differences"]["covariance"])
    stored = pd.read_parquet(io.BytesIO(gaps.to_parquet()))
    second = stored.survey.difference("stype", base="H")
    agrees(second, R["differences"]["second"])
    agrees(gaps.survey.contrast({"E - H": {"E": 1, "H": -1}}), second.head(1))
    pd.testing.assert_frame_equal(cells, untouched)
    assert cells.attrs == untouched.attrs


@settings(max_examples=8)
@given(seeds)
def test_each_row_of_a_shuffled_table_is_its_contrast(seed):
    table = designed(random_sample(seed)).survey.mean(["y", "x"], by=["g", "c"], covariance=True)
    table = table.sample(frac=1, random_state=seed)
    base = table.g.iloc[0]
    compared = list(table.loc[table.g != base, ["g", "c", "variable"]].itertuples(index=False))
    contrasts = {str(row): {tuple(row): 1, (base, *row[1:]): -1} for row in compared}
    found = table.survey.difference("g", conf_level=0.9)
    assert list(found[["g", "c", "variable"]].itertuples(index=False)) == compared
    close(found[NUMBERS], table.survey.contrast(contrasts, conf_level=0.9)[NUMBERS])


@pytest.mark.parametrize("variance", ["taylor", "replicates"])
def test_change_is_the_estimate_of_each_rows_change(clustered, variance):
    design = clustered.assign(gain=clustered.api00 - clustered.api99).survey.jackknife()
    options = {"by": "stype", "variance": variance}
    table = design.survey.mean(["api99", "api00"], covariance=True, **options)
    agrees(table.survey.difference("variable"), design.survey.mean("gain", **options))


def test_categories_quantiles_and_margins_can_be_compared(stratified):
    shares = stratified.survey.proportion("awards", covariance=True)
    lead = stratified.assign(lead=np.where(stratified.awards == "Yes", 1, -1)).survey.mean("lead")
    agrees(shares.survey.difference("category"), lead)
    quartiles = stratified.survey.quantile("enroll", [0.25, 0.75], covariance=True)
    spread = quartiles.survey.contrast({"spread": {0.75: 1, 0.25: -1}})
    agrees(quartiles.survey.difference("q", base=0.25), spread)
    fit = stratified.survey.glm("api00 ~ awards + meals")
    effect = fit.tidy()[fit.tidy().term.str.startswith("awards")]
    agrees(fit.margins(stratified, "awards").survey.difference("awards"), effect)


def test_labels_keep_their_dtype_and_may_be_in_the_index(stratified):
    dates = pd.to_datetime(stratified.stype.map({"E": "2020", "H": "2021", "M": "2022"}))
    design = stratified.assign(date=dates, won=stratified.awards == "Yes")
    table = design.survey.mean("api00", by=["date", "won"], covariance=True)
    found = table.survey.difference("date", base=pd.Timestamp("2021"))
    assert found.date.dt.year.tolist() == [2020, 2020, 2022, 2022] and found.won.dtype == bool
    indexed = table.set_index(["date", "won"]).survey.difference("date", base=pd.Timestamp("2021"))
    pd.testing.assert_frame_equal(indexed, found)
    forward, backward = (table.survey.difference("won", base=base) for base in (False, True))
    close(forward.estimate, -backward.estimate)


def test_differences_and_pooling_commute_and_shares_keep_symmetric_limits(stratified):
    draws = {f"pv{cut}": stratified.api00 > cut for cut in (640, 650, 660)}
    table = stratified.assign(**draws).survey.proportion(list(draws), by="awards", covariance=True)
    table = table[table.category.astype(bool)]
    pooled = table.survey.difference("awards").survey.pool("variable")
    agrees(pooled, table.survey.pool("variable").survey.difference("awards"))
    assert 0 < pooled.estimate[0] < 1
    close(pooled.ci_low + pooled.ci_high, 2 * pooled.estimate)


def test_incomplete_groups_are_named_and_leave_the_others_alone(cells):
    complete = cells.survey.difference("awards")
    with warned("no row with awards = 'No' for stype, variable = .'H'"):
        gaps = cells.drop(index=2).survey.difference("awards")
    assert gaps.loc[1, ["estimate", "se", "ci_low", "pvalue"]].isna().all()
    agrees(gaps.loc[[0, 2]], complete.loc[[0, 2]])
    with warned("uses an estimate that has no standard error"):
        second = gaps.survey.difference("stype")
    agrees(second.tail(1), complete.survey.difference("stype").tail(1))
    with warned("only the base, awards = 'No', for stype, variable = .'H'"):
        agrees(cells.drop(index=3).survey.difference("awards"), complete.loc[[0, 2]])


def test_a_default_base_that_is_first_by_accident_is_pointed_out(clustered):
    table = clustered.survey.mean("api00", by=["awards", "stype"], covariance=True).iloc[1:]
    with warned("base is stype = 'H'.*'E' comes before it"):
        by_default = table.survey.difference("stype")
    pd.testing.assert_frame_equal(by_default, table.survey.difference("stype", base="H"))


def test_an_estimate_with_no_standard_error_still_has_a_difference():
    sample = random_sample(0)
    design = designed(sample.assign(g=sample.g.where(sample.psu > 0, 9)))
    with quietly():
        table = design.survey.mean("y", by="g", covariance=True)
    with warned("g, variable = .9, 'y'.: it uses an estimate that has no standard error"):
        found = table.survey.difference("g")
    close(found.estimate, table.estimate[1:] - table.estimate[0])
    assert found.se.isna().tolist() == [False, False, True]


def test_a_negative_variance_is_blanked_with_a_warning():
    covariance = np.array([[1, 1.5, 0], [1.5, 1, 0], [0, 0, 3]])
    variance = Variance(np.diag(covariance), np.full(3, 9.0), covariance)
    table = tidy(pd.DataFrame({"g": list("abc")}), np.arange(3.0), variance, np.ones(3), 0.95)
    with warned("g = 'b': its estimates are undefined in different replicates"):
        found = table.survey.difference("g")
    np.testing.assert_array_equal(found.survey.covariance(), [[np.nan, np.nan], [np.nan, 4]])
    with warned("undefined in different replicates"):
        assert table.survey.contrast({"gap": {"b": 1, "a": -1}}).se.isna().all()


def test_rounding_in_a_constant_difference_is_no_negative_variance():
    sample = random_sample(1)
    shifted = {f"y{step}": sample.y + step / 7 for step in range(12)}
    design = designed(sample.assign(**shifted))
    with warned("no test"):
        means = design.survey.mean(list(shifted), by="g", covariance=True)
        steps = means.survey.difference("variable")
        twice = [steps.survey.difference(over) for over in ("g", "variable")]
    for table, count in zip(twice, (22, 30), strict=True):
        close(table.se, np.zeros(count))
        assert table.pvalue.isna().all()


def test_refusals(cells, clustered):
    with refused("covariance=True"):
        clustered.survey.mean("api00", by="stype").survey.difference("stype")
    with refused("were changed"):
        cells.assign(estimate=cells.estimate * 100).survey.difference("stype")
    with refused("Did you mean 'stype'"):
        cells.survey.difference("stipe")
    for over in ("n", "added", None):
        with refused("Choose from 'stype', 'awards', 'variable'"):
            cells.assign(added=1).survey.difference(over)
    with refused("base='yes' is not a value of column 'awards'.*Did you mean 'Yes'"):
        cells.survey.difference("awards", base="yes")
    with refused("Every row has variable = 'api00'"):
        cells.survey.difference("variable")
    with refused("no other level has the same values of 'stype'"):
        cells.loc[[0, 3]].survey.difference("awards")
    with refused("no column 'dof'"):
        cells.drop(columns="dof").survey.difference("awards")
    with refused("conf_level"):
        cells.survey.difference("awards", conf_level=95)
    clashing = clustered.assign(pvalue=clustered.stype)
    with refused("Rename it"):
        clashing.survey.mean("api00", by="pvalue", covariance=True).survey.difference("pvalue")


def test_a_printed_table_offers_difference(cells, clustered):
    assert "difference('wave')" in repr(cells.survey)
    assert "difference()" in repr(clustered.survey.mean("api00").survey)
