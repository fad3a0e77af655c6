import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from pandas_survey import datasets
from support import (
    SCHOOL_TARGETS,
    R,
    agrees,
    close,
    designed,
    random_sample,
    refused,
    seeds,
    taylor_by_hand,
    warned,
)

STYPE = SCHOOL_TARGETS["stype"]
CALLS = {
    "linear": lambda d: d.survey.calibrate(SCHOOL_TARGETS),
    "raking": lambda d: d.survey.rake(SCHOOL_TARGETS),
    "logit": lambda d: d.survey.calibrate(SCHOOL_TARGETS, method="logit", bounds=(0.4, 2.4)),
    "truncated": lambda d: d.survey.calibrate(SCHOOL_TARGETS, bounds=(0.5, 2.1)),
    "jackknife": lambda d: d.survey.jackknife().survey.calibrate(SCHOOL_TARGETS),
    "poststratified": lambda d: d.survey.poststratify("stype", STYPE),
}


@pytest.mark.parametrize("name", CALLS)
def test_weights_and_errors_match_r(clustered, name):
    found, expected = CALLS[name](clustered), R["calibration"][name]
    close(found.survey.weights[:40], expected["weights"], 1e-7)
    agrees(found.survey.mean("api00"), expected, 1e-7)
    agrees(found.survey.mean("meals", by="stype"), expected["by"], 1e-7)


def test_linear_weights_match_rs_sampling_package(clustered):
    found = clustered.assign(one=1).survey.calibrate({"one": 6194, "api99": 3914069})
    close((found.survey.weights / found.pw)[:40], R["sampling_calib"], 1e-7)


@pytest.mark.parametrize("method", ["linear", "raking", "logit"])
@pytest.mark.parametrize("numeric", [False, True])
@settings(max_examples=8)
@given(seed=seeds)
def test_totals_are_met_in_every_replicate_and_have_no_error(method, numeric, seed):
    frame = random_sample(seed, strata=10).assign(a=lambda d: d.c == "a")
    total = frame.w.sum()
    targets = {
        "c": {"a": total * 0.5, "b": total * 0.55},
        "g": dict.fromkeys(range(3), total * 0.35),
    }
    targets |= {"x": total * 2.1} if numeric else {}
    options = {"method": method, "bounds": (0.2, 4) if method == "logit" else None}
    before = designed(frame).survey.jackknife().survey.calibrate(targets, **options)
    after = designed(frame).survey.calibrate(targets, **options).survey.jackknife()
    pd.testing.assert_frame_equal(before, after)
    close(before.a @ before.survey.replicate_weights, total * 0.5)
    for variance in ("taylor", "replicates"):
        found = before.survey.total(["a", "x"][: 1 + numeric], variance=variance)
        close(found.estimate, [total * 0.5, total * 2.1][: 1 + numeric])
        assert (found.cv < 1e-9).all()


def test_redundant_margins_and_every_form_of_totals(clustered):
    cells = datasets.schools("population").groupby(["stype", "awards"]).size()
    expected = clustered.survey.poststratify(["stype", "awards"], cells)
    for found in (
        clustered.survey.poststratify(["stype", "awards"], cells.swaplevel()),
        clustered.survey.poststratify(["stype", "awards"], cells.reset_index()),
        clustered.survey.rake({"stype": STYPE | {"none": 0}, ("stype", "awards"): cells.to_dict()}),
    ):
        close(found.survey.weights, expected.survey.weights)
        agrees(found.survey.mean("api00"), expected.survey.mean("api00"))


def test_the_last_of_two_calibrations_has_no_error(clustered):
    found = clustered.survey.rake({"stype": STYPE}).survey.rake(
        {"awards": SCHOOL_TARGETS["awards"]}
    )
    assert found.survey.weights.name == "raked_weight2"
    assert (
        found.survey.proportion("awards").se.max()
        < 1e-12
        < found.survey.proportion("stype").se.min()
    )


def test_integrated_weights_and_their_residuals(panel, population):
    shared = panel.survey.weight_share("household", eligible="eligible")
    found = shared.survey.calibrate({"sex": population.sex.value_counts()}, integrate="household")
    assert found.groupby("household").calibrated_weight.std().max() < 1e-9
    close(found.groupby("sex").calibrated_weight.sum(), population.groupby("sex").size())
    x = pd.get_dummies(found.sex, dtype=float).groupby(found.household).transform("mean").to_numpy()
    root = np.sqrt(found.shared_weight.to_numpy())
    residual = (
        found.income - x @ np.linalg.lstsq(x * root[:, None], found.income * root, rcond=None)[0]
    )
    homes = (residual * found.calibrated_weight / found.shared_weight).groupby(found.household)
    fed = found.w0 * homes.transform("sum") / found.groupby("household").eligible.transform("sum")
    close(found.survey.total("income").se ** 2, taylor_by_hand(fed, found.stratum, found.psu))
    with refused("'w0' differs within household"):
        panel.survey.calibrate({"sex": population.sex.value_counts()}, integrate="household")


