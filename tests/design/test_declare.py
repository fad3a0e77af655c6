import numpy as np
import pandas as pd
import pytest

from pandas_survey import datasets
from support import agrees, close, designed, random_sample, refused, warned

SAMPLE = random_sample(0)
FIRST = SAMPLE.index == 0


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"w": SAMPLE.w.mask(FIRST)}, {}, r"'w'.*missing in 1 row \(index 0\)"),
        ({"w": SAMPLE.w.mask(FIRST, -1)}, {}, "'w'.*negative"),
        ({"w": SAMPLE.w.mask(FIRST, np.inf)}, {}, "'w' is infinite"),
        ({"w": 0}, {}, "Every weight in 'w' is 0"),
        ({"psu": SAMPLE.psu.mask(FIRST)}, {}, "'psu' is missing"),
        ({"h": SAMPLE.h.astype(str).mask(FIRST, " ")}, {}, "'h' is missing"),
        ({"size": SAMPLE["size"].mask(FIRST, 99)}, {"fpc": "size"}, "varies within h = 0"),
        ({"size": 1.5}, {"fpc": "size"}, "below the number of units"),
        ({"size": SAMPLE["size"].mask(FIRST)}, {"fpc": "size"}, "'size' is missing"),
        ({"sure": FIRST}, {"certainty": "sure"}, "'sure' differs within the PSU"),
        ({"sure": SAMPLE.psu == 0}, {"certainty": "sure"}, "ssu="),
        ({}, {"ssu_fpc": "size"}, "needs ssu="),
        ({}, {"fpc": "sise"}, "Did you mean 'size'"),
        ({}, {"fpc": SAMPLE["size"]}, "name of one column"),
        ({}, {"lonely_psu": "remove"}, "'adjust'"),
        ({}, {"method": "brr"}, "replicates="),
        ({}, {"dof": 0}, "dof=0"),
    ],
)
def test_bad_declarations_are_named_and_leave_the_frame_alone(change, options, message):
    frame = SAMPLE.assign(**change)
    before = frame.copy()
    with refused(message):
        designed(frame, **options)
    pd.testing.assert_frame_equal(frame, before)
    assert not frame.attrs


def with_replicates():
    made = designed(random_sample(1, (2, 3))).survey.brr()
    made.attrs = {}
    return made


@pytest.mark.parametrize(
    ("options", "scale", "dof"),
    [
        ({"method": "brr"}, 1 / 8, 7),
        ({"method": "brr", "fay": 0.5}, 1 / 2, 7),
        ({"method": "jk1"}, 7 / 8, 7),
        ({"method": "jk2"}, 1, 8),
        ({"method": "jkn", "rscales": 0.5}, 0.5, 4),
        ({"method": "bootstrap"}, 1 / 8, 7),
        ({"method": "sdr", "dof": 30}, 4 / 8, 30),
        ({"method": "other", "scale": 3, "rscales": [2] * 8}, 6, 7),
    ],
)
@pytest.mark.parametrize("center", ["estimate", "replicates"])
@pytest.mark.filterwarnings("ignore:.*(does not fit method|do not average)")
def test_supplied_replicates_follow_their_methods_formula(options, scale, dof, center):
    frame = with_replicates()
    found = frame.survey.design("w", replicates=r"w_\d+", center=center, **options).survey.mean("y")
    means = np.array([np.average(frame.y, weights=frame[f"w_{r}"]) for r in range(1, 9)])
    middle = means.mean() if center == "replicates" else np.average(frame.y, weights=frame.w)
    close(found.se**2, scale * ((means - middle) ** 2).sum())
    assert found.dof[0] == dof


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicates": "w_", "method": "brr"}, "no whole column name"),
        ({"replicates": "w.*", "method": "brr"}, "includes the weight"),
        ({"replicates": "w_(", "method": "brr"}, "not a valid regex"),
        ({"replicates": ["w_1"], "method": "brr"}, "two columns"),
        ({"replicates": "w_."}, "method="),
        ({"replicates": "w_.", "method": "jkn"}, "needs rscales"),
        ({"replicates": "w_.", "method": "jkn", "rscales": [1, 2]}, "8 of them"),
        ({"replicates": "w_.", "method": "sdr", "fay": 0.5}, "fay="),
        ({"replicates": "w_.", "method": "brr", "fay": 1}, "fay=1"),
    ],
)
def test_bad_replicate_declarations(options, message):
    with refused(message):
        with_replicates().survey.design("w", **options)


