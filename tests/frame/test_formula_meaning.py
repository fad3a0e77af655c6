"""A term gives what the same expression gives as a column, in every verb that takes a formula."""

import pickle
import warnings

import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import pytest
from formulaic.materializers import PandasMaterializer

from pandas_survey import SurveyWarning
from pandas_survey.frame import formulaic_internals
from support import close, refused, warned


def sample(n=360):
    rng = np.random.default_rng(0)
    row = np.arange(n)
    frame = pd.DataFrame({"h": row // 60, "psu": row // 12, "case": row // 3, "option": row % 3})
    frame["w"] = rng.uniform(1, 3, n // 3).repeat(3)
    frame["x"], frame["y"] = rng.uniform(1, 9, n), rng.normal(size=n)
    frame["year"] = rng.choice(np.arange(2007, 2021, 2), n)
    frame["smokes"], frame["ok"] = rng.random(n) < 0.5, rng.random(n) < 0.7
    frame["daily"] = np.where(frame.smokes, rng.uniform(1, 30, n).round(), np.nan)
    frame["brand"] = pd.Series(rng.choice(list("abz"), n)).where(frame.smokes)
    frame["inhales"] = pd.Series(rng.random(n) < 0.5, dtype="boolean").where(frame.smokes)
    frame["grade"], frame["time"] = rng.integers(0, 3, n), rng.exponential(size=n)
    frame["chosen"] = rng.integers(0, 3, n // 3).repeat(3) == frame.option
    return frame.assign(psi=0.3, unit=row).survey.design("w", strata="h", psu="psu")


SAMPLE = sample()
MODELS = {
    "glm": lambda d, terms: d.survey.glm(f"y ~ {terms}"),
    "replicates": lambda d, terms: d.survey.jackknife().survey.glm(
        f"ok ~ {terms}", family="binomial"
    ),
    "dask": lambda d, terms: dd.from_pandas(d, npartitions=3).survey.glm(f"y ~ {terms}"),
    "mlogit": lambda d, terms: d.survey.mlogit(f"grade ~ {terms}"),
    "ologit": lambda d, terms: d.survey.ologit(f"grade ~ {terms}"),
    "cox": lambda d, terms: d.survey.cox(f"time ~ {terms}", event="ok"),
    "choice": lambda d, terms: d.survey.asclogit(
        f"chosen ~ {terms}", case="case", alternatives="option"
    ),
    "areas": lambda d, terms: d.survey.fay_herriot(f"y ~ {terms}", sampling_variance="psi"),
    "units": lambda d, terms: d.survey.nested_error(
        f"I(y + psu % 3) ~ {terms}", area="psu", population=d
    ),
    "propensity": lambda d, terms: d.survey.nonresponse("ok", propensity=terms).survey.mean("y"),
}


def numbers(result):
    table = result if isinstance(result, pd.DataFrame) else result.tidy()
    return table[["estimate", "se"]].to_numpy()


def fill(values):
    return values.fillna(0)


def if_asked(asked, values):
    return np.where(asked, values, 0)


def heavy(values):
    return np.where(values > 10, 1, 0)


@pytest.mark.parametrize("verb", MODELS)
def test_every_verb_reads_a_term_as_it_does_the_column(verb):
    cut, bend = 5, lambda values: np.abs(values - 3)
    terms = "np.where(smokes, daily, 0) + np.where(x > cut, 'hi', 'lo') + bend(x)"
    made = SAMPLE.assign(
        a=fill(SAMPLE.daily), b=np.where(SAMPLE.x > cut, "hi", "lo"), c=bend(SAMPLE.x)
    )
    result, expected = MODELS[verb](made, terms), MODELS[verb](made, "a + b + c")
    close(numbers(result), numbers(expected))
    if verb not in ("propensity", "units"):
        cut = bend = None
        close(pickle.loads(pickle.dumps(result)).predict(made), expected.predict(made))


FILLED = SAMPLE.daily.fillna(0)
CUTS = [10, 20]
ABOVE = (FILLED > 10).astype(float).where(SAMPLE.smokes)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(daily.fillna(0))", FILLED),
        ("np.log1p(np.nan_to_num(daily))", np.log1p(FILLED)),
        ("I(daily.where(smokes, 0))", FILLED),
        ("I(daily.mask(~smokes, 0))", FILLED),
        ("I(daily.replace(np.nan, 0))", FILLED),
        ("np.select([smokes], [daily], 0)", FILLED),
        ("np.where(pd.isna(daily), 0, daily)", FILLED),
        ("np.where(daily != daily, 0, daily)", FILLED),
        ("I(daily.add(x, fill_value=0))", FILLED + SAMPLE.x),
        ("np.nansum([daily, x], axis=0)", FILLED + SAMPLE.x),
        ("I(pd.concat([daily, x], axis=1).max(axis=1))", np.fmax(SAMPLE.daily, SAMPLE.x)),
        ("I(pd.concat([daily > 10, x > 5], axis=1).sum(axis=1))", ABOVE + (SAMPLE.x > 5)),
        ("I(sum(daily > cut for cut in CUTS))", ABOVE + (FILLED > 20)),
        ("np.array([np.log(v) * CUTS[0] for v in x])", np.log(SAMPLE.x) * 10),
        ("x.apply(lambda v: v * len(CUTS) + v * v)", SAMPLE.x * 2 + SAMPLE.x**2),
        ("I((daily > 10).fillna(False))", FILLED > 10),
        (
            "I(daily.fillna(daily.groupby(h).transform('mean')))",
            SAMPLE.daily.fillna(SAMPLE.groupby("h").daily.transform("mean")),
        ),
        ("I(brand.map({'a': 1, 'b': 2, 'z': 7}))", SAMPLE.brand.map({"a": 1, "b": 2, "z": 7})),
        ("fill(daily)", FILLED),
        ("if_asked(smokes, daily)", FILLED),
        ("daily.apply(lambda v: 0 if np.isnan(v) else v)", FILLED),
        ("I(daily.combine_first(x))", SAMPLE.daily.fillna(SAMPLE.x)),
        ("I(daily.fillna(daily.mean()))", SAMPLE.daily.fillna(SAMPLE.daily.mean())),
        ("I(daily.isna())", ~SAMPLE.smokes),
        ("I(smokes & (daily > 10))", FILLED > 10),
        ("I(inhales.fillna(False))", SAMPLE.inhales.fillna(False)),
        ("C(brand.fillna('none'))", SAMPLE.brand.fillna("none")),
        ("np.where(smokes, brand, 'none')", SAMPLE.brand.fillna("none")),
        # A comparison with a missing value has none, whatever numpy makes of it.
        ("I(daily > 10)", (FILLED > 10).astype(float).where(SAMPLE.smokes)),
        ("np.where(daily > 10, 1, 0)", (FILLED > 10).astype(float).where(SAMPLE.smokes)),
        ("heavy(daily)", (FILLED > 10).astype(float).where(SAMPLE.smokes)),
        ("np.nan_to_num(1 * (daily > 10))", (FILLED > 10).astype(float).where(SAMPLE.smokes)),
        ("np.where(inhales, x, 0)", SAMPLE.x * SAMPLE.inhales),
        ("np.where(brand == 'a', 1, 0)", (1.0 * (SAMPLE.brand == "a")).where(SAMPLE.smokes)),
        ("np.where(ok, daily, 0)", SAMPLE.daily.where(SAMPLE.ok, 0)),
        ("I(ok | inhales)", SAMPLE.ok | SAMPLE.inhales),
    ],
)
def test_a_row_stays_if_its_term_has_a_value(term, column):
    fit, expected = SAMPLE.survey.glm(f"y ~ {term}"), SAMPLE.assign(a=column).survey.glm("y ~ a")
    assert fit.nobs == column.count()
    close(numbers(fit), numbers(expected))


def test_a_gap_must_be_filled_in_every_term():
    assert SAMPLE.survey.glm("y ~ I(daily.fillna(0)) + log(daily)").nobs == SAMPLE.smokes.sum()
    assert SAMPLE.survey.glm("I(daily.fillna(0)) ~ x").nobs == len(SAMPLE)


def test_a_function_that_passes_over_gaps_gets_a_warning():
    def band(values):
        return np.digitize(values.to_numpy(float, na_value=np.nan), [10, 20])

    with warned("does not seem to look for gaps"):
        assert SAMPLE.survey.glm("y ~ band(daily)").nobs == SAMPLE.smokes.sum()


def test_margins_and_effects_of_a_column_with_filled_gaps():
    fit = SAMPLE.survey.glm("y ~ x + I(daily.fillna(0))")
    made = SAMPLE.assign(daily=FILLED)
    expected = made.survey.glm("y ~ x + daily").margins(made, "daily", at=[0, 10])
    close(numbers(fit.margins(SAMPLE, "daily", at=[0, 10])), numbers(expected))
    smokers = SAMPLE.survey.mean("smokes").estimate[0]
    close(fit.marginal_effects(SAMPLE, "daily").estimate, fit.params.iloc[-1] * smokers, 1e-6)


def test_effects_in_a_choice_model_pass_over_filled_gaps():
    fit = MODELS["choice"](SAMPLE, "I(daily.fillna(0))")
    expected = MODELS["choice"](SAMPLE.assign(daily=FILLED), "daily:I(1 * smokes)")
    for effect in ("marginal_effects", "elasticities"):
        close(*(numbers(getattr(each, effect)("daily")) for each in (fit, expected)), 1e-5)


def test_a_margin_that_needs_a_skipped_answer_is_refused():
    fit = SAMPLE.survey.glm("y ~ I(smokes & (daily > 10))")
    with refused("'daily' is missing .* the model needs it"):
        fit.margins(SAMPLE, "smokes")


def test_a_gap_filled_from_other_rows_cannot_be_predicted():
    with refused("depends on all rows"):
        SAMPLE.survey.glm("y ~ I(daily.fillna(daily.median()))").predict(SAMPLE.head())


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("y ~ x + x**2", "I(x ** 2)"),
        ("y ~ x + x^3", "I(x ** 3)"),
        ("y ~ (x - 5)**2", "I((x - 5) ** 2)"),
        ("y ~ np.log(x)**2", "I(np.log(x) ** 2)"),
        ("y ~ x*x", "I(x * x)"),
        ("y ~ x + x:x", "I(x * x)"),
        ("y**2 ~ x", "I(y ** 2)"),
        ("y - x ~ time", "I(y - x)"),
        ("y ~ x - time", "I(x - time)"),
        ("y ~ x/time", "I(x / time)"),
    ],
)
@pytest.mark.filterwarnings("ignore:The interval for .* is likely too short")
def test_arithmetic_outside_of_i_gets_a_warning(formula, advice):
    with pytest.warns(SurveyWarning) as caught:
        SAMPLE.survey.glm(formula)
    assert [str(each.message).split("write ")[1] for each in caught] == [f"{advice}."]
    SAMPLE.survey.glm(f"y ~ {advice}")


