"""An fpc must not shrink the variance that comes from nonresponse."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest

import pandas_survey
from support import agrees, close, refused, taylor_by_hand, warned


def firms(seed=0, size=90):
    """Three strata, of which 30%, 75% and all were taken."""
    rng = np.random.default_rng(seed)
    h = np.arange(size) % 3
    x = rng.uniform(1, 3, size)
    scope = pd.array(rng.choice([True, False, None], size, p=[0.7, 0.15, 0.15]), dtype="boolean")
    answered = rng.random(size) < 0.3 + x / 6
    return pd.DataFrame(
        {
            "firm": np.arange(size),
            "h": h,
            "f": np.array([0.3, 0.75, 1.0])[h],
            "g": rng.integers(2, size=size),
            "x": x,
            "y": rng.lognormal(x / 2, 0.5),
            "answered": answered,
            "scope": scope,
            "took_part": answered & scope.fillna(False).astype(bool),
            "again": rng.random(size) < 0.75,
        }
    )


def declared(frame):
    return frame.survey.design(strata="h", fpc="f")


def first_phase_variance(frame, values):
    return taylor_by_hand(values * np.sqrt(1 - frame.f), frame.h, frame.index)


def test_classes_add_the_fraction_times_the_response_variance():
    frame = firms()
    w, r = 1 / frame.f, frame.answered
    in_class = lambda values: values.groupby(frame.g).transform("sum")  # noqa: E731
    rate, mean, m = (
        in_class(w * r) / in_class(w),
        in_class(w * r * frame.y) / in_class(w * r),
        in_class(r),
    )
    residuals = r * w * (frame.y - mean) / rate
    response = (frame.f * (1 - rate) * m / (m - 1) * residuals**2).sum()
    found = declared(frame).survey.nonresponse("answered", by="g").survey.total("y")
    close(found.se**2, [first_phase_variance(frame, w * mean + residuals) + response])


def test_a_census_with_nonresponse_is_a_second_phase():
    census = declared(firms().assign(f=1.0))
    expected = census.survey.subsample("answered", by="g")
    adjusted = census.survey.nonresponse("answered", by="g")
    for estimate in (lambda s: s.mean("y", by="h"), lambda s: s.glm("y ~ x")):
        agrees(estimate(adjusted.survey), estimate(expected.survey))
    certain = firms().assign(p=1.0).survey.design(probability="p")
    table = certain.survey.nonresponse("answered", by="g").survey.mean("y")
    agrees(table, expected.survey.mean("y"))
    assert table.dof[0] == certain.answered.sum() - 1 and table.ci_low[0] < table.estimate[0]


def test_the_variance_is_unbiased_over_all_samples_and_responses():
    """Three of every five sampled units respond."""
    population = pd.DataFrame({"y": [1.0, 4, 2, 19, 13, 40], "N": 6})
    tables = []
    for left_out in population.index:
        sample = population.drop(left_out).survey.design(fpc="N")
        for rows in itertools.combinations(sample.index, 3):
            adjusted = sample.assign(r=sample.index.isin(rows)).survey.nonresponse("r")
            tables.append(adjusted.survey.total("y"))
    tables = pd.concat(tables)
    close(tables.estimate.mean(), population.y.sum())
    # The first phase's part is linearised, which leaves it (m − 1)/m · n/(n − 1) of its size.
    whole, kept = tables.estimate.var(ddof=0), 2 / 3 * 5 / 4
    response = 36 * (1 / 3 - 1 / 5) * population.y.var()
    close((tables.se**2).mean(), (whole - 5 / 6 * response) * kept + 5 / 6 * response)


def total_with(frame, row, shares, **options):
    """The total when a little of one case's weight goes to copies of it with other statuses."""
    statuses = [{"scope": True, "took_part": False}, {"scope": None, "took_part": False}]
    copies = [
        frame.loc[[row]].assign(**s, w=share) for s, share in zip(statuses, shares, strict=True)
    ]
    moved = pd.concat([frame.assign(w=frame.w - sum(shares) * (frame.index == row)), *copies])
    moved = moved.astype({"scope": "boolean"}).reset_index(drop=True).survey.design("w")
    return (
        moved.survey.nonresponse("took_part", in_scope="scope", **options).survey.weights @ moved.y
    )


