import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from pandas_survey import datasets
from support import agrees, close, designed, random_sample, refused, seeds, warned


def all_weights(frame):
    return pd.concat([frame.survey.weights, frame.survey.replicate_weights], axis=1)


def surveyed(seed=0):
    frame = random_sample(seed, strata=12)
    answered = np.random.default_rng(seed).random(len(frame)) < 0.3 + frame.x / 5
    return designed(frame.assign(answered=answered)).survey.jackknife()


@given(seeds)
def test_classes_keep_their_totals_in_every_replicate(seed):
    design = surveyed(seed)
    found = design.survey.nonresponse("answered", by=["g", "c"])
    classes = [design.g, design.c]
    close(all_weights(found).groupby(classes).sum(), all_weights(design).groupby(classes).sum())
    assert (all_weights(found)[~design.answered] == 0).all().all()
    saturated = design.survey.nonresponse("answered", propensity="C(g) * c")
    close(all_weights(saturated), all_weights(found), 1e-7)


def test_the_propensity_is_glms():
    design = surveyed()
    fitted = design.survey.glm("answered ~ x", family="binomial").predict()
    found = design.survey.nonresponse("answered", propensity="x")
    close(found.survey.weights, design.w * design.answered / fitted)


def test_ineligible_and_unknown_cases():
    cases = pd.DataFrame(
        {"yes": [1, 1, 0, 0, None], "scope": [True, True, True, False, None], "w": [1, 2, 3, 4, 5]}
    )
    with warned("one or two cases responded"):
        found = cases.survey.design("w").survey.nonresponse("yes", in_scope="scope")
    close(found.survey.weights, np.array([1, 2, 0, 0, 0]) * 15 / 10 * 6 / 3)
    assert list(found.survey.describe().reports["nonresponse_weight"].values()) == [2, 1, 1, 1]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda d: d.assign(answered=d.answered & (d.g != 1)),
            {"by": "g"},
            "class g = 1 of the sample",
        ),
        (lambda d: d.assign(answered=d.psu == 0), {"by": "g"}, "replicate 'w_1'"),
        (lambda d: d.assign(answered=d.answered.mask(d.index == 1)), {}, "'answered' is missing"),
        (lambda d: d.assign(g=d.g.mask(d.index == 1)), {"by": "g"}, "'g' is missing"),
        (lambda d: d.assign(x=d.x.mask(d.index == 1)), {"propensity": "x"}, "'x' is missing"),
        (lambda d: d.assign(answered=d.x > 2), {"propensity": "x"}, "separation"),
        (lambda d: d, {"propensity": "answered ~ x"}, "predictors only"),
        (lambda d: d, {"propensity": "x", "by": "g"}, "one of them"),
    ],
)
def test_bad_nonresponse(change, options, message):
    with refused(message):
        change(surveyed()).survey.nonresponse("answered", **options)


@given(seeds)
def test_trimming_keeps_limits_and_totals(seed):
    design = surveyed(seed)
    found = design.survey.trim(lower=2, upper=7.5, by="c")
    weights = found.survey.weights
    assert weights.min() == 2 and weights.max() == 7.5
    close(all_weights(found).groupby(found.c).sum(), all_weights(design).groupby(found.c).sum())
    inside = (weights > 2) & (weights < 7.5)
    assert (weights / design.w)[inside].groupby(found.c).std().max() < 1e-12


def test_trimming_by_hand_and_its_refusals():
    design = pd.DataFrame({"w": [0, 1, 2, 3, 14]}).survey.design("w")
    close(design.survey.trim(upper=7).survey.weights, [0, 13 / 6, 13 / 3, 13 / 2, 7])
    with refused("mean weight is 5"):
        design.survey.trim(upper=4)
    with refused("needs upper="):
        design.survey.trim()


def test_movers_are_adjusted_only_where_the_gap_narrows(panel):
    flow = (panel.province0 == "North") & (panel.province == "East")
    other = (panel.province0 == "North") & (panel.province == "West")
    totals = {
        ("North", "East"): 1.5 * panel.w0[flow].sum(),
        ("North", "West"): panel.w0[other].sum() / 2,
    }
    with warned(r"\('North', 'West'\) keep their weights"):
        found = panel.survey.adjust_movers(("province0", "province"), totals)
    close(found.survey.weights, panel.w0 * np.where(flow, 1.5, 1))
    found = found.assign(flow=flow)
    for frame in (found, found.survey.brr(fay=0.5)):
        assert frame.survey.total("flow").cv[0] < 1e-12
    with warned("keep their weights"):
        skipped = panel.survey.adjust_movers(("province0", "province"), {("North", "West"): 1})
    agrees(skipped.survey.total("income"), panel.survey.total("income"))
    with refused("stayed"):
        panel.survey.adjust_movers(("province0", "province"), {("East", "East"): 9})


def test_a_long_chain_replays_on_later_replicates(panel, population):
    def chain(frame):
        return (
            frame.assign(answered=frame.person % 7 > 0)
            .survey.weight_share("household", eligible="eligible")
            .survey.nonresponse("answered", propensity="age + sex")
            .survey.trim(upper=45)
            .survey.rake({name: population[name].value_counts() for name in ("sex", "province")})
        )

    early, late = chain(panel.survey.brr(fay=0.5)), chain(panel).survey.brr(fay=0.5)
    pd.testing.assert_frame_equal(early, late, check_like=True)
    agrees(early.survey.mean("income"), early.survey.mean("income", variance="taylor"), 0.05)


@pytest.mark.filterwarnings("ignore:The interval for .* is likely too short")
def test_intervals_cover_after_sharing_and_raking(population):
    """The one scheme whose variance is approximate; the others have exact tests.

    There are 600 intervals, so a true 95% lies within 0.92 and 0.98 at three standard errors.
    """
    scheme = "inverse_probability"
    targets = {name: population[name].value_counts() for name in ("sex", "age_group", "province")}
    truth, covered = population.groupby("province").income.mean().to_numpy(), []
    for seed in range(200):
        raked = (
            datasets.sample_panel(population, seed=seed)
            .survey.design("w0", strata="stratum", psu="psu")
            .survey.weight_share(
                "household", eligible="eligible", scheme=scheme, origin="origin", probability="p"
            )
            .survey.rake(targets)
        )
        table = raked.survey.mean("income", by="province")
        covered.append((table.ci_low <= truth) & (truth <= table.ci_high))
    close(np.mean(covered), 0.95, rtol=0, atol=0.03)


def test_a_group_in_which_all_responded_keeps_its_weights():
    design = surveyed().assign(answered=lambda d: d.answered | (d.g == 0))
    found = design.survey.nonresponse("answered", propensity="C(g)")
    close(all_weights(found), all_weights(design.survey.nonresponse("answered", by="g")), 1e-7)


def test_a_propensity_with_cases_of_unknown_scope():
    """With one term for each class, the propensity is the class's response rate among the known."""
    frame = random_sample(0).assign(
        ok=lambda d: (d.y > 4) & (d.g > 0), scope=lambda d: pd.Series(1.0, d.index).mask(d.g == 0)
    )
    made = designed(frame).survey.jackknife()
    adjusted = made.survey.nonresponse("ok", propensity="c", in_scope="scope")
    for before, after in [("w", "nonresponse_weight"), ("w_3", "nonresponse_weight_3")]:
        w, known = made[before], made[before] * (made.g > 0)
        rate = (w * made.ok).groupby(made.c).transform("sum") / known.groupby(made.c).transform(
            "sum"
        )
        close(adjusted[after], w * made.ok / rate * w.sum() / known.sum(), 1e-7)