@pytest.mark.parametrize(
    "terms",
    [
        "(x + time)**2",
        "(x + time + ok)^2 - x:ok",
        "x*time - 1",
        "0 + x",
        "-1 + x",
        "C(grade)/x",
        "ok/x",
        "{x**2}",
        "(x + ok)*(x + time)",
    ],
)
def test_the_formula_languages_own_operators_get_none(terms):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        SAMPLE.survey.glm(f"y ~ {terms}")


def test_a_caret_is_no_exclusive_or_of_a_factors_codes():
    with refused(r"I\(x\*\*2\)"):
        SAMPLE.survey.glm("y ~ C(grade):x + I(grade^2)")


@pytest.mark.parametrize("verb", [verb for verb in MODELS if verb != "dask"])
@pytest.mark.parametrize("spline", ["cr", "cc"])
def test_a_cubic_spline_leaves_room_for_the_intercept(verb, spline):
    basis = formulaic.model_matrix(f"0 + {spline}(x, df=4)", SAMPLE).to_numpy()
    made = SAMPLE.assign(a=basis[:, 0], b=basis[:, 1], c=basis[:, 2])
    close(
        numbers(MODELS[verb](made, f"{spline}(x, df=4)")), numbers(MODELS[verb](made, "a + b + c"))
    )