@pytest.mark.filterwarnings("ignore:The behavior of DataFrame concat")
@pytest.mark.parametrize("options", [{}, {"propensity": "x"}], ids=["class", "propensity"])
def test_each_status_is_compared_with_its_alternative(options):
    frame = firms(size=30).assign(f=1.0, w=1.0)
    adjusted = declared(frame).survey.nonresponse("took_part", in_scope="scope", **options)
    known, in_scope = frame.scope.notna(), frame.scope.fillna(False).astype(bool)
    q, m, step = known.mean(), frame.took_part.sum(), 1e-5
    fit = (
        frame[in_scope]
        .survey.design()
        .survey.glm("took_part ~ " + options.get("propensity", "1"), family="binomial")
    )
    silent = 1 - q * pd.Series(np.asarray(fit.predict(frame)))
    total, expected = adjusted.survey.weights @ frame.y, 0
    for row in frame.index[known]:
        unknown = (1 - q) / silent[row]
        variance, shares = (unknown if in_scope[row] else 1 - q), (0, step)
        if frame.took_part[row]:
            variance, shares = silent[row] * m / (m - 1), (step * (1 - unknown), step * unknown)
        expected += variance * ((total_with(frame, row, shares, **options) - total) / step) ** 2
    close(adjusted.survey.total("y").se ** 2, [expected], 1e-4)


CHAINS = {
    "classes": lambda d: d.survey.nonresponse("answered", by="g"),
    "propensity and scope": lambda d: d.survey.nonresponse(
        "took_part", propensity="x", in_scope="scope"
    ),
    "twice": lambda d: d.survey.nonresponse("answered", by="g").survey.nonresponse("again"),
    "then a second phase": lambda d: d.survey.nonresponse("answered").survey.subsample("again"),
    "after a second phase": lambda d: d.survey.subsample("again").survey.nonresponse("answered"),
    "then calibration and trimming": lambda d: (
        d.survey.nonresponse("answered", by="g")
        .survey.calibrate({"x": 2300})
        .survey.trim(upper=4.5)
    ),
}


@pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)
def test_replicates_carry_the_same_variance(chain):
    """2,000 sets of signs leave a standard error uncertain by 1.6%."""
    frame = chain(declared(firms(size=600)).survey.bootstrap(2000, seed=1))
    agrees(frame.survey.mean("y", by="h"), frame.survey.mean("y", by="h", variance="taylor"), 0.05)
    assert (frame.survey.replicate_weights >= 0).all(axis=None)


def test_two_losses_in_a_census_have_the_variance_of_one():
    frame = firms(size=3000).assign(f=1.0, both=lambda d: d.answered & d.again)
    once = declared(frame).survey.nonresponse("both").survey.mean("y")
    for chain in ("then a second phase", "after a second phase"):
        agrees(CHAINS[chain](declared(frame)).survey.mean("y"), once, 2e-3)
    twice = declared(frame).survey.nonresponse("answered").survey.nonresponse("again")
    agrees(twice.survey.mean("y"), once, 2e-3)


def test_the_signs_keep_class_totals_and_ignore_the_order_of_rows():
    first = declared(firms()).survey.bootstrap(20, seed=1)
    weights = CHAINS["classes"](first).survey.replicate_weights
    close(weights.groupby(first.g).sum(), first.survey.replicate_weights.groupby(first.g).sum())
    close(CHAINS["classes"](first[::-1]).survey.replicate_weights[::-1], weights)
    unlabelled = CHAINS["classes"](first.set_axis([0] * len(first)))
    certain = unlabelled.survey.replicate_weights[unlabelled.eval("answered and h == 2 and g == 0")]
    assert (certain.nunique() == 2).mean() > 0.9


