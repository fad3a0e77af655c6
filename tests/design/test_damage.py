"""A stored design or covariance with any one field damaged."""

import copy
import json
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pandas_survey import SurveyError
from support import agrees, close, designed, quietly, random_sample, refused

# The frames that releases before the checksum wrote.
STORED = [
    Path(__file__).parent / "stored" / f"format{number}_{name}.parquet"
    for number, names in {
        1: ["covariance", "households", "steps", "supplied", "two_stage"],
        2: ["followed", "replicates", "taylor"],
        3: ["followed", "joint", "two_phases"],
    }.items()
    for name in names
]
ANOTHER_DESIGN = r"\('steps', \[|.*'part', 0, -1"


def malformed(value):
    """Values that no release would write in its place, or that contradict another field."""
    yield from (wrong for wrong in ("?", [], {}, -1, math.nan) if type(wrong) is not type(value))
    if isinstance(value, list) and value:
        yield from (value[:-1], value + value[-1:])
    if isinstance(value, str):
        yield from (value[:-4], "?")


def others(value):
    yield from (*malformed(value), None)
    if isinstance(value, int | float):
        yield (not value) if isinstance(value, bool) else value + 1


def mutants(node, changes, path=()):
    """Each place and the whole with one change there. A list's first item stands for the rest."""
    for changed in changes(node):
        yield (*path, changed), changed
    keys = list(node) if isinstance(node, dict) else []
    if isinstance(node, list):
        keys = range(len(node))[: 1 if len(node) > 5 or np.isscalar(next(iter(node), 0)) else None]
    for key in keys:
        if isinstance(node, dict):
            yield (*path, key, "dropped"), {k: v for k, v in node.items() if k != key}
        for place, changed in mutants(node[key], changes, (*path, key)):
            whole = copy.copy(node)
            whole[key] = changed
            yield place, whole


def failures(frame, key, changes, use):
    """The changes that gave neither a SurveyError nor the same result."""
    frame, found = frame.copy(), []
    with quietly():
        expected = use(frame)
        for place, stored in mutants(json.loads(frame.attrs[key]), changes):
            frame.attrs[key] = json.dumps(stored)
            try:
                close(use(frame), expected)
            except SurveyError:
                pass
            except AssertionError:
                found.append(str(place))
    return found


def numbers(table):
    return table[["estimate", "se", "dof"]]


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_malformed_field_of_an_earlier_release(path):
    frame = pd.read_parquet(path)
    key, code = (
        next(key for key in frame.attrs if "survey" in key),
        next(iter(frame.attrs["expected"])),
    )
    unnoticed = failures(frame, key, malformed, lambda d: numbers(eval(code, {"d": d})))
    # Without its last step, or with a negative share, it is another design.
    assert [place for place in unnoticed if not re.match(ANOTHER_DESIGN, place)] == []


def test_any_change_to_what_is_written_now():
    frame = designed(random_sample(0), fpc="size").survey.jackknife().survey.trim(upper=8)
    frame = frame.survey.rake({"c": {"a": 300, "b": 200}})
    assert not failures(frame, "survey", others, lambda d: numbers(d.survey.mean("y")))
    table = frame.survey.mean("y", by="g", covariance=True)
    assert not failures(table, "survey_covariance", others, lambda t: t.survey.covariance())


def test_spacing_is_no_damage_and_the_fix_works():
    frame = designed(random_sample(0), fpc="size")
    expected, stored = frame.survey.mean("y"), json.loads(frame.attrs["survey"])
    frame.attrs["survey"] = json.dumps(stored, indent=2)
    agrees(frame.survey.mean("y"), expected)
    stored["stratum_level"]["fractions"][0] /= 2
    frame.attrs["survey"] = json.dumps(stored)
    with refused("damaged or edited.*declare its design"):
        frame.survey.mean("y")
    agrees(designed(frame, fpc="size").survey.mean("y"), expected)