@pytest.mark.parametrize(
    ("terms", "count"),
    [("0 + cr(x, df=4)", 4), ("cr(x, df=4, constraints='center')", 5), ("C(ok) * cr(x, df=3)", 6)],
)
def test_a_cubic_spline_keeps_every_column_that_counts(terms, count):
    assert len(SAMPLE.survey.glm(f"y ~ {terms}").params) == count


def fit_with(frame, formula):
    return frame.survey.glm(formula)


def test_the_callers_variables_are_seen_through_lambdas_pipes_and_helpers():
    cuts, formula = [3, 6], "y ~ bs(x, knots=cuts)"
    expected = SAMPLE.survey.glm("y ~ bs(x, knots=[3, 6])")
    fits = [
        SAMPLE.pipe(lambda d: d.survey.glm(formula)),
        SAMPLE.pipe(fit_with, formula),
        *[d.survey.glm(formula) for d in [SAMPLE]],
    ]
    pooled = SAMPLE.survey.pooled(lambda d: d.survey.glm(formula), values={"y": ["y", "time"]})
    close(
        pooled.estimate,
        (expected.params + SAMPLE.survey.glm("time ~ bs(x, knots=[3, 6])").params) / 2,
    )
    cuts[0] = 2
    for fit in fits:
        close(fit.predict(SAMPLE), expected.predict(SAMPLE))