def followed(earlier):
    return firms()[::-1].assign(y=lambda d: d.y + d.x).survey.follow(earlier, person="firm")


@pytest.mark.parametrize("name", ["classes", "propensity and scope", "twice"])
def test_the_next_wave_inherits_it(name):
    first = CHAINS[name](declared(firms())).survey.trim(upper=7)
    later = pd.read_parquet(io.BytesIO(followed(first).to_parquet()))
    same = first.assign(y=first.y + first.x)
    agrees(later.survey.total("y", by="h"), same.survey.total("y", by="h"))
    again = [f.assign(r=f.firm % 4 > 0).survey.nonresponse("r") for f in (later, same)]
    # Only the next wave takes the first step's m/(m − 1) off what is left for the second.
    agrees(*(frame.survey.total("y", by="h") for frame in again), 5e-3)


def test_waves_share_their_common_nonresponse():
    first = CHAINS["classes"](declared(firms()))
    waves = pandas_survey.stack({1: first.sort_values("x"), 2: followed(first)})
    change = waves.survey.total("y", by="wave", covariance=True).survey.difference("wave")
    agrees(change, first.survey.total("x"))


def test_replicates_made_in_the_next_wave_carry_it():
    later = followed(CHAINS["classes"](declared(firms())))
    replicated = later.survey.bootstrap(2000, seed=1)
    agrees(replicated.survey.total("y", by="h"), later.survey.total("y", by="h"), 0.05)


def test_a_long_survival_curve_has_it():
    frame = CHAINS["classes"](declared(firms(size=900)))
    curve = frame.survey.kaplan_meier("y", event="again").iloc[50::100]
    agrees(curve, frame.survey.kaplan_meier("y", event="again", at=curve["at"].tolist()))


def test_a_frame_filtered_to_respondents_keeps_an_error():
    census = declared(firms().assign(f=1.0)).survey.nonresponse("answered").query("answered")
    w = census.survey.weights
    with warned("holds the factors"):
        close(census.survey.total("y").se ** 2, [(w * (w - 1) * census.y**2).sum()])


@pytest.mark.parametrize("options", [{"by": "cell"}, {"propensity": "C(cell)"}])
def test_one_or_two_respondents_who_stand_in_for_others_get_a_warning(options):
    def adjust(respondents, cases):
        frame = firms().assign(cell=lambda d: d.firm < cases)
        frame["answered"] = frame.answered.where(~frame.cell, frame.firm < respondents)
        return frame.survey.design().survey.nonresponse("answered", **options)

    for respondents in (1, 2):
        with warned("cannot show how much their group varies"):
            adjust(respondents, 10)
    adjust(3, 10)
    adjust(2, 2)


def people(fraction=1.0):
    """60 households of two to four, in 12 areas. Households respond whole."""
    rng = np.random.default_rng(0)
    home = np.repeat(np.arange(60), rng.integers(2, 5, 60))
    return pd.DataFrame(
        {
            "home": home,
            "area": home // 5,
            "number": home % 5,
            "f": fraction,
            "y": 5 + rng.normal(size=60)[home],
            "x": rng.normal(size=len(home)),
            "answered": (rng.random(60) < 0.7)[home],
            "chosen": np.diff(home, prepend=-1) > 0,
        }
    )


def test_households_that_respond_whole_are_the_units_of_response():
    frame = people()
    z = frame.y[frame.answered]
    rate, m = frame.answered.mean(), frame.home[frame.answered].nunique()
    residuals = (z - z.mean()).groupby(frame.home).sum() / rate
    expected = [(1 - rate) * m / (m - 1) * (residuals**2).sum()]
    areas = frame.survey.design(psu="area", fpc="f")
    shared = areas.assign(old=True).survey.weight_share("home", eligible="old")
    for adjusted in (
        areas.survey.nonresponse("answered", cluster="home"),
        frame.survey.design(psu="home", fpc="f").survey.nonresponse("answered"),
        frame.survey.design(psu="area", fpc="f", ssu="home", ssu_fpc="f").survey.nonresponse(
            "answered"
        ),
        shared.survey.nonresponse("answered"),
    ):
        close(adjusted.survey.total("y").se ** 2, expected)
        close(adjusted.survey.households("home", add="y").survey.total("y").se ** 2, expected)
    replicated = adjusted.survey.bootstrap(1000, seed=1).survey.households("home", add="y")
    close(replicated.survey.total("y").se, np.sqrt(expected), 0.07)


