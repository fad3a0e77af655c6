"""Willingness to pay where several terms hold the cost or the attribute, against hand formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from pandas_survey.inference.delta import jacobian
from support import agrees, close, refused, warned


def simulated():
    """500 people choose three times. Rows are shuffled, and some cases lack an alternative."""
    rng, row = np.random.default_rng(0), np.arange(4500)
    person, case = row // 9, row // 3
    frame = pd.DataFrame({"person": person, "case": case, "mode": np.array(list("abc"))[row % 3]})
    frame = frame.assign(
        cost=rng.uniform(1, 5, 4500),
        time=rng.uniform(1, 5, 4500),
        seat=rng.choice(["hard", "soft", "wide"], 4500),
        income=rng.uniform(1, 2, 500)[person],
        w=rng.uniform(1, 4, 500)[person],
    )[(case % 5 > 0) | (row % 3 > 0)]
    minds = rng.lognormal(-0.5, 0.6, 500)[frame.person] + 0.5 * frame.income
    hurries = rng.normal(0.7, 0.6, 500)[frame.person]
    utility = rng.gumbel((frame.seat == "soft") - minds * frame.cost - hurries * frame.time)
    best = pd.Series(utility, frame.index).groupby(frame.case).transform("max")
    return frame.assign(y=utility == best).sample(frac=1, random_state=0)


DATA = simulated()
OPTIONS = {"case": "case", "alternatives": "mode", "base": "a"}
DESIGN = DATA.survey.design("w", psu="person")
ROWS = DATA.query("person >= 50")
SHARES = ROWS.w / ROWS.groupby("case").w.transform("size")


def fitted(terms, model="asclogit", **options):
    fit = getattr(DESIGN.survey, model)
    return fit(f"y ~ {terms}", where="person >= 50", **OPTIONS | options)


def check(fit, term, own_values, rtol=1e-7):
    """`own_values` gives each row's value from the coefficients, and NaN for rows with none."""

    def mean(params):
        values = own_values(pd.Series(params, fit.params.index)) + 0 * SHARES
        return np.array([np.average(values.dropna(), weights=SHARES[values.notna()])])

    gradient = jacobian(mean, fit.params.to_numpy(), fit.bse.to_numpy())[0]
    se = np.sqrt(gradient @ fit.cov_params() @ gradient)
    expected = {"estimate": mean(fit.params), "se": [se]}
    agrees(fit.willingness_to_pay("cost", term), expected, rtol)


CASES = {
    "cost + cost:income + time": lambda b: -b.time / (b.cost + b["cost:income"] * ROWS.income),
    "np.log(cost) + time": lambda b: -b.time * ROWS.cost / b["np.log(cost)"],
    "I(cost / income) + time": lambda b: -b.time * ROWS.income / b.iloc[0],
    "cost + I(cost**2) + time": lambda b: -b.time / (b.cost + 2 * b.iloc[1] * ROWS.cost),
    "cost + time + time:income": lambda b: -(b.time + b["time:income"] * ROWS.income) / b.cost,
    "cost + np.sqrt(time)": lambda b: -b.iloc[1] / (2 * ROWS.time**0.5) / b.cost,
    "cost + time + cost:I(income - income.mean())": lambda b: (
        -b.time / (b.cost + b.iloc[2] * (ROWS.income - ROWS.income.mean()))
    ),
    "cost * time": lambda b: -(b.time + b.iloc[2] * ROWS.cost) / (b.cost + b.iloc[2] * ROWS.time),
    "cost:mode + time": lambda b: -b.time / ROWS["mode"].map(lambda m: b[f"cost:mode[{m}]"]),
}


@pytest.mark.parametrize("terms", CASES)
def test_it_is_the_mean_of_the_rows_own_values(terms):
    check(fitted(terms), "time", CASES[terms])


@pytest.mark.filterwarnings("ignore:.*lambda.*outside")
def test_the_other_choice_models_count_the_same_terms():
    terms = "cost + cost:income + time"
    check(fitted(terms, "nlogit", nests={"ab": ["a", "b"], "c": "c"}), "time", CASES[terms])
    fit = DESIGN.survey.clogit(f"y ~ {terms}", group="case", where="person >= 50")
    check(fit, "time", CASES[terms])
    assert fit.willingness_to_pay("cost")["term"].tolist() == ["time"]


def test_a_level_counts_its_interactions():
    fit = fitted("cost + seat + seat:time + time")
    check(
        fit,
        "seat[T.soft]",
        lambda b: -(b["seat[T.soft]"] + b["seat[T.soft]:time"] * ROWS.time) / b.cost,
    )


def test_an_alternatives_own_term_is_priced_in_its_own_cost():
    fit = fitted("cost:mode + time:mode", casevars="income")
    for term in ["b:Intercept", "b:income", "time:mode[b]"]:
        own = fit.willingness_to_pay("cost:mode[b]", term)
        close(own["estimate"], -fit.params[term] / fit.params["cost:mode[b]"])
        agrees(fit.willingness_to_pay("cost", term), own, 1e-7)


