"""Unequal probabilities: Brewer's approximation, joint probabilities and Poisson sampling."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import pandas_survey
from designs_support import (
    JOINT,
    JOINTS,
    SAMPLE,
    R,
    agrees_with_r,
    by_size,
    moments,
    samples_by_size,
)
from pandas_survey.design import joint as joint_module
from pandas_survey.survival import kaplan_meier
from support import agrees, close, designed, quietly, random_sample, refused, seeds, warned

every_design = pytest.mark.parametrize("joint", JOINTS.values(), ids=JOINTS)
TOTALS = {"h": {1: 120, 2: 120, 3: 120}, "x": 2200}


@pytest.mark.filterwarnings("ignore:The interval for .* is likely too short")
def test_brewer_is_that_of_r():
    agrees_with_r(by_size(None), R["brewer"])
    calibrated = by_size(None).assign(one=1).survey.calibrate({"one": 360, "x": 2200})
    agrees_with_r(calibrated, R["brewer_calibrated"])


def test_poisson_sampling_is_that_of_r():
    agrees_with_r(SAMPLE.survey.design(probability="p", joint="independent"), R["poisson"])


def test_joint_probabilities_are_those_of_r_with_any_labelling():
    rows = SAMPLE.query("row % 6 == 1")
    nested = pd.MultiIndex.from_frame(rows[["h", "psu"]])
    as_read = JOINT.set_axis(JOINT.columns.astype(str), axis=1).iloc[::-1]
    within = JOINT.where(rows.h.to_numpy()[:, None] == rows.h.to_numpy())
    for matrix in (JOINT, as_read, within, JOINT.set_axis(nested).set_axis(nested, axis=1)):
        agrees_with_r(by_size(matrix, rows), R["pairs"])
    on_index = rows.set_index("psu").survey.design(probability="p", joint=JOINT)
    agrees_with_r(on_index.sort_values("y").reset_index(drop=True), R["pairs"])


@given(seeds)
def test_equal_probabilities_are_an_fpc(seed):
    frame = random_sample(seed).assign(row=lambda d: d.index, rows=40)
    n, size = frame.groupby("h").psu.transform("nunique"), frame["size"]
    frame["p"] = n / size
    psus = frame.assign(within=frame.p * (n - 1) / (size - 1)).groupby("psu").first()
    h, p = psus.h.to_numpy(), psus.p.to_numpy()
    matrix = np.where(h[:, None] == h, psus.within.to_numpy(), np.outer(p, p))
    np.fill_diagonal(matrix, p)
    stages = {"ssu": "row", "ssu_fpc": "rows"}
    expected = designed(frame, fpc="size", **stages).survey.mean("y", by="g")
    for joint in (None, pd.DataFrame(matrix)):
        found = designed(frame, probability="p", joint=joint, **stages).survey.mean("y", by="g")
        pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


POPULATION = pd.DataFrame(
    {"psu": np.repeat(range(4), 3), "row": range(12), "rows": 3, "g": [0, 1, 1] * 3 + [0, 0, 0]}
).assign(y=[1.0, 4, 2, 9, 3, 5, 12, 8, 20, 7, 7, 30])


def test_joint_probabilities_give_an_unbiased_variance_in_two_stages():
    samples, chances, joint = samples_by_size([1, 2, 3, 5], 2)
    population, results = POPULATION.assign(p=np.diag(joint)[POPULATION.psu]), []
    for psus, chance in zip(samples, chances, strict=True):
        for left_out in itertools.product(*(range(3 * psu, 3 * psu + 3) for psu in psus)):
            rows = population[population.psu.isin(psus)].drop(list(left_out))
            frame = rows.survey.design(
                psu="psu", probability="p", joint=pd.DataFrame(joint), ssu="row", ssu_fpc="rows"
            )
            results.append((chance / 9, frame.survey.total("y")))
    mean, variance, estimated = moments(results)
    close(mean, [POPULATION.y.sum()])
    close(estimated, variance)


def test_poisson_sampling_gives_an_unbiased_variance_even_for_one_unit():
    p = np.array([0.2, 0.5, 0.9, 1.0])
    population, results = POPULATION.assign(p=p[POPULATION.psu]), []
    for is_in in itertools.product([0, 1], [0, 1], [0, 1], [1]):
        rows = population[np.array(is_in, bool)[population.psu]]
        frame = rows.survey.design(psu="psu", probability="p", joint="independent")
        with quietly():  # one unit has no degrees of freedom
            results.append((np.where(is_in, p, 1 - p).prod(), frame.survey.total("y")))
    mean, variance, estimated = moments(results)
    close(mean, [POPULATION.y.sum()])
    close(estimated, variance)


@every_design
def test_a_filter_is_a_domain_and_a_covariance_holds_the_variances(joint):
    frame, some = by_size(joint), "psu % 3 != 0 and h < 3 and x > 5"
    for verb in ("total", "mean"):
        expected = getattr(frame.survey, verb)("y", by="g", where=some)
        agrees(getattr(frame.query(some).survey, verb)("y", by="g"), expected)
        agrees(getattr(frame.query(some).survey, verb)("y", by="g", covariance=True), expected)


@pytest.mark.filterwarnings("ignore:The interval for .* is likely too short")
def test_rows_as_units_are_psus_of_one_row():
    frame = SAMPLE.assign(p=np.minimum(SAMPLE.x / 8, 1), many=SAMPLE.row % 40)
    for joint in (None, "independent"):
        rows = frame.survey.design(strata="h", probability="p", joint=joint)
        psus = frame.survey.design(strata="h", psu="row", probability="p", joint=joint)
        agrees(rows.query("y > 6").survey.total("y"), psus.survey.total("y", where="y > 6"))
        agrees(rows.survey.glm("y ~ C(many)"), psus.survey.glm("y ~ C(many)"))
        assert rows.survey.describe().facts["certainty PSUs"] == (frame.p == 1).sum() > 0


@every_design
def test_the_size_itself_has_no_error_unless_the_sample_size_varies(joint):
    table = by_size(joint).survey.total("p")
    close(table.estimate, [144])
    expected = np.sqrt(36 * (1 - np.diag(JOINT)).sum()) if isinstance(joint, str) else 0
    close(table.se, [expected], atol=1e-12)


def test_a_domain_that_was_taken_whole_has_its_value_as_its_interval():
    frame = SAMPLE.assign(p=SAMPLE.p.where(SAMPLE.h > 1, 1.0)).survey.design(probability="p")
    for table in (frame.survey.mean("y", by="h"), frame.survey.proportion("g", by="h")):
        whole = table.query("h == 1")
        close(whole[["ci_low", "ci_high"]], whole[["estimate", "estimate"]])
    with warned("0 degrees of freedom"):
        by_size(None, SAMPLE.query("psu <= 17"), lonely_psu="certainty").survey.total("y", by="h")


def test_a_psu_of_probability_one_is_a_certainty():
    frame = SAMPLE.assign(p=SAMPLE.p.where(SAMPLE.psu > 2, 1.0))
    rest = by_size(None, frame.query("psu > 2")).survey.total("y")
    whole = by_size(None, frame).survey.total("y")
    close(whole.estimate, rest.estimate + frame.query("psu <= 2").y.sum())
    close(whole[["se", "dof"]], rest[["se", "dof"]])

    stages = {"ssu": "row", "ssu_fpc": "rows"}
    certain = frame.query("psu <= 2").survey.design(strata="psu", fpc="rows").survey.total("y")
    rest = by_size(None, frame.query("psu > 2"), **stages).survey.total("y")
    close(by_size(None, frame, **stages).survey.total("y").se, np.hypot(rest.se, certain.se))
    with refused("hold several rows"):
        frame.assign(w=3 / frame.p).survey.design("w", psu="psu", probability="p")


@every_design
def test_the_design_goes_to_later_waves_and_stacks(joint):
    first = by_size(joint).survey.calibrate(TOTALS)
    later = SAMPLE[["row", "y", "g"]].query("row > 20").survey.follow(first, person="row")
    agrees(later.survey.total("y", by="g"), first.survey.total("y", by="g", where="row > 20"))
    other = SAMPLE.survey.design(psu="psu")
    waves = pandas_survey.stack({1: first, 2: later})
    agrees(waves.survey.total("y", where="wave == 2"), later.survey.total("y"))
    stacked = pandas_survey.stack({1: other, 2: later}, independent=True)
    expected = pd.concat([frame.survey.total("y") for frame in (other, later)])
    agrees(stacked.survey.total("y", by="wave"), expected)


@every_design
def test_a_long_survival_curve_has_the_errors_of_a_short_one(joint, monkeypatch):
    frame = by_size(joint).survey.calibrate(TOTALS).assign(time=lambda d: d.y.abs())
    monkeypatch.setattr(kaplan_meier, "_MOST_POINTS_DIRECTLY", 0)
    long = frame.survey.kaplan_meier("time", event="case", where="y < 9")
    monkeypatch.undo()
    short = frame.survey.kaplan_meier("time", event="case", where="y < 9", covariance=True)
    close(long.se.fillna(0), short.se.fillna(0), atol=1e-8)


def test_a_negative_variance_is_flagged():
    frame = pd.DataFrame({"p": 0.5, "y": [1.0, 5, 3, 3], "z": [1.0, 1, 5, 9]})
    frame["group"] = ["a", "a", "b", "b"]
    frame.loc[3, "y"] = 4
    matrix = np.full((4, 4), 0.24)
    matrix[0, 1] = matrix[1, 0] = 0.45
    np.fill_diagonal(matrix, 0.5)
    frame = frame.survey.design(probability="p", joint=pd.DataFrame(matrix))
    with warned("no standard error for .*'y'.* negative"):
        assert frame.survey.total(["y", "z"]).se.isna().tolist() == [True, False]
    with refused("no standard errors: .* negative"):
        frame.survey.glm("y ~ 1")
    with warned("may be NaN"):
        assert frame.survey.glm("y ~ 0 + group").bse.isna().any()
    with warned("overstate"):
        assert frame.survey.bootstrap(20, seed=1).survey.total("y").se[0] > 0


def test_lonely_strata_follow_their_rule():
    frame = SAMPLE.query("psu <= 17")
    for joint in (None, JOINT):
        with refused("Only one unit"):
            by_size(joint, frame).survey.total("y")
        found = by_size(joint, frame, lonely_psu="average").survey.total("y")
        close(found.se, np.sqrt(1.5) * by_size(joint, frame.query("h < 3")).survey.total("y").se)


def changed(row, column, value, *, mirrored=True):
    matrix = JOINT.copy()
    matrix.loc[row, column] = value
    matrix.loc[column, row] = value if mirrored else JOINT.loc[column, row]
    return matrix


@pytest.mark.parametrize(
    ("joint", "message"),
    [
        (changed(1, 2, 0.0), "must be above 0"),
        (changed(1, 2, np.nan), "must be above 0"),
        (changed(1, 2, 0.99), "above the probability of either"),
        (changed(1, 1, 0.01), "diagonal"),
        (changed(1, 2, 0.01, mirrored=False), "symmetric"),
        (changed(1, 24, 0.01), "different strata"),
        (JOINT.iloc[1:, 1:], "lacks the PSUs 1 "),
        (JOINT.rename(index={2: 1}), "repeats 1"),
        (JOINT.astype(str) + "%", "not numbers"),
        (JOINT.to_numpy(), "a ndarray"),
        ("poisson", "'independent'"),
    ],
)
def test_impossible_joint_probabilities_are_refused(joint, message):
    with refused(message):
        by_size(joint)


def test_two_likely_psus_must_often_come_together():
    frame = pd.DataFrame({"p": [0.9, 0.8]})
    with refused("sum of their probabilities less 1"):
        frame.survey.design(probability="p", joint=pd.DataFrame([[0.9, 0.5], [0.5, 0.8]]))


def test_the_matrix_has_a_size_limit():
    count = int(np.sqrt(2 * joint_module.MOST_PAIRS)) + 1
    with refused("2,001,000 pairs.* limit"):
        pd.DataFrame({"p": [0.1] * count}).survey.design(probability="p", joint=pd.DataFrame())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"p": 0.0}, {}, "'p' is missing, 0 or negative"),
        ({"p": SAMPLE.p.where(SAMPLE.row > 1)}, {}, "'p' is missing"),
        ({"p": 1 / SAMPLE.p}, {}, "'p' is above 1"),
        ({"p": SAMPLE.x / 20}, {}, "varies within the PSU"),
        ({}, {"fpc": "psus"}, "Leave out fpc='psus'"),
        ({}, {"certainty": "case"}, "Leave out certainty"),
    ],
)
def test_bad_probabilities_are_refused(change, options, message):
    with refused(message):
        by_size(None, SAMPLE.assign(**change), **options)


@every_design
def test_the_probabilities_must_stay_as_declared(joint):
    frame = by_size(joint)
    agrees(frame.astype({"p": "float32"}).survey.total("y"), frame.survey.total("y"), 1e-6)
    with refused("no longer holds the probabilities"):
        frame.assign(p=frame.p / 2).survey.total("y")
    with refused("'p'"), quietly():
        frame.drop(columns="p").survey.total("y")
    with refused("needs probability="):
        SAMPLE.survey.design(joint="independent")


def test_only_these_designs_need_a_later_release():
    formats = [
        json.loads(f.attrs["survey"])["format"] for f in (by_size(None), SAMPLE.survey.design())
    ]
    assert formats == [3, 2]
