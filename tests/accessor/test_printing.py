"""What `df.survey` itself prints."""

import warnings

import dask
import dask.dataframe as dd
import pandas as pd
import pytest

from support import designed, random_sample


def printed(frame):
    """The text, once it and the HTML are known to come with no warning and no address."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        text, html = repr(frame.survey), frame.survey._repr_html_()
    assert " at 0x" not in text and html.startswith("<") and "<script>" not in html
    return " ".join(text.split())


def test_a_design_prints_as_its_description():
    design = designed(random_sample(0)).survey.jackknife().survey.trim(upper=8)
    assert printed(design) == " ".join(repr(design.survey.describe()).split())


@pytest.mark.parametrize("frame", [random_sample(0), pd.DataFrame()])
def test_a_plain_frame_says_how_to_declare_a_design(frame):
    assert "df.survey.design('w', strata='stratum', psu='psu')" in printed(frame)


def test_a_table_of_estimates_says_what_can_be_done_with_it():
    design = designed(random_sample(0))
    assert "covariance=True" in printed(design.survey.mean("y", by="c"))
    assert "table.survey.contrast(" in printed(design.survey.mean("y", by="c", covariance=True))


def test_a_damaged_frame_prints_what_is_wrong():
    design = designed(random_sample(0))
    assert "does not fit its design" in printed(design.drop(columns="w"))
    for frame in (design.head(0), pd.concat([design, design]), design.assign(w="<script>")):
        assert "Survey design" in printed(frame)
    for stored in ("{", 3, {"a": 1}):
        design.attrs["survey"] = stored
        assert "cannot be read" in printed(design)


def test_a_dask_frame_prints_without_computing():
    def refuse_to_compute(*arguments, **options):
        raise AssertionError("Printing computed the frame.")

    frame = random_sample(0)
    design = designed(frame).survey.jackknife().survey.trim(upper=8)
    plain, declared = (dd.from_pandas(rows, npartitions=2) for rows in (frame, design))
    with dask.config.set(scheduler=refuse_to_compute):
        assert "no survey design" in printed(plain)
        text = printed(declared)
    assert "strata h psu psu" in text and "(jkn)" in text and "trim: w -> trimmed_weight" in text