def test_rows_without_the_cost_have_no_price():
    fit = fitted("I(cost * (mode != 'a')) + time")
    check(fit, "time", lambda b: (-b.time / b.iloc[0] + 0 * SHARES).where(ROWS["mode"] != "a"))


def test_a_gap_that_a_term_fills_has_no_price():
    gaps = DESIGN.assign(time=DESIGN.time.where(DESIGN.case % 7 > 0))
    formula = "y ~ np.log(cost) + I(time.fillna(3))"
    fit = gaps.survey.asclogit(formula, where="person >= 50", **OPTIONS)
    check(fit, "time", lambda b: (-b.iloc[1] * ROWS.cost / b.iloc[0]).where(ROWS.case % 7 > 0))


def test_a_polynomial_far_from_0_is_priced_as_it_is_reported():
    far = DESIGN.assign(year=DESIGN.time + 2000)
    fit = far.survey.asclogit("y ~ cost + year + I(year**2) + I(year**3)", **OPTIONS)
    near = far.survey.asclogit("y ~ cost + time + I(time**2) + I(time**3)", **OPTIONS)
    agrees(fit.willingness_to_pay("cost", "year"), near.willingness_to_pay("cost", "time"), 1e-6)
    square = fit.params.index[2]
    close(fit.willingness_to_pay("cost", square)["estimate"], -fit.params[square] / fit.params.cost)


def test_an_offset_that_is_the_cost_counts():
    shifted = fitted("cost + time", offset="cost").willingness_to_pay("cost")
    agrees(shifted, fitted("cost + time").willingness_to_pay("cost"), 1e-6)


def test_a_term_that_is_not_the_whole_cost_is_taken_alone_with_a_warning():
    for terms, name in [("np.log(cost)", "np.log(cost)"), ("cost + cost:income", "cost:income")]:
        fit = fitted(f"{terms} + time")
        with warned(r"write willingness_to_pay\('cost'\)"):
            table = fit.willingness_to_pay(name, "time")
        close(table["estimate"], -fit.params["time"] / fit.params[name])
    fit = fitted("I(cost / 100) + time")
    in_hundreds = fit.willingness_to_pay("I(cost / 100)")["estimate"]
    close(100 * in_hundreds, fit.willingness_to_pay("cost")["estimate"], 1e-7)


def test_what_has_no_value_is_said():
    with refused("falls with 'cost' for some"):
        fitted("I((cost - 2)**2) + time").willingness_to_pay("cost")
    with refused("into steps"):
        fitted("I(cost > 3) + time").willingness_to_pay("cost")
    with warned("into steps.*used alone"):
        fitted("cost + I(cost > 3) + time").willingness_to_pay("cost", "time")
    with refused("depends on all rows"):
        fitted("I(cost - cost.mean()) + time").willingness_to_pay("cost")
    with refused("no coefficient 'income'"):
        fitted("cost + cost:income + time").willingness_to_pay("cost", "income")


def test_a_term_with_no_derivative_at_the_end_of_its_range():
    free = DATA.assign(cost=(DATA.cost - 1.5).clip(0), time=(DATA.time - 1.5).clip(0))
    fit = free.survey.asclogit("y ~ cost + time + np.sqrt(time)", **OPTIONS)
    with warned("'time' has no derivative at an end.*used alone"):
        close(fit.willingness_to_pay("cost").estimate[0], -fit.params.time / fit.params.cost)
    for term in ("np.sqrt(cost)", "bs(cost, df=3)"):
        fit = free.survey.asclogit(f"y ~ {term} + time", **OPTIONS)
        with refused("no derivative at an end.*Name one of the coefficients"):
            fit.willingness_to_pay("cost")
        with warned("not a fixed amount of 'cost'. A term with 'cost' has no derivative"):
            prices = fit.willingness_to_pay(fit.params.index[0], "time")
        close(prices.estimate, -fit.params.time / fit.params.iloc[0])


def mixed(terms, random, **options):
    return fitted(terms, "mixlogit", random=random, panel="person", constant=False, **options)


def test_a_log_normal_taste_for_a_transformed_cost():
    fit = mixed("np.log(cost) + time", {"np.log(cost)": "negative_lognormal", "time": "normal"})
    check(
        fit,
        "time",
        lambda b: b.time * ROWS.cost * np.exp(b["np.log(cost):sd"] ** 2 / 2 - b.iloc[0]),
    )


def test_a_log_normal_cost_with_a_fixed_interaction_and_a_correlated_taste():
    random = {"cost": "negative_lognormal", "time": "normal"}
    fit = mixed("cost + cost:income + time", random, correlated=True)
    income = ROWS.income.to_numpy()

    def own_values(b):
        def at(z):
            time = b.time + b["cost:time:corr"] * b["time:sd"] * z
            cost = b["cost:income"] * income - np.exp(b.cost + b["cost:sd"] * z)
            return -time / cost * stats.norm.pdf(z)

        return integrate.fixed_quad(lambda z: at(z[:, None]).T, -8, 8, n=60)[0]

    check(fit, "time", own_values, 1e-6)


def test_a_normal_taste_in_any_term_of_the_cost_is_refused():
    with refused("'cost:income' is normal"):
        mixed("cost + cost:income + time", {"cost:income": "normal"}).willingness_to_pay("cost")
