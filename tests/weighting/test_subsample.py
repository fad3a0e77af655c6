"""A second phase."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

from designs_support import JOINTS, SAMPLE, R, agrees_with_r, by_size, moments, taylor_form
from support import agrees, close, refused, warned

FIRST_PHASES = {
    "simple": {"fpc": "everyone"},
    "stratified": {"strata": "h", "fpc": "people"},
    "clustered": {"strata": "h", "psu": "psu", "fpc": "psus"},
}


def second(first, **options):
    return first.survey.subsample("selected", by="case", **options)


@pytest.mark.parametrize("name", ["simple", "stratified"])
def test_two_phases_are_those_of_r(name):
    unseen = SAMPLE.assign(y=SAMPLE.y.where(SAMPLE.selected))
    agrees_with_r(second(unseen.survey.design(**FIRST_PHASES[name])), R[name])


def test_the_unbiased_formula_on_clusters_is_that_of_r_and_warns():
    """It is what is left for a filtered frame whose design has no record of the first phase."""
    frame = second(SAMPLE.survey.design(**FIRST_PHASES["clustered"])).query("selected")
    stored = json.loads(frame.attrs["survey"])
    del stored["steps"][0]["options"]["first_phase"], stored["checksum"]
    frame.attrs["survey"] = json.dumps(stored)
    with warned("lacks rows of the first phase"):
        agrees_with_r(frame, R["clustered"])


def test_calibration_to_the_first_phase_gives_the_estimates_of_r():
    """R estimates the first phase's variance from the selected rows alone, so its errors differ."""
    frame = second(SAMPLE.survey.design(fpc="everyone"), calibrate=["x", "g"])
    close(frame.survey.total("y").estimate, R["calibrated"]["total"]["estimate"])
    close(frame.survey.glm("y ~ x").params, R["calibrated"]["glm"]["estimate"])


def pair_probabilities(frame):
    """The second phase's π_kl, for all rows."""
    classes = frame.case.to_numpy()
    rows, taken = (frame.groupby("case").selected.transform(f).to_numpy() for f in ("size", "sum"))
    p = taken / rows
    joint = np.where(classes[:, None] == classes, p * (taken - 1) / (rows - 1), np.outer(p, p))
    np.fill_diagonal(joint, p)
    return joint


def sarndal_variance(form, frame, values):
    """Both parts of the variance of Σ values over the first phase, by double sums."""
    joint, is_in = pair_probabilities(frame), frame.selected.to_numpy()
    p, values = np.diag(joint), values * is_in
    first = values @ (form / joint) @ values
    return first + (values / p) @ (1 - np.outer(p, p) / joint) @ (values / p)


def class_mean_variance(first, z, inclusion, known=0):
    """The first phase's formula on η and the `known` part, plus the selection's own term."""
    by_class = first.selected.groupby(first.case)
    m, f = by_class.transform("sum"), by_class.transform("mean")
    mean = (z * first.selected).groupby(first.case).transform("sum") / m
    residuals = first.selected * (z - mean) / f * np.sqrt(m / (m - 1))
    eta = (mean + residuals + known).to_numpy()
    return eta @ taylor_form(first) @ eta + (inclusion * (1 - f) * residuals**2).sum()


@pytest.mark.parametrize("name", ["stratified", "clustered"])
def test_a_calibrated_variance_is_the_residuals_and_what_all_rows_tell(name):
    first = SAMPLE.survey.design(**FIRST_PHASES[name])
    frame, form = second(first, calibrate="x"), taylor_form(first)
    w, p = first.survey.weights.to_numpy(), np.diag(pair_probabilities(first))
    x = np.column_stack([np.ones(len(frame)), frame.x])
    expanded = x.T * (w * frame.selected.to_numpy() / p)
    fitted = x @ np.linalg.solve(expanded @ x, expanded @ frame.y)
    residuals = frame.survey.weights.to_numpy() * (frame.y.to_numpy() - fitted)
    known = (w * fitted) @ form @ (w * fitted + 2 * residuals)
    expected = sarndal_variance(form, first, residuals * p) + known
    if name == "clustered":
        expected = class_mean_variance(first, pd.Series(residuals * p), 1 / w, w * fitted)
    close(frame.survey.total("y").se ** 2, [expected])


@pytest.mark.parametrize("joint", JOINTS.values(), ids=JOINTS)
def test_a_clustered_first_phase_gets_the_class_means(joint):
    first = by_size(joint, ssu="row", ssu_fpc="rows")
    w = first.survey.weights
    expected = [class_mean_variance(first, w * first.y * (first.g == g), 1 / w) for g in "abc"]
    frame = second(first)
    for covariance in (False, True):
        close(frame.survey.total("y", by="g", covariance=covariance).se ** 2, expected)
    close(frame.query("selected and g == 'b'").survey.total("y").se ** 2, expected[1:2])