def test_replicate_columns_come_and_go(clustered):
    made = clustered.survey.jackknife()
    found = made.survey.rake({"stype": STYPE}, name="r")
    assert list(found) == [*clustered, "r", *(f"r_{k}" for k in range(1, 16))]
    supplied = made.survey.design("pw", replicates=r"pw_\d+", method="jk1")
    assert set(made) < set(supplied.survey.rake({"stype": STYPE}))
    assert np.shares_memory(found.api00.to_numpy(), made.api00.to_numpy())


def test_negative_weights_are_reported(clustered):
    with warned("negative"):
        found = clustered.survey.calibrate({"stype": STYPE, "api99": 4_800_000})
    assert found.survey.weights.min() < 0 < found.survey.mean("api00").se[0]


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda d: d.survey.rake({"stype": STYPE, "awards": {"No": 1, "Yes": 2}}), "'awards' to 3"),
        (
            lambda d: d.assign(k=d.stype).survey.rake(
                {"stype": STYPE, "k": STYPE | {"E": 4420, "H": 756}}
            ),
            "disagree",
        ),
        (lambda d: d.survey.rake({"stype": STYPE | {"X": 5}}), "'X', but no weighted row"),
        (lambda d: d.survey.rake({"stype": {"E": 1, "H": 1}}), "stype = 'M', but the targets"),
        (lambda d: d.survey.rake({"stype": STYPE | {"E": 0}}), "'E' is 0"),
        (lambda d: d.survey.rake({"stype": STYPE | {"E": -1}}), "from 0 up"),
        (lambda d: d.survey.rake({"stype": STYPE, "api99": 9e6}), "did not converge"),
        (lambda d: d.survey.rake({"stype": STYPE}, bounds=(0.95, 1.05)), "Widen the bounds"),
        (
            lambda d: d.survey.calibrate(SCHOOL_TARGETS, method="logit", bounds=(0.9, 1.1)),
            "Widen the bounds",
        ),
        (lambda d: d.survey.calibrate(SCHOOL_TARGETS, bounds=(0.9, 1.1)), "Widen the bounds"),
        (lambda d: d.survey.calibrate(SCHOOL_TARGETS, bounds=(10, 90)), "low < 1 < high"),
        (lambda d: d.survey.calibrate(SCHOOL_TARGETS, method="logit"), "needs bounds"),
        (
            lambda d: d.assign(stype=d.stype.mask(d.index == 3)).survey.rake({"stype": STYPE}),
            "'stype' is missing",
        ),
        (
            lambda d: d.assign(api99=d.api99.mask(d.index == 3)).survey.rake(SCHOOL_TARGETS),
            "'api99' is missing",
        ),
        (lambda d: d.survey.rake(STYPE), "no column 'E'"),
        (
            lambda d: (
                d.assign(k=d.dnum == 637).survey.jackknife().survey.rake({"k": {True: 1, False: 9}})
            ),
            r"replicate 'pw_\d+'",
        ),
        (lambda d: d.survey.rake({"stype": STYPE}).head(99).survey.mean("api00"), "where="),
        (
            lambda d: d.survey.rake({"stype": STYPE}).assign(stype="E").survey.mean("api00"),
            "no longer what rake",
        ),
    ],
)
def test_bad_input(clustered, use, message):
    with refused(message):
        use(clustered)


@pytest.mark.parametrize("whole", [1, 100])
def test_shares_go_with_bounds(whole):
    design = designed(random_sample(0))
    shares = {"c": {"a": 0.55, "b": 0.45}, "g": {0: 0.3, 1: 0.3, 2: 0.4}}

    def targets(total):
        return {name: pd.Series(margin) * total for name, margin in shares.items()}

    with warned("taken as shares"):
        found = design.survey.rake(targets(whole), bounds=(0.6, 1.4))
    expected = design.survey.rake(targets(design.w.sum()), bounds=(0.6, 1.4))
    close(found.survey.weights, expected.survey.weights)


def test_margins_that_differ_by_rounding():
    design = designed(random_sample(0))
    with warned("as if rounded.*100.1"):
        raked = design.survey.rake({"c": {"a": 50, "b": 50}, "g": {0: 33.4, 1: 33.3, 2: 33.4}})
    close(raked.survey.weights.groupby(design.g).sum(), np.array([33.4, 33.3, 33.4]) / 1.001)
    with refused("disagree"):
        design.survey.rake({"c": {"a": 50, "b": 50}, "g": {0: 34.4, 1: 33.3, 2: 33.4}})
