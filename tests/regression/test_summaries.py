import numpy as np
import pandas as pd
import pytest

from pandas_survey.inference.summary import Summary, column_text, pvalue_text


@pytest.mark.parametrize(
    ("p", "text"),
    [(0.0, "<0.0001"), (0.000099, "<0.0001"), (0.0001, "0.0001"), (0.05, "0.0500"), (1, "1.0000")],
)
def test_a_pvalue_never_reads_as_0(p, text):
    assert pvalue_text(p) == text


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ([823.8579, -0.50573], ["823.858", "-0.506"]),
        ([0.5, 0.25], ["0.50000", "0.25000"]),
        ([12345.678, 0.000123456], ["12345.678000", "0.000123"]),
        ([2.5e9, 1234.5], ["2500000000", "1234"]),
        ([1.5, 3e-12, 0.0, np.nan, np.inf], ["1.5000", "3.00e-12", "0.0000", "", "inf"]),
        ([np.nan], [""]),
    ],
)
def test_a_column_has_one_number_of_decimals(values, text):
    assert column_text(values) == text


def test_every_result_prints_a_small_pvalue_alike_as_text_and_html(stratified):
    fit = stratified.survey.glm("api00 ~ meals")
    for result in (fit, fit.wald_test(), stratified.survey.ttest("api00")):
        assert "<0.0001" in repr(result) and "&lt;0.0001" in result._repr_html_()


def test_missing_cells_are_blank():
    table = pd.DataFrame({"a": [1.5, np.nan], "b": ["x", None]})
    summary = Summary("Title", tables=[table])
    assert repr(summary).split() == ["Title", "a", "b", "0", "1.5000", "x", "1"]
    assert "nan" not in summary._repr_html_().lower()
