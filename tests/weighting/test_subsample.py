"""A second phase."""

import contextlib
import itertools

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


@pytest.mark.parametrize("name", FIRST_PHASES)
def test_two_phases_are_those_of_r(name):
    unseen = SAMPLE.assign(y=SAMPLE.y.where(SAMPLE.selected))
    with warned("unreliable") if name == "clustered" else contextlib.nullcontext():
        agrees_with_r(second(unseen.survey.design(**FIRST_PHASES[name])), R[name])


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


def test_a_calibrated_variance_is_the_residuals_and_what_all_rows_tell():
    first = SAMPLE.survey.design(**FIRST_PHASES["clustered"])
    frame, form = second(first, calibrate="x"), taylor_form(first)
    w, p = first.survey.weights.to_numpy(), np.diag(pair_probabilities(first))
    x = np.column_stack([np.ones(len(frame)), frame.x])
    expanded = x.T * (w * frame.selected.to_numpy() / p)
    fitted = x @ np.linalg.solve(expanded @ x, expanded @ frame.y)
    residuals = frame.survey.weights.to_numpy() * (frame.y.to_numpy() - fitted)
    known = (w * fitted) @ form @ (w * fitted + 2 * residuals)
    close(frame.survey.total("y").se ** 2, [sarndal_variance(form, first, residuals * p) + known])


def shared(first):
    homes = first.assign(home=first.row // 4, eligible=True)
    return homes.survey.weight_share("home", eligible="eligible")


@pytest.mark.parametrize("joint", JOINTS.values(), ids=JOINTS)
@pytest.mark.parametrize("prepare", [lambda d: d, shared], ids=["plain", "shared"])
def test_any_first_phase_has_the_double_sums_variance(joint, prepare):
    first = prepare(by_size(joint, ssu="row", ssu_fpc="rows"))
    values, form = (first.survey.weights * first.y).to_numpy(), taylor_form(first)
    expected = [sarndal_variance(form, first, values * (first.g == g).to_numpy()) for g in "abc"]
    for covariance in (False, True):
        close(second(first).survey.total("y", by="g", covariance=covariance).se ** 2, expected)


def test_the_total_and_its_variance_are_unbiased_over_all_samples():
    population = pd.DataFrame(
        {"psu": np.repeat(range(3), 3), "psus": 3, "case": [0, 0, 1, 0, 1, 1, 0, 0, 1]}
    ).assign(y=[1.0, 4, 2, 19, 13, 15, 92, 78, 80])
    results = []
    for psus in itertools.combinations(range(3), 2):
        first = population[population.psu.isin(psus)].survey.design(psu="psu", fpc="psus")
        by_class = [itertools.combinations(rows.index, 2) for _, rows in first.groupby("case")]
        choices = [sum(choice, ()) for choice in itertools.product(*by_class)]
        for rows in choices:
            table = second(first.assign(selected=first.index.isin(rows))).survey.total("y")
            results.append((1 / 3 / len(choices), table))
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


def test_a_variance_that_is_lost_in_the_selections_noise_gets_a_warning():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"psu": np.repeat(range(30), 40), "y": rng.normal(10, 1, 1200)})
    frame = frame.assign(case=rng.choice(["a", "b"], 1200), selected=rng.random(1200) < 0.3)
    first = frame.survey.design(psu="psu")
    with warned("Taylor variance of variable = 'y' is unreliable"):
        second(first).survey.total("y")
    # Neither the mean nor the remedies warn, and the remedies agree.
    second(first).survey.mean("y")
    by_classes = second(first, calibrate="case").survey.total("y")
    agrees(second(first).survey.jackknife().survey.total("y"), by_classes, 0.03)
