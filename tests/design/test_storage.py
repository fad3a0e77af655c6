import dataclasses
import io
import json
import pickle
from pathlib import Path

import pandas as pd
import pytest

from pandas_survey.design.storage import as_attrs, require_design
from pandas_survey.weighting.chain import steps_of
from support import agrees, close, designed, quietly, random_sample, refused, warned

STORED = sorted((Path(__file__).parent / "stored").glob("*.parquet"))
CORRECTED = {
    # When this was saved, Taylor held nonresponse and trimming fixed, and gave the error 1607.5.
    ("format1_steps", "d.survey.mean('income', variance='taylor')"): [[26062.80721, 1614.152684]],
    # Its clustered first phase then had the unbiased formula, which gave 116.36.
    ("format3_two_phases", "d.survey.total('y', variance='taylor')"): [[2198.310732, 116.276482]],
}


def test_there_are_stored_frames():
    assert len(STORED) >= 4


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_frames_saved_by_earlier_releases_give_the_same_answers(path):
    """Never rewrite these files: add one for each new format. attrs holds the saved answers."""
    frame = pd.read_parquet(path)
    assert frame.attrs["expected"]
    for code, expected in frame.attrs["expected"].items():
        with quietly():
            found = eval(code, {"d": frame})
        close(found[["estimate", "se"]], CORRECTED.get((path.stem, code), expected), 1e-7)


def test_parquet_and_pickle_keep_the_design():
    design = designed(random_sample(0)).survey.rake({"c": {"a": 300, "b": 200}})
    for back in (
        pd.read_parquet(io.BytesIO(design.to_parquet())),
        pickle.loads(pickle.dumps(design)),
    ):
        agrees(back.survey.mean("y"), design.survey.mean("y"))


def test_labels_survive_a_change_of_dtype():
    design = designed(random_sample(0))
    for dtype in ("float32", "category", "Int8", object):
        agrees(design.astype({"h": dtype}).survey.mean("y"), design.survey.mean("y"))


def test_foreign_and_future_descriptions_are_refused():
    design = designed(random_sample(0))
    design.attrs["survey"] = json.dumps(json.loads(design.attrs["survey"]) | {"format": 99})
    with refused("format 99.*Upgrade"):
        design.survey.mean("y")
    design.attrs["survey"] = "NHANES"
    with refused("not a design"):
        design.survey.mean("y")


@pytest.mark.parametrize("name", ["format2_taylor", "format2_replicates"])
def test_a_saved_roster_still_knows_its_rows(name):
    frame = pd.read_parquet(STORED[0].parent / f"{name}.parquet")
    assert frame.query("api00 > 600").survey.total("api00").n[0] == (frame.api00 > 600).sum()
    with warned("more often"):
        frame.iloc[[0] * 60].reset_index(drop=True).survey.total("api00")


@pytest.mark.parametrize("prepare", [lambda d: d, lambda d: d.survey.jackknife()])
def test_a_step_of_an_unknown_kind_is_refused(prepare):
    trimmed = prepare(designed(random_sample(0))).survey.trim(upper=8)
    design = require_design(trimmed)
    later = dataclasses.replace(design.steps[0], kind="winsorise")
    trimmed.attrs = as_attrs(dataclasses.replace(design, steps=[later]))
    for use in (lambda s: s.total("y"), lambda s: s.describe(), lambda s: s.bootstrap(5)):
        with refused("'winsorise', which this release does not know"):
            use(trimmed.survey)


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_design_is_written_as_it_was_read(path):
    """So the stored keys, and each step's roles and options, do not follow the classes' fields."""
    frame = pd.read_parquet(path)
    if "survey" not in frame.attrs:
        assert "survey_covariance" in frame.attrs
        return
    design, stored = require_design(frame), json.loads(frame.attrs["survey"])
    design = dataclasses.replace(design, steps=[step.record() for step in steps_of(design)])
    written = json.loads(as_attrs(design)["survey"])
    if stored["replicates"]:  # keys that were added since are optional
        written["replicates"] = {key: written["replicates"][key] for key in stored["replicates"]}
    if stored["format"] == 1:  # its links are migrated, which the saved answers test
        written["origin"] = stored["origin"]
    assert {key: written[key] for key in stored} == stored | {"format": max(stored["format"], 2)}