def test_a_query_sees_the_same_variables_as_a_formula():
    cut = 5  # noqa: F841
    found = SAMPLE.pipe(lambda d: d.survey.mean("y", where="x > @cut"))
    close(numbers(found), numbers(SAMPLE.survey.mean("y", where="x > 5")))


def test_columns_and_transforms_come_before_the_callers_names():
    x, log, scale, rates = 1, "a file", 2, pd.Series([1.0, 5, 7])  # noqa: F841
    fit = SAMPLE.survey.glm("y ~ log(x) + I(time / scale - SAMPLE.x.mean()) + grade.map(rates)")
    made = SAMPLE.assign(a=SAMPLE.time / 2 - SAMPLE.x.mean(), b=SAMPLE.grade.map(rates))
    close(numbers(fit), numbers(made.survey.glm("y ~ np.log(x) + a + b")))

    def center(values):
        return values - 5

    with warned("not your function of that name"):
        SAMPLE.survey.glm("y ~ center(x)")


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("other", "no column 'other'"),
        ("np.log(other)", "no column 'other'"),
        ("I(x * unheard_of)", "no column 'unheard_of'"),
        ("I(x * other)", "other has a value for each row"),
        ("I(x * SAMPLE.time)", "SAMPLE.time has a value for each row"),
        ("I(daily.fillna(SAMPLE.x[5:]))", "has a value for each row"),
    ],
)
def test_a_variable_cannot_stand_for_a_column(term, message):
    other = SAMPLE.time.to_numpy()  # noqa: F841
    with refused(message):
        SAMPLE.survey.glm(f"y ~ {term}")


def test_a_propensity_model_keeps_its_variables_for_later_variances():
    def adjusted(cuts, low):
        return SAMPLE.survey.nonresponse("ok", propensity="bs(x, knots=cuts) + I(y > low)")

    found = adjusted(np.array([3.0, 6]), -0.5)
    expected = SAMPLE.survey.nonresponse("ok", propensity="bs(x, knots=[3, 6]) + I(y > -0.5)")
    close(numbers(found.survey.mean("y")), numbers(expected.survey.mean("y")))
    close(*(numbers(each.survey.jackknife().survey.mean("y")) for each in (found, expected)))


def test_a_propensity_model_whose_function_is_gone_says_so():
    def adjusted(bend):
        return SAMPLE.survey.nonresponse("ok", propensity="bend(x)")

    with warned("a function that it calls is not defined here"):
        adjusted(np.sqrt).survey.mean("y")


def test_a_cox_fit_keeps_its_variables_for_its_curves():
    def fitted(cut):
        return SAMPLE.survey.cox("time ~ I(x > cut)", event="ok")

    cut = 2  # noqa: F841
    fits = fitted(5), SAMPLE.survey.cox("time ~ I(x > 5)", event="ok")
    close(
        *(numbers(fit.survival_predictions(SAMPLE.head(2), at=[1], sample=SAMPLE)) for fit in fits)
    )


@pytest.mark.parametrize(
    ("owner", "method"),
    [
        (formulaic_internals._CodingMaterializer, "_evaluate"),
        (formulaic_internals._CodingMaterializer, "_encode_evaled_factor"),
        (formulaic_internals._CodingMaterializer, "_get_columns_for_term"),
        (formulaic_internals._CodingMaterializer, "_combine_columns"),
        (PandasMaterializer, "_get_columns_for_term"),
    ],
)
def test_a_release_of_formulaic_that_renames_a_private_method_is_refused(
    monkeypatch, owner, method
):
    formulaic_internals.require_working_formulaic.cache_clear()
    if owner is PandasMaterializer:  # ours is called, and calls one with other arguments
        monkeypatch.setattr(owner, method, lambda self: None)
    else:  # ours is never called
        monkeypatch.delattr(owner, method)
    with refused("cannot work with formulaic .* Upgrade pandas-survey"):
        SAMPLE.survey.glm("y ~ x")
