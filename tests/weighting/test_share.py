import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from support import agrees, close, quietly, refused, seeds, taylor_by_hand, warned

SCHEMES = {
    "equal_person": {},
    "equal_household": {"origin": "origin"},
    "optimal": {"origin": "origin", "probability": "p"},
    "inverse_probability": {"origin": "origin", "probability": "p"},
}


def tiny_population(seed):
    """Four wave-1 households spread over three present ones, and two entrants."""
    rng = np.random.default_rng(seed)
    origin = np.append(np.arange(4), rng.integers(0, 4, 5))
    people = pd.DataFrame(
        {"household": np.append([0, 1, 2], rng.integers(0, 3, 6)), "origin": origin}
    )
    people = pd.concat([people, pd.DataFrame({"household": [0, 2]})], ignore_index=True)
    return people.assign(
        eligible=people.origin.notna(), then=people.origin % 2, now=people.household % 2
    )


def all_samples(seed, independent):
    """Every set of wave-1 households, its probability, and the joint probabilities."""
    rng = np.random.default_rng(seed)
    sets = np.array(list(itertools.product([False, True], repeat=4)))
    p = rng.uniform(0.1, 0.9, 4)
    chances = np.where(sets, p, 1 - p).prod(axis=1) if independent else rng.dirichlet(np.ones(16))
    groups = [g for k in (2, 3, 4) for g in itertools.combinations(range(4), k)]
    joint = {g: chances[sets[:, g].all(axis=1)].sum() for g in groups}
    return sets, chances, None if independent else joint


def weights_in_every_sample(people, sets, chances, **options):
    """(samples, persons). Only households that hold a sampled person are surveyed."""
    people = people.assign(p=people.origin.map(dict(enumerate(chances @ sets))))
    found = np.zeros((len(sets), len(people)))
    for row, drawn in zip(found[1:], sets[1:], strict=True):
        sampled = people.origin.isin(np.flatnonzero(drawn))
        wave = people.assign(w=(1 / people.p).where(sampled))[
            people.household.isin(people.household[sampled])
        ]
        with quietly():
            shared = wave.survey.weight_share(
                "household", eligible="eligible", weight="w", **options
            )
        row[wave.index] = shared.survey.weights
    return found


def under(scheme, seed, independent):
    sets, chances, joint = all_samples(seed, independent)
    options = {"joint": joint} if "probability" in SCHEMES[scheme] else {}
    people = tiny_population(seed)
    return chances, weights_in_every_sample(
        people, sets, chances, scheme=scheme, **SCHEMES[scheme], **options
    )


@pytest.mark.parametrize("independent", [True, False])
@settings(max_examples=6)
@given(seed=seeds)
def test_expectations_over_every_sample(independent, seed):
    chances, inverse = under("inverse_probability", seed, independent)
    surveyed, variances = inverse > 0, {}
    for scheme in SCHEMES:
        weights = under(scheme, seed, independent)[1]
        close(chances @ weights, 1)
        close(chances @ weights / (chances @ surveyed), inverse.max(axis=0))
        variances[scheme] = chances @ weights**2
    people, (sets, _, _) = tiny_population(seed), all_samples(seed, independent)
    alpha = people.eligible * np.random.default_rng(seed).uniform(0.1, 1, len(people))
    people["alpha"] = alpha / alpha.groupby(people.household).transform("sum")
    own = weights_in_every_sample(people, sets, chances, shares="alpha")
    close(chances @ own, 1)
    for other in (variances["equal_person"], variances["equal_household"], chances @ own**2):
        assert (variances["optimal"] <= other + 1e-9).all()


@settings(max_examples=6)
@given(seeds)
def test_sharing_by_province_is_unbiased_where_it_reaches_and_mixes_to_the_national(seed):
    people, (sets, chances, _) = tiny_population(seed), all_samples(seed, True)
    covered = (people.then == people.now).groupby(people.household).transform("any")
    close(
        chances @ weights_in_every_sample(people, sets, chances, within=("then", "now")),
        covered,
        atol=1e-12,
    )
    mixture = 0
    for province in (0, 1):
        part = (people.then == province).groupby(people.household).transform("sum")
        part = (part / people.eligible.groupby(people.household).transform("sum")).to_numpy()
        own = weights_in_every_sample(
            people.assign(now=province), sets, chances, within=("then", "now")
        )
        mixture = mixture + part * own
    close(mixture, weights_in_every_sample(people, sets, chances), atol=1e-12)


