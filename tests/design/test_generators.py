import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from pandas_survey import datasets
from pandas_survey.design.generators.hadamard import constructible, hadamard, order_above
from support import R, agrees, close, designed, quietly, random_sample, refused, seeds, warned

EXACT_WITH_PAIRS = [
    lambda d: d.survey.brr(),
    lambda d: d.survey.brr(fay=0.5),
    lambda d: d.survey.brr(n_replicates=12),
    lambda d: d.survey.jackknife(),
    lambda d: d.survey.jackknife(kind="jk2"),
    lambda d: d.survey.jackknife(kind="sample", per_stratum=1),
    lambda d: d.survey.sdr(16),
]


def test_every_hadamard_matrix_up_to_1000_is_orthogonal():
    orders = [order for order in range(1, 1001) if constructible(order)]
    assert set(range(4, 92, 4)) | {100, 244, 344} <= set(orders)
    for order in orders:
        matrix = hadamard(order).astype(np.float32)
        assert (np.abs(matrix) == 1).all() and (matrix[:, 0] == 1).all()
        assert (matrix.T @ matrix == order * np.eye(order)).all()


def test_the_order_is_the_smallest_above_the_strata():
    assert [order_above(h) for h in (1, 2, 3, 4, 31, 32, 51, 88)] == [2, 4, 4, 8, 32, 36, 52, 96]


@pytest.mark.parametrize("generate", EXACT_WITH_PAIRS)
@given(seed=seeds)
def test_generators_equal_taylor_for_totals_with_two_psus(generate, seed):
    design = designed(random_sample(seed, (2, 3)), fpc="size")
    found, expected = generate(design).survey.total("y", by="g"), design.survey.total("y", by="g")
    agrees(found, expected)
    assert (found.dof == 4).all()


@given(seeds)
def test_the_jackknife_equals_taylor_for_any_number_of_psus(seed):
    design = designed(random_sample(seed), fpc="size")
    agrees(design.survey.jackknife().survey.total("y"), design.survey.total("y"))


def test_successive_differences_refuse_a_filtered_frame():
    with refused(r"sdr\(\) before filtering"):
        designed(random_sample(3)).query("psu != 1").survey.sdr()


@pytest.mark.parametrize("generate", EXACT_WITH_PAIRS[:-1])
def test_replicates_made_after_a_filter_count_the_absent_psus(generate):
    design = designed(random_sample(3, (2, 3)))
    found = generate(design.query("psu not in [0, 4, 5]")).survey.total("y")
    agrees(found, design.survey.total("y", where="psu not in [0, 4, 5]"))


@pytest.mark.parametrize("rule", ["certainty", "adjust", "average"])
@pytest.mark.parametrize("generate", EXACT_WITH_PAIRS)
def test_generators_follow_the_rule_for_lonely_psus(rule, generate):
    design = designed(random_sample(3, (2, 3)).query("psu != 0"), fpc="size", lonely_psu=rule)
    agrees(generate(design).survey.total("y"), design.survey.total("y"))


@pytest.mark.parametrize("generate", EXACT_WITH_PAIRS)
def test_generators_vary_the_units_inside_certainty_psus(generate):
    frame = random_sample(3, (2, 3)).assign(unit=lambda d: d.index % 2, sure=lambda d: d.h == 0)
    design = designed(frame, ssu="unit", certainty="sure")
    agrees(generate(design).survey.total("y"), design.survey.total("y"))


@pytest.mark.parametrize(
    "generate",
    [
        lambda d: d.survey.brr(),
        lambda d: d.survey.jackknife(kind="jk2"),
        lambda d: d.survey.jackknife(kind="sample", per_stratum=2),
        lambda d: d.survey.jackknife(kind="group", n_replicates=2),
        lambda d: d.survey.jackknife(kind="group", n_replicates=3),
        lambda d: d.survey.sdr(4),
    ],
)
@pytest.mark.parametrize("size", [3, 4, 5])
def test_grouping_is_unbiased_over_all_orders_of_the_psus(generate, size):
    values = np.array([3.0, 50.0, 7.0, 20.0, 11.0])[:size]
    orders = pd.DataFrame(np.array(list(itertools.permutations(values))).T)
    design = orders.assign(w=2.0, N=9).survey.design("w", fpc="N")
    with quietly():
        found = generate(design).survey.total(list(orders))
    close((found.se**2).mean(), design.survey.total(0).se[0] ** 2)