def test_the_class_means_go_back_through_sharing():
    first = SAMPLE.assign(home=SAMPLE.row // 4, eligible=True, w=1 / SAMPLE.p)
    first = first.survey.design("w", strata="h", psu="psu")
    first = first.survey.weight_share("home", eligible="eligible")
    expected = class_mean_variance(first, first.survey.weights * first.y, 0)
    close(second(first).survey.total("y").se ** 2, [expected])


@pytest.mark.parametrize("poisson", [False, True])
def test_rows_drawn_by_size_have_the_double_sums_variance(poisson):
    rows = SAMPLE.assign(chance=0.1 + SAMPLE.x.rank(pct=True) / 2)
    first = rows.survey.design(
        strata="h", probability="chance", joint="independent" if poisson else None
    )
    values, form = (first.survey.weights * first.y).to_numpy(), taylor_form(first)
    expected = [sarndal_variance(form, first, values * (first.g == g).to_numpy()) for g in "abc"]
    for covariance in (False, True):
        close(second(first).survey.total("y", by="g", covariance=covariance).se ** 2, expected)


def test_the_total_and_its_variance_are_unbiased_over_all_samples():
    population = pd.DataFrame({"case": [0, 0, 0, 0, 1, 1, 1], "y": [1.0, 4, 2, 19, 13, 92, 78]})
    results = []
    for left_out in population.index:
        first = population.drop(left_out).assign(people=7).survey.design(fpc="people")
        by_class = [itertools.combinations(rows.index, 2) for _, rows in first.groupby("case")]
        choices = [sum(choice, ()) for choice in itertools.product(*by_class)]
        for rows in choices:
            table = second(first.assign(selected=first.index.isin(rows))).survey.total("y")
            results.append((1 / 7 / len(choices), table))
    mean, variance, estimated = moments(results)
    close(mean, [population.y.sum()])
    close(estimated, variance)


@pytest.mark.parametrize("name", FIRST_PHASES)
def test_calibrated_variables_have_the_first_phases_estimates_and_errors(name):
    first = SAMPLE.survey.design(**FIRST_PHASES[name]).survey.calibrate(
        {"y": 2000}, method="raking"
    )
    for frame in (first, first.survey.jackknife()):
        for options in ({}, {"method": "raking"}, {"method": "logit", "bounds": (0.1, 4)}):
            calibrated = second(frame, calibrate=["x", ("g", "case")], **options)
            agrees(calibrated.survey.mean("x"), frame.survey.mean("x"), 1e-7)
            agrees(calibrated.survey.count(by="g"), frame.survey.count(by="g"), 1e-7)
    agrees(second(first, calibrate="x").survey.count(), first.survey.count())


def test_selecting_every_row_changes_nothing():
    first = SAMPLE.assign(selected=True).survey.design(**FIRST_PHASES["clustered"])
    for frame in (first, first.survey.bootstrap(9, seed=1)):
        pd.testing.assert_frame_equal(second(frame).survey.mean("y"), frame.survey.mean("y"))


def test_a_census_as_the_first_phase_leaves_a_stratified_sample():
    frame = SAMPLE.assign(all=1.0, size=SAMPLE.groupby("case").y.transform("size"))
    expected = frame.query("selected").survey.design(strata="case", fpc="size").survey.mean("y")
    found = second(frame.survey.design(probability="all")).survey.mean("y")
    pd.testing.assert_frame_equal(found, expected)


def test_a_filter_is_a_domain():
    frame = second(SAMPLE.survey.design(**FIRST_PHASES["clustered"]))
    expected = frame.survey.mean("y", where="g == 'a'")
    pd.testing.assert_frame_equal(frame.query("selected and g == 'a'").survey.mean("y"), expected)
    with refused("filtered after subsample"):
        second(SAMPLE.survey.design(), calibrate="x").query("selected").survey.mean("y")


def test_each_replicate_has_its_own_sampling_fractions():
    first = SAMPLE.survey.design(strata="h", psu="psu")
    counts = first.survey.jackknife().survey.replicate_weights
    taken = counts.mul(first.selected, axis=0)
    expected = (
        taken
        * counts.groupby(first.case).transform("sum")
        / taken.groupby(first.case).transform("sum")
    )
    for frame in (second(first).survey.jackknife(), second(first.survey.jackknife())):
        close(frame.survey.replicate_weights, expected)


def test_replicates_carry_both_parts_when_the_first_phase_is_large():
    """With 60% of the population in the first phase, it alone would carry 40% of the second's."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.normal(size=1000), "case": rng.integers(2, size=1000), "f": 0.6})
    frame = second(frame.assign(selected=rng.random(1000) < 0.2).survey.design(fpc="f"))
    for replicated in (frame.survey.bootstrap(1000, seed=1), frame.survey.jackknife()):
        agrees(replicated.survey.mean("y"), frame.survey.mean("y"), 0.05)
        assert (replicated.survey.replicate_weights >= 0).all(axis=None)


def test_a_replicate_may_drop_all_the_selected_rows_of_a_class():
    frame = SAMPLE.assign(
        selected=SAMPLE.selected.where(SAMPLE.case == 0, SAMPLE.groupby("case").cumcount() < 2)
    )
    first = frame.survey.design().survey.bootstrap(50, seed=1)
    with warned("as few as 2 selected rows"):
        frame = second(first)
    agrees(frame.survey.count(by="case"), first.survey.count(by="case"))


def test_other_frames_get_the_second_phase_only_on_replicates():
    frame, later = second(SAMPLE.survey.design(psu="psu")), SAMPLE[["row", "y"]]
    with refused("Make replicates first"):
        later.survey.follow(frame, person="row")
    frame = frame.survey.jackknife()
    agrees(later.survey.follow(frame, person="row").survey.mean("y"), frame.survey.mean("y"))


def test_describe_tells_of_the_second_phase():
    summary = second(SAMPLE.survey.design(), calibrate="x").survey.describe()
    assert summary.facts["dof"] == SAMPLE.selected.sum() - 2
    assert summary.reports["subsample_weight"] == {
        "first phase": 144,
        "selected": SAMPLE.selected.sum(),
    }
    assert "calibration to the first phase" in str(summary)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"selected": SAMPLE.case == 1}, {}, "selects no row in the class case = 0"),
        ({"selected": SAMPLE.groupby("case").cumcount() == 0}, {}, "selects one row"),
        ({"selected": SAMPLE.selected.where(SAMPLE.row > 1)}, {}, "'selected' is missing"),
        ({"case": SAMPLE.case.where(SAMPLE.row > 1)}, {}, "needs its class"),
        ({"x": SAMPLE.x.where(SAMPLE.selected)}, {"calibrate": "x"}, "every row of the first"),
        ({}, {"calibrate": "selected"}, "No row with selected = 0"),
        ({}, {"calibrate": {"x": 3}}, "call calibrate.. afterwards"),
        ({}, {"method": "raking"}, "are for calibrate="),
    ],
)
def test_bad_input_is_refused(change, options, message):
    with refused(message):
        second(SAMPLE.assign(**change).survey.design(), **options)


def test_later_mistakes_are_noticed():
    first = SAMPLE.survey.design()
    with refused("a third is not supported"):
        second(second(first))
    with warned("on the whole first phase"):
        second(first.query("selected"))
    with refused("none of the classes"):
        second(first).assign(case=SAMPLE.case + 1).survey.mean("y")
    with refused("More rows have a weight"):
        second(first).assign(subsample_weight=1.0).survey.mean("y")
    with refused("no longer what subsample"):
        second(first, calibrate="x").assign(x=SAMPLE.y).survey.mean("y")


def test_a_total_from_equal_clusters_has_a_steady_error():
    """The unbiased formula is negative in a quarter of such samples."""
    for seed in range(4):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame({"psu": np.repeat(range(30), 40), "y": rng.normal(10, 1, 1200)})
        frame = frame.assign(case=rng.choice(["a", "b"], 1200), selected=rng.random(1200) < 0.3)
        first = frame.survey.design(psu="psu")
        total = second(first).survey.total("y")
        agrees(total, second(first, calibrate="case").survey.total("y"))
        agrees(total, second(first).survey.jackknife().survey.total("y"), 0.03)


def test_a_filter_is_a_domain_after_following():
    earlier = SAMPLE.survey.design(**FIRST_PHASES["clustered"]).survey.calibrate({"x": 900})
    later = pd.concat([SAMPLE[5:], SAMPLE[:3].assign(row=[-1, -2, -3])], ignore_index=True)
    frame = second(later.survey.follow(earlier, person="row"))
    expected = frame.survey.total("y", where="g == 'a' and h == h.max()")
    agrees(frame.query("selected and g == 'a' and h == h.max()").survey.total("y"), expected)


def test_random_signs_have_the_second_phases_variance():
    """Where replicates leave a row's count at 1, its moves are ±a, with a² = (1 − f)·m/(m − 1)."""
    frame = pd.DataFrame({"h": [0] * 4 + [1] * 10, "N": [40] * 4 + [10] * 10})
    frame = frame.assign(case=frame.h, selected=frame.index < 9)
    first = frame.survey.design(strata="h", fpc="N").survey.bootstrap(50, seed=0)
    weights = second(first).survey.replicate_weights[4:9]
    ratios = (weights.max() / weights.min()).max()
    amplitude = np.sqrt(0.5 * 5 / 4)
    close(ratios, (1 + amplitude) / (1 - amplitude))