def test_kalton_and_bricks_equations_for_two_origins():
    wave = pd.DataFrame(
        {"home": 1, "origin": ["a", "a", "b"], "p": [0.2, 0.2, 0.1], "w": [5, 5, 0], "in": True}
    )
    options = {"eligible": "in", "origin": "origin", "probability": "p", "weight": "w"}
    for joint in ({("a", "b"): 0.05}, pd.DataFrame([["b", "a", 0.05]])):
        found = wave.survey.weight_share("home", scheme="optimal", joint=joint, **options)
        close(found.survey.weights, 5 / (1 + (0.1 - 0.05) / (0.2 - 0.05)))
        found = wave.survey.weight_share(
            "home", scheme="inverse_probability", joint=joint, **options
        )
        close(found.survey.weights, 1 / (0.2 + 0.1 - 0.05))
    certain = wave.assign(p=[0.2, 0.2, 1], w=[5, 5, 1])
    close(certain.survey.weight_share("home", scheme="optimal", **options).survey.weights, 1)
    with refused("rule out"):
        wave.survey.weight_share("home", scheme="optimal", joint={("a", "b"): 0.15}, **options)
    three = wave.assign(origin=["a", "c", "b"])
    with refused("all of them as one key"):
        joint = {("a", "b"): 0.05, ("a", "c"): 0.05}
        three.survey.weight_share("home", scheme="inverse_probability", joint=joint, **options)


def test_a_top_up_sample_gives_everyone_expectation_one():
    people = tiny_population(1).assign(then=lambda d: d.then.fillna(0))
    people.loc[len(people)] = [3, np.nan, False, 0, 1]  # a household that only the top-up can reach
    sets, chances, _ = all_samples(1, True)
    p = people.origin.map(dict(enumerate(chances @ sets)))
    for options in ({}, {"within": ("then", "now")}):
        total = np.zeros(len(people))
        for (drawn, chance), home in itertools.product(zip(sets, chances, strict=True), range(4)):
            panel = people.assign(
                w=(1 / p).where(people.origin.isin(np.flatnonzero(drawn))), new=False
            )
            top_up = people[people.household == home].assign(w=4.0, new=True, household=9)
            both = pd.concat([panel, top_up])
            with quietly():
                shared = both.survey.weight_share(
                    "household",
                    eligible="eligible",
                    weight="w",
                    top_up="new",
                    panel_share=0.7,
                    **options,
                )
            total += chance / 4 * shared.survey.weights.groupby(level=0).sum()
        close(total, 1)


def test_original_sample_gives_births_their_mothers_weight(panel):
    options = {"eligible": "eligible", "scheme": "original_sample"}
    shared = panel.survey.weight_share("household", person="person", mother="mother", **options)
    mothers = panel.mother.map(panel.set_index("person").w0)
    assert (mothers > 0).any()
    close(shared.survey.weights, mothers.fillna(panel.w0))
    close(panel.survey.weight_share("household", **options).survey.weights, panel.w0)
    agrees(shared.survey.brr().survey.total("age"), shared.survey.total("age"))


def test_taylor_sums_in_the_original_psus(panel):
    shared = panel.survey.weight_share("household", eligible="eligible")
    west = shared[shared.province == "West"]
    z = (
        west.income - np.average(west.income, weights=west.shared_weight)
    ) / west.shared_weight.sum()
    homes = z.reindex(panel.index, fill_value=0).groupby(panel.household)
    fed = panel.w0 * homes.transform("sum") / panel.groupby("household").eligible.transform("sum")
    found = shared.survey.mean("income", by="province").iloc[2]
    close(found.se**2, taylor_by_hand(fed, panel.stratum, panel.psu))
    feeding = panel[(panel.w0 > 0) & (panel.province == "West")]
    assert found.dof == feeding.psu.nunique() - feeding.stratum.nunique()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_replicates_before_or_after_sharing_equal_taylor(panel, scheme):
    def share(frame):
        return frame.survey.weight_share(
            "household", eligible="eligible", scheme=scheme, **SCHEMES[scheme]
        )

    before, after = share(panel.survey.brr(fay=0.5)), share(panel).survey.brr(fay=0.5)
    pd.testing.assert_frame_equal(before, after)
    agrees(
        before.survey.total("income", by="province"),
        share(panel).survey.total("income", by="province"),
    )
    agrees(
        before.query("age > 50").survey.total("income"),
        share(panel).survey.total("income", where="age > 50"),
    )


