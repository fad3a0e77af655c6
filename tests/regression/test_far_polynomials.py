"""A polynomial in calendar years gives what the same one in centred years gives."""

import pickle
from fractions import Fraction

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from support import close, refused, warned


def sample(n=420):
    rng, row = np.random.default_rng(1), np.arange(n)
    frame = pd.DataFrame({"h": row // 60, "psu": row // 12, "case": row // 3, "option": row % 3})
    frame["w"], frame["year"] = rng.integers(1, 4, n // 3).repeat(3), 2007 + 2 * (row // 3 % 7)
    frame["x"], frame["g"] = rng.normal(size=n), rng.integers(0, 6, n)
    frame["y"] = rng.integers(0, 9, n) + (frame.year == 2011) + frame.psu % 3
    frame["grade"], frame["time"] = rng.integers(0, 3, n), rng.exponential(size=n)
    frame["ok"] = rng.random(n) < 0.6
    shared = 3 * rng.normal(size=n // 3).repeat(3) * (frame.option > 0)  # makes a nest
    utility = frame.x + shared + rng.gumbel(size=n)
    frame["chosen"] = utility == utility.groupby(frame.case).transform("max")
    return frame.assign(u=frame.year - 2013, psi=2.0, psi2=1.0).survey.design(
        "w", strata="h", psu="psu"
    )


SAMPLE = sample()
CHOICES = {"case": "case", "alternatives": "option"}
MODELS = {
    "glm": lambda terms: SAMPLE.survey.glm(f"y ~ {terms}"),
    "replicates": lambda terms: SAMPLE.survey.jackknife().survey.glm(
        f"ok ~ {terms}", family="binomial"
    ),
    "dask": lambda terms: dd.from_pandas(SAMPLE, npartitions=3).survey.glm(f"y ~ {terms}"),
    "mlogit": lambda terms: SAMPLE.survey.mlogit(f"grade ~ {terms}"),
    "ologit": lambda terms: SAMPLE.survey.ologit(f"grade ~ {terms}"),
    "cox": lambda terms: SAMPLE.survey.cox(f"time ~ {terms}", event="ok"),
    "areas": lambda terms: SAMPLE.survey.fay_herriot(f"y ~ {terms}", sampling_variance="psi"),
    "two responses": lambda terms: SAMPLE[:60].survey.multivariate_fay_herriot(
        ["I(3 * x) ~ 1", f"y ~ {terms}"], sampling_variance=["psi", "psi2"]
    ),
    "units": lambda terms: SAMPLE.survey.nested_error(
        f"y ~ {terms}", area="psu", population=SAMPLE
    ),
    "nested": lambda terms: SAMPLE.survey.nlogit(
        "chosen ~ x", casevars=terms, nests={"a": [0], "b": [1, 2]}, **CHOICES
    ),
    "casevars": lambda terms: SAMPLE.survey.asclogit("chosen ~ x", casevars=terms, **CHOICES),
    "choice": lambda terms: SAMPLE.survey.asclogit(f"chosen ~ x + x:({terms})", **CHOICES),
}


def cubic(name):
    return f"{name} + I({name}**2) + I({name}**3)"


@pytest.mark.parametrize("verb", MODELS)
def test_every_model_fits_a_cubic_in_years(verb):
    fit, near = pickle.loads(pickle.dumps(MODELS[verb](cubic("year")))), MODELS[verb](cubic("u"))
    predictions = (
        each.estimates.estimate if verb == "units" else each.predict(SAMPLE) for each in (fit, near)
    )
    close(*predictions, 1e-7)
    close(fit.wald_test().statistic, near.wald_test().statistic, 1e-6)
    for position in np.flatnonzero(fit.params.index.str.endswith("I(year ** 2)")):
        # b₂u² + b₃u³ with u = year − 2013 has b₂ − 3·2013·b₃ for year².
        weights = np.zeros(len(fit.params))
        weights[position : position + 2] = 1, -3 * 2013
        close(fit.params.iloc[position], weights @ near.params, 1e-8)
        close(fit.tidy().se[position] ** 2, weights @ near.cov_params() @ weights, 1e-8)
        close(fit.tvalues.iloc[position + 1], near.tvalues.iloc[position + 1], 1e-8)


def test_a_propensity_is_cubic_in_years():
    found, near = (SAMPLE.survey.nonresponse("ok", propensity=cubic(x)) for x in ("year", "u"))
    close(*(each.survey.mean("y")[["estimate", "se"]] for each in (found, near)), 1e-8)


def test_the_coefficients_are_those_of_exact_arithmetic():
    x = np.array([[Fraction(year) ** k for k in range(5)] for year in SAMPLE.year.tolist()])
    weighted = x.T * SAMPLE.w.tolist()
    system = np.column_stack([weighted @ x, weighted @ SAMPLE.y.tolist()])
    for k in range(5):
        system[k] /= system[k, k]
        system -= np.outer(system[:, k] * (np.arange(5) != k), system[k])
    close(MODELS["glm"]("poly(year, 4, raw=True)").params, system[:, -1].astype(float), 1e-8)


@pytest.mark.parametrize(
    "terms",
    [
        "np.power({0}, 3) + {0} + I({0} * {0} / 100) + x",
        "C(g) * ({0} + I({0}**2) + I({0}**3))",
        "{0} + I({0}**2) + I({0}**3) + I(year > 2010)",
    ],
)
def test_predictions_and_margins_keep_their_digits(terms):
    fit, near = MODELS["glm"](terms.format("year")), MODELS["glm"](terms.format("u"))
    close(fit.predictions(SAMPLE), near.predictions(SAMPLE), 1e-8)
    if "2010" not in terms:
        numbers = ["estimate", "se"]
        found, expected = fit.margins(SAMPLE, "year", at=2015), near.margins(SAMPLE, "u", at=2)
        close(found[numbers], expected[numbers], 1e-8)
        found, expected = fit.marginal_effects(SAMPLE, "year"), near.marginal_effects(SAMPLE, "u")
        close(found[numbers], expected[numbers], 1e-4)


def test_tests_of_the_higher_powers():
    fit, near = MODELS["glm"](cubic("year")), MODELS["glm"](cubic("u"))
    for test in ("test_terms", "lr_test"):
        found = getattr(fit, test)("I(year**2) + I(year**3)")
        close(found.statistic, getattr(near, test)("I(u**2) + I(u**3)").statistic, 1e-8)
    close(fit.test_terms("year").statistic, fit.tvalues["year"] ** 2)
    with refused("depend on that column's origin"):
        fit.lr_test("year")


def test_an_omitted_lower_power_is_taken_up_by_the_others():
    with warned("'year' are collinear"):
        fit = MODELS["glm"](f"u + {cubic('year')}")
    by_hand = (
        SAMPLE.assign(a=SAMPLE.year**2, b=SAMPLE.year**3)[["u", "a", "b"]]
        @ fit.params.to_numpy()[1:]
    )
    close(by_hand + fit.params["Intercept"], fit.predict(SAMPLE), 1e-7)


def test_powers_that_are_columns_get_the_true_cause():
    made = SAMPLE.assign(year2=SAMPLE.year**2, year3=SAMPLE.year**3)
    with warned("center the column first"):
        made.survey.glm("y ~ year + year2 + year3")
    with warned("center the column first"):
        made.survey.asclogit("chosen ~ x", casevars=["year", "year2", "year3"], **CHOICES)
    with warned("and are omitted.$"):
        made.survey.glm("y ~ u + year")
