"""A statistic that gives only its value and its influence values gets all the rest."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from pandas_survey import SurveyError
from pandas_survey.estimation.influence import Estimator, estimate_table, from_estimator
from pandas_survey.estimation.request import Request
from pandas_survey.estimation.tabulator import Tabulator
from pandas_survey.frame.columns import Columns
from support import (
    agrees,
    close,
    designed,
    quietly,
    random_sample,
    refused,
    seeds,
    taylor_by_hand,
    warned,
)


class Mean(Estimator):
    def value(self, values, weights):
        return weights @ values / weights.sum()

    def influence(self, values, weights):
        return (values - self.value(values, weights)) / weights.sum()


class Total(Estimator):
    is_total = True

    def value(self, values, weights):
        return weights @ values

    def influence(self, values, weights):
        return values


class Ratio(Estimator):
    def value(self, values, weights):
        return weights @ values[:, 0] / (weights @ values[:, 1])

    def influence(self, values, weights):
        y, x = values.T
        return (y - self.value(values, weights) * x) / (weights @ x)


class Deviation(Estimator):
    """The root mean square about 5, which has no derivative where it is 0."""

    def value(self, values, weights):
        return np.sqrt(weights @ (values - 5) ** 2 / weights.sum())

    def influence(self, values, weights):
        deviation = self.value(values, weights)
        return ((values - 5) ** 2 - deviation**2) / (2 * deviation * weights.sum())


class Gini(Estimator):
    def value(self, values, weights):
        return weights @ gaps(values, weights) / (2 * weights.sum() * (weights @ values))

    def influence(self, values, weights):
        size, total, gini = weights.sum(), weights @ values, self.value(values, weights)
        return gaps(values, weights) / (size * total) - gini * (1 / size + values / total)


def gaps(y, w):
    """Σ_j w_j |y_i − y_j| for each i, for sorted y."""
    return y * (2 * np.cumsum(w) - w.sum()) + w @ y - 2 * np.cumsum(w * y)


def gini_by_definition(y, w):
    y, w = np.asarray(y), np.asarray(w)
    return w @ np.abs(y[:, None] - y) @ w / (2 * w.sum() * (w @ y))


def estimated(frame, names, estimator, **options):
    return estimate_table(Columns(frame), names, estimator, Request(**options))


def same_table(table, expected):
    pd.testing.assert_frame_equal(table, expected, rtol=1e-11, atol=0)


def with_gaps(seed=0, **options):
    frame = random_sample(seed, **options)
    return frame.assign(x=frame.x.mask(frame.psu == 0), w=frame.w.mask(frame.index == 20, 0))


MARGINS = {"c": {"a": 200, "b": 250}, "g": {0: 140, 1: 150, 2: 160}}
DESIGNS = {
    "taylor": lambda d: designed(d, fpc="size"),
    "jackknife": lambda d: designed(d).survey.jackknife(),
    "bootstrap": lambda d: designed(d).survey.bootstrap(20, seed=1),
    "raked": lambda d: designed(d).survey.rake(MARGINS),
    "raked replicates": lambda d: designed(d).survey.jackknife().survey.rake(MARGINS),
    "filtered": lambda d: designed(d).query("psu != 1"),
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("domains", [{}, {"by": ["c", "g"]}, {"by": "g", "where": "h > 0"}])
@pytest.mark.parametrize(("verb", "estimator"), [("mean", Mean()), ("total", Total())])
def test_the_mean_and_the_total_equal_the_verbs(design, domains, verb, estimator):
    frame, options = DESIGNS[design](with_gaps()), {"deff": True, "covariance": True, **domains}
    table = estimated(frame, ["y", "x"], estimator, conf_level=0.9, **options)
    expected = getattr(frame.survey, verb)(["y", "x"], conf_level=0.9, **options)
    same_table(table, expected)
    close(table.survey.covariance(), expected.survey.covariance(), atol=1e-12)


@pytest.mark.parametrize("variance", ["taylor", "replicates"])
def test_the_mean_equals_the_verb_after_weight_sharing_and_raking(panel, population, variance):
    shared = panel.survey.brr(fay=0.5).survey.weight_share("household", eligible="eligible")
    raked = shared.survey.rake({name: population[name].value_counts() for name in ["sex"]})
    options = {"by": "province", "where": "age >= 16", "variance": variance}
    for frame in (shared, raked):
        same_table(
            estimated(frame, "income", Mean(), **options), frame.survey.mean("income", **options)
        )


@pytest.mark.parametrize("rule", ["adjust", "average"])
@pytest.mark.parametrize("variance", ["taylor", "replicates"])
def test_lonely_psus_are_treated_as_by_the_verbs(rule, variance):
    frame = random_sample(0).assign(h=lambda d: d.h.mask(d.psu == d.psu.max(), 9))
    frame = designed(frame, lonely_psu=rule).survey.jackknife()
    options = {"by": "g", "where": "h > 0", "variance": variance}
    same_table(estimated(frame, "y", Mean(), **options), frame.survey.mean("y", **options))
    same_table(estimated(frame, "y", Total(), **options), frame.survey.total("y", **options))


@pytest.mark.parametrize("design", ["taylor", "jackknife"])
def test_standardising_and_several_columns(design):
    frame, options = DESIGNS[design](with_gaps()), {"by": "g", "standardize": {"c": MARGINS["c"]}}
    same_table(estimated(frame, "y", Mean(), **options), frame.survey.mean("y", **options))
    tabulator = Tabulator(Columns(frame), Request(by="g"))
    ratios = from_estimator(tabulator.domains, "y/x", frame[["y", "x"]].to_numpy(), Ratio())
    same_table(tabulator.table(ratios), frame.survey.ratio("y", "x", by="g"))


@given(seeds)
def test_the_influence_values_of_a_gini_are_its_derivatives(seed):
    rng = np.random.default_rng(seed)
    y, w = np.sort(rng.integers(1, 15, 25)).astype(float), rng.uniform(1, 9, 25)
    close(Gini().value(y, w), gini_by_definition(y, w))
    slopes = [
        (gini_by_definition(y, w + step) - gini_by_definition(y, w - step)) / 2e-4
        for step in 1e-4 * np.eye(len(w))
    ]
    close(Gini().influence(y, w), slopes, rtol=1e-6, atol=1e-10)


def test_a_gini_has_the_variances_of_its_definition():
    frame = designed(random_sample(0))
    steps = 1e-4 * np.eye(len(frame))
    slopes = [
        gini_by_definition(frame.x, frame.w + step) - gini_by_definition(frame.x, frame.w - step)
        for step in steps
    ]
    variance = taylor_by_hand(frame.w * np.array(slopes) / 2e-4, frame.h, frame.psu)
    close(estimated(frame, "x", Gini()).se ** 2, variance, rtol=1e-6)
    replicated = frame.survey.jackknife()
    expected = replicated.survey.apply(lambda d, w: gini_by_definition(d.x, w), by="c")
    agrees(estimated(replicated, "x", Gini(), by="c"), expected)


@pytest.mark.parametrize(
    "prepare",
    [
        lambda d: d,
        lambda d: d.survey.jackknife(),
        lambda d: d.survey.brr(fay=0.5).survey.design(
            "w", replicates=r"w_\d+", method="brr", fay=0.5
        ),
    ],
)
def test_one_psu_blanks_a_gini_and_keeps_a_total(prepare):
    frame = prepare(designed(random_sample(0, (2, 3)).assign(area=lambda d: d.psu.clip(upper=1))))
    with warned("area.* = .0, .*one PSU"):
        assert estimated(frame, "x", Gini(), by="area").se.isna().tolist() == [True, False]
    with quietly():  # one PSU has no degrees of freedom
        agrees(estimated(frame, "x", Total(), by="area"), frame.survey.total("x", by="area"))


def test_replicates_that_miss_the_domain_are_left_out():
    frame = designed(random_sample(0, (2, 3))).survey.brr().query("psu in [0, 2]")
    with warned("undefined in some replicates"):
        table = estimated(frame, "y", Mean())
    with quietly():
        same_table(table, frame.survey.mean("y"))


@pytest.mark.parametrize("design", ["taylor", "jackknife"])
def test_domains_with_no_estimate_are_named(design):
    frame = random_sample(0).assign(y=lambda d: d.y.mask(d.g == 1), x=lambda d: d.x * (d.g != 2))
    frame = DESIGNS[design](frame)
    for verb, estimator in (("mean", Mean()), ("total", Total())):
        with warned(r"no estimate for g, variable = \(1, 'y'\)"):
            table = estimated(frame, "y", estimator, by="g")
        with quietly():
            same_table(table, getattr(frame.survey, verb)("y", by="g"))
    with warned(r"no estimate for g, variable = \(2, 'x'\)"):
        table = estimated(frame, "x", Gini(), by="g")
    assert table.se.isna().tolist() == [False, False, True]
    assert table.n.tolist() == frame.groupby("g").size().tolist()


def test_influence_values_that_are_not_finite_blank_only_taylors_variance():
    frame = designed(random_sample(0).assign(y=lambda d: d.y.mask(d.g == 1, 5)))
    with warned(r"no standard error for g, variable = \(1, 'y'\).*no derivative"):
        table = estimated(frame, ["x", "y"], Deviation(), by="g")
    assert np.flatnonzero(table.se.isna()).tolist() == [3] and table.estimate[3] == 0
    with warned("no derivative"):
        assert estimated(frame, "y", Deviation(), standardize={"g": MARGINS["g"]}).se.isna().all()
    assert estimated(frame.survey.jackknife(), "y", Deviation(), by="g").se[1] == 0


def test_a_missing_replicate_weight_is_refused():
    frame = designed(random_sample(0)).survey.jackknife()
    with refused("'w_2'.*missing"):
        estimated(frame.assign(w_2=frame.w_2.mask(frame.index == 7)), "y", Mean())


class AsColumn(Mean):
    def influence(self, values, weights):
        return super().influence(values, weights)[:, None]


class TwoValues(Mean):
    def value(self, values, weights):
        return values[:2]


@pytest.mark.parametrize("estimator", [AsColumn(), TwoValues()])
def test_a_wrong_shape_names_the_class(estimator):
    with pytest.raises(TypeError, match=f"{type(estimator).__name__} gave .* of shape"):
        estimated(designed(random_sample(0)), "y", estimator)


class UndefinedWithoutSmallest(Mean):
    def value(self, values, weights):
        return super().value(values, weights) if weights[0] else np.nan


class RefusesWithoutSmallest(Mean):
    def value(self, values, weights):
        if not weights[0]:
            raise SurveyError("The smallest value has no weight.")
        return super().value(values, weights)


class RefusesAll(Mean):
    def value(self, values, weights):
        raise SurveyError("These values will not do.")


def test_a_refusal_leaves_out_a_replicate_but_reaches_the_user_from_the_full_sample():
    frame = designed(random_sample(0)).survey.jackknife()
    with warned("replicate"):
        table = estimated(frame, "y", RefusesWithoutSmallest(), by="g")
    with quietly():
        agrees(table, estimated(frame, "y", UndefinedWithoutSmallest(), by="g"))
    with refused("will not do"):
        estimated(frame, "y", RefusesAll())