def test_a_certain_psu_that_refuses_whole_is_no_less_certain_for_its_subsample():
    """y is the same throughout a household, so sampling its people adds nothing."""
    frame = people().assign(certain=True, w=2.0, person=lambda d: d.index, half=0.5)
    design = frame.survey.design("w", psu="home", ssu="person", ssu_fpc="half", certainty="certain")
    whole = frame.survey.design("w", psu="home", fpc="f").survey.nonresponse("answered")
    close(
        design.survey.nonresponse("answered").survey.total("y").se ** 2,
        whole.survey.total("y").se ** 2,
    )


@pytest.mark.parametrize(
    ("dropped", "advice"), [("number", "cluster='home'"), ("home", "cluster=.'area', 'number'.")]
)
def test_households_that_the_design_does_not_know_get_a_warning(dropped, advice):
    frame = people().drop(columns=[dropped, "y"])
    with warned(advice):
        frame.survey.design(psu="area", fpc="f").survey.nonresponse("answered")
    frame.survey.design(psu="area").survey.nonresponse("answered")
    frame.assign(f=0.05).survey.design(psu="area", fpc="f").survey.nonresponse("answered")
    answered = np.random.default_rng(1).random(len(frame)) < 0.7
    coded = frame.assign(answered=answered, answer=np.where(answered, frame.x > 0, -9))
    coded.survey.design(psu="area", fpc="f").survey.nonresponse("answered")


def test_verbs_on_households_take_replicates_whose_signs_go_by_row():
    design = people(0.05).survey.design(psu="area", fpc="f").survey.jackknife()
    adjusted, expected = (design.survey.nonresponse("answered", cluster=c) for c in (None, "home"))
    for use in (
        lambda s: s.households("home", add="y").survey.total("y"),
        lambda s: s.households("home", add="y").survey.total("y", variance="taylor"),
        lambda s: s.calibrate({"x": 0}, integrate="home").survey.mean("y"),
        lambda s: s.clogit("chosen ~ x", group="home"),
    ):
        agrees(use(adjusted.survey), use(expected.survey), 0.1)
    by_row = people(0.05).survey.design(fpc="f").survey.jackknife().survey.nonresponse("answered")
    with refused("lie in different sampling units"):
        by_row.survey.calibrate({"x": 0}, integrate="home")


def test_bad_clusters_are_refused():
    design = people().survey.design(fpc="f")
    with refused("Only some rows of area = 0"):
        design.survey.nonresponse("answered", cluster="area")
    with refused("needs its cluster"):
        design.assign(home=design.home.mask(design.index == 1)).survey.nonresponse(
            "answered", cluster="home"
        )


def test_another_weight_does_not_lose_the_term_silently():
    adjusted = CHAINS["classes"](declared(firms()))
    with warned("adjusted for nonresponse"):
        adjusted.assign(final=adjusted.survey.weights).survey.design("final", like=adjusted)


@pytest.mark.parametrize("options", [{"fpc": "f"}, {"probability": "f"}])
def test_a_census_has_a_bootstrap_after_nonresponse(options):
    census = firms(size=1500).assign(f=1.0).survey.design(**options)
    with refused("bootstrap.. after nonresponse"):
        census.survey.bootstrap(10)
    adjusted = census.survey.nonresponse("answered", propensity="x").survey.trim(upper=1.9)
    replicated = adjusted.survey.bootstrap(2000, seed=1).survey.mean("y")
    agrees(replicated, adjusted.survey.mean("y"), 0.05)
    assert replicated.dof[0] == 1499