def test_a_missing_replicate_weight_is_named_wherever_it_lies(nhanes):
    made = nhanes.survey.brr(fay=0.5)
    broken = made.assign(WTMEC2YR_5=made.WTMEC2YR_5.mask(made.index == 7))
    for use in (
        lambda: broken.survey.mean("race"),
        lambda: broken.survey.quantile("race", 0.5, ci="replicates"),
        lambda: broken.survey.glm("race ~ RIAGENDR"),
        lambda: broken.survey.rake({"RIAGENDR": {1: 1, 2: 1}}),
        lambda: broken.survey.calibrate({"RIAGENDR": 4e8}),
        lambda: broken.survey.trim(upper=1e5),
        lambda: broken.assign(k=True).survey.households(["SDMVSTRA", "SDMVPSU", "WTMEC2YR"]),
    ):
        with refused(r"'WTMEC2YR_5'.*missing.*index 7"):
            use()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: pd.concat([d, d]), "Rows were repeated"),
        (lambda d: d.rename(columns={"psu": "cluster"}), "'psu'.*no longer has"),
        (lambda d: d.assign(h=d.h + 1), "does not know h = 4"),
        (lambda d: d.assign(psu=d.index), "where the design declared"),
        (lambda d: d.assign(psu=0), "where the design declared"),
        (lambda d: d.groupby(["h", "psu"], as_index=False)[["w", "y"]].sum(), "groupby|no survey"),
        (lambda d: d.merge(pd.DataFrame({"g": [0, 1, 2], "k": 1})), "like="),
        (lambda d: d.query("y > 99"), "no rows"),
        (lambda d: d.survey.jackknife().assign(w=lambda d: d.w / 2), "Change a weight and its"),
    ],
)
def test_frames_that_no_longer_fit_their_design(change, message):
    with refused(message):
        change(designed(SAMPLE)).survey.mean("y")


def test_like_restores_a_design_and_refuses_repeated_rows():
    original = designed(SAMPLE).query("g < 2")
    merged = original.merge(pd.DataFrame({"g": [0, 1], "k": 1}))
    agrees(merged.survey.design(like=original).survey.mean("y"), original.survey.mean("y"))
    with refused("repeated rows"):
        pd.concat([merged, merged.head(1)]).survey.design(like=original)
    with refused("no other argument"):
        merged.survey.design("w", psu="psu", like=original)
    with refused("has none"):
        merged.survey.design(like=SAMPLE)


def test_declaring_again_after_a_filter_warns():
    with warned("forgets 1 of"):
        designed(designed(SAMPLE).query("psu != 0"))


def test_weights_follow_from_the_fpc():
    schools = datasets.schools("two_stage")
    found = schools.survey.design(psu="dnum", ssu="snum", fpc="fpc1", ssu_fpc="fpc2")
    close(found.survey.weights, schools.pw, 1e-6)
    assert (SAMPLE.survey.design().survey.weights == 1).all()


def test_fractions_and_counts_are_the_same_fpc():
    fraction = SAMPLE.groupby("h").psu.transform("nunique") / SAMPLE["size"]
    by_fraction = designed(SAMPLE.assign(f=fraction), fpc="f")
    agrees(by_fraction.survey.total("y"), designed(SAMPLE, fpc="size").survey.total("y"))


@pytest.mark.parametrize("roles", [{"strata": "h", "psu": "psu"}, {"strata": "h"}, {}])
def test_unlabelled_rows_of_weight_zero_form_no_psu(roles):
    padded = pd.concat([SAMPLE, pd.DataFrame({"w": 0.0, "y": [1.0, 2.0]})], ignore_index=True)
    found, expected = (d.survey.design("w", **roles).survey.total("y") for d in (padded, SAMPLE))
    pd.testing.assert_frame_equal(found, expected)


def test_psu_labels_are_nested_and_keys_may_be_composite():
    relabelled = SAMPLE.assign(psu=SAMPLE.psu - SAMPLE.groupby("h").psu.transform("min"))
    relabelled = relabelled.assign(a=SAMPLE.h // 2, b=SAMPLE.h % 2)
    found = relabelled.survey.design("w", strata=["a", "b"], psu="psu")
    agrees(found.survey.mean("y"), designed(SAMPLE).survey.mean("y"))


def test_describe(nhanes):
    facts = nhanes.survey.describe().facts
    assert (facts["strata"], facts["PSUs"], facts["dof"]) == (15, 31, 16)
    w = nhanes.WTMEC2YR
    close(facts["Kish's effect"], 1 + w.var(ddof=0) / w.mean() ** 2)
    lonely = designed(SAMPLE.query("h > 0 or psu == 0")).survey.trim(upper=8)
    text = repr(lonely.survey.describe())
    assert "h = 0 (error)" in text and "trim(): w -> trimmed_weight" in text


def test_a_weight_must_be_changed_with_its_replicates(nhanes):
    made = nhanes.survey.brr(fay=0.5)
    with refused("Change a weight and its replicates together"):
        made.assign(WTMEC2YR=made.WTMEC2YR * 1.05).survey.total("race")
    halved = made.assign(**made.filter(like="WTMEC2YR") / 2)
    close(2 * halved.survey.total("race").se, made.survey.total("race").se)