@pytest.mark.parametrize("fay", [0, 0.1, 0.5])
def test_odd_splits_are_unbiased_together_and_make_no_negative_weight(fay):
    values = [[3.0, 50, 7], [20, 11, 90]]
    orders = [a + b for a, b in itertools.product(*map(itertools.permutations, values))]
    frame = pd.DataFrame(np.array(orders).T)
    design = frame.assign(w=2.0, h=[0, 0, 0, 1, 1, 1]).survey.design("w", strata="h")
    made = design.survey.brr(fay=fay)
    close((made.survey.total(list(frame)).se ** 2).mean(), design.survey.total(0).se[0] ** 2)
    close(made.survey.replicate_weights.groupby(made.h).sum(), 6)
    assert made.survey.replicate_weights.min().min() >= 0


def test_partial_balance_is_unbiased_over_the_order_of_each_pair():
    values = np.random.default_rng(0).normal(size=(5, 2))
    flips = itertools.product([1, -1], repeat=5)
    frame = pd.DataFrame(
        [np.ravel([v[::f] for v, f in zip(values, way, strict=True)]) for way in flips]
    ).T
    design = frame.assign(w=1.0, h=np.arange(10) // 2).survey.design("w", strata="h")
    found = design.survey.brr(n_replicates=4).survey.total(list(frame))
    close((found.se**2).mean(), design.survey.total(0).se[0] ** 2)
    assert (found.dof == 3).all()


def test_even_groups_are_deleted_whole():
    made = pd.DataFrame({"w": [2.0] * 12}).survey.design("w")
    weights = made.survey.jackknife(kind="group", n_replicates=4).survey.replicate_weights
    close(np.sort(weights, axis=1), np.tile([0, 8 / 3, 8 / 3, 8 / 3], (12, 1)), atol=1e-12)


def test_sdr_gives_the_circular_successive_differences():
    y = np.random.default_rng(0).normal(size=30).cumsum()
    found = pd.DataFrame({"y": y}).survey.design().survey.sdr(32).survey.total("y")
    close(found.se**2, ((y - np.roll(y, 1)) ** 2).sum() / 2)


def test_jackknives_match_r(clustered, stratified):
    agrees(clustered.survey.jackknife().survey.ratio("api00", "enroll"), R["jk1"])
    agrees(stratified.survey.jackknife().survey.mean("api00"), R["jkn"])


def test_the_bootstrap_is_seeded_and_near_taylor():
    design = designed(random_sample(2), fpc="size")
    first, again, other = (design.survey.bootstrap(3000, seed=s) for s in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    agrees(first.survey.total("y"), design.survey.total("y"), 0.04)
    assert (first.survey.replicate_weights >= 0).all().all()


def test_new_replicates_replace_the_librarys_and_spare_the_users():
    frame = random_sample(1, (2, 3)).assign(w_2="mine")
    made = designed(frame).survey.bootstrap(20).survey.brr()
    assert list(made) == [*frame, *(f"w_rep_{r}" for r in range(1, 9))]
    assert (made.w_2 == "mine").all()


def test_what_replicates_cannot_do_is_said(stratified):
    with warned("3 degrees of freedom"):
        stratified.survey.brr()
    two = datasets.schools("two_stage").survey.design(psu="dnum", ssu="snum", fpc="fpc1")
    with warned("second stage"):
        two.survey.jackknife()


def test_replicates_that_would_not_fit_are_refused_at_once():
    design = pd.DataFrame({"w": np.ones(1_000_000)}).survey.design("w")
    with refused(r"1,000,000 weight columns.* GB.*kind='group'"):
        design.survey.jackknife()
    with refused("GB"):
        design.survey.bootstrap(10**9)


@pytest.mark.parametrize(
    ("generate", "message"),
    [
        (lambda d: d.survey.brr(fay=1), "fay=1"),
        (lambda d: d.survey.brr(n_replicates=10), "next is 12"),
        (lambda d: d.survey.jackknife(kind="jk1"), "ignore the strata"),
        (lambda d: d.survey.jackknife(kind="group"), "n_replicates="),
        (lambda d: d.survey.jackknife(kind="group", n_replicates=99), "more than the 31"),
        (lambda d: d.survey.bootstrap(2.5), "whole number"),
        (lambda d: d.survey.replicate_weights, "no replicate weights"),
    ],
)
def test_bad_requests(nhanes, generate, message):
    with refused(message):
        generate(nhanes)