def test_the_report(panel):
    with warned("households hold no sampled person"):
        shared = panel.survey.weight_share(
            "household", eligible="eligible", within=("province0", "province")
        )
    report, moved = (
        shared.survey.describe().reports["shared_weight"],
        panel.province != panel.province0,
    )
    assert report["cohabitants"] == (panel.eligible & (panel.w0 == 0)).sum()
    assert report["entrants"] == (~panel.eligible).sum()
    assert report["movers"] == (moved & panel.eligible).sum()
    assert (
        report["households with no weight"]
        == (shared.groupby("household").shared_weight.max() == 0).sum()
    )
    national = panel.survey.weight_share("household", eligible="eligible").survey.weights
    lost = moved.groupby(panel.household).transform("all")
    assert lost.any()
    close(report["share of population not covered"], national[lost].sum() / national.sum())


def test_without_a_design_there_are_weights_and_no_standard_errors(wave, panel):
    shared = wave.assign(w0=wave.w0.replace(0, np.nan)).survey.weight_share(
        "household", eligible="eligible", weight="w0"
    )
    close(
        shared.survey.weights,
        panel.survey.weight_share("household", eligible="eligible").survey.weights,
    )
    with warned("no standard errors"):
        assert shared.survey.mean("income").se.isna().all()
    with refused("does not know its own"):
        shared.survey.brr()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(eligible=False), {}, "'eligible' is False for sampled people"),
        (lambda d: d.assign(eligible=d.eligible.mask(d.index == 2)), {}, "'eligible' is missing"),
        (lambda d: d.assign(eligible=d.age), {}, "'eligible' must be yes/no"),
        (
            lambda d: d.assign(household=d.household.mask(d.index == 2)),
            {},
            "'household' is missing",
        ),
        (lambda d: d.query("age > 9"), {}, "filtered since design"),
        (lambda d: d, {"scheme": "equal_household"}, "needs origin="),
        (lambda d: d, {"scheme": "equal_household", "origin": "psu"}, "'psu' is missing"),
        (lambda d: d, {"scheme": "optimal", "origin": "origin", "probability": "age"}, "outside"),
        (lambda d: d.assign(a=d.eligible / 2), {"shares": "a"}, "add up to 1"),
        (lambda d: d, {"within": ("province", "province0")}, "'province0'"),
        (lambda d: d, {"within": "province"}, "two columns"),
        (
            lambda d: d.assign(province=d.province.str[0]),
            {"within": ("province0", "province")},
            "no label in common",
        ),
        (lambda d: d, {"joint": {}}, "joint= goes with"),
        (lambda d: d, {"top_up": "eligible"}, "needs panel_share"),
        (lambda d: d.assign(t=d.age > 40), {"top_up": "t", "panel_share": 0.5}, "own strata"),
        (lambda d: d, {"name": "age"}, "overwrite 'age'"),
        (lambda d: d, {"weight": "p"}, "no design"),
    ],
)
def test_bad_input(panel, change, options, message):
    with refused(message):
        change(panel).survey.weight_share("household", eligible="eligible", **options)


def test_taylor_and_replay_refuse_a_frame_changed_since_sharing(panel):
    shared = panel.survey.weight_share("household", eligible="eligible")
    for use in (lambda d: d.survey.mean("income"), lambda d: d.survey.brr()):
        with refused("where="):
            use(shared.query("age > 9"))
        for change in (
            {"household": shared.household // 50},
            {"shared_weight": shared.shared_weight / 2},
        ):
            with refused("no longer what weight_share"):
                use(shared.assign(**change))


def test_joint_probabilities_that_name_no_origin(panel):
    with warned("none is a value of 'origin'"):
        panel.survey.weight_share(
            "household",
            eligible="eligible",
            scheme="optimal",
            joint={("1", "2"): 0.01},
            **SCHEMES["optimal"],
        )


def test_row_order_does_not_matter(population):
    people = population.assign(w=np.arange(len(population)) * population.eligible)
    expected = people.groupby("household").w.transform("sum") / people.groupby(
        "household"
    ).eligible.transform("sum")
    for frame in (people, people.sample(frac=1, random_state=0)):
        with quietly():
            shared = frame.survey.weight_share("household", eligible="eligible", weight="w")
        close(shared.survey.weights.sort_index(), expected)


def test_a_second_panels_household_with_a_recent_entrant():
    both = pd.DataFrame({"new": [False, False, True, True, True], "home": [1, 2, 3, 4, 4]})
    both = both.assign(w=[10.0, 10, 20, 20, 0], h=[1, 1, 2, 2, None], old=[True] * 4 + [False])
    shared = both.survey.design("w", strata="h").survey.weight_share(
        "home", eligible="old", top_up="new", top_up_eligible="old", panel_share=0.5
    )
    close(shared.survey.weights, [5, 5, 10, 10, 10])
