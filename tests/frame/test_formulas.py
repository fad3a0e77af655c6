"""Formulas and queries mean what they say, in every model."""

import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from pandas_survey import datasets
from pandas_survey.frame.numbers import SAS_ZERO
from support import agrees, close, designed, quietly, random_sample, refused, warned

SAMPLE = random_sample(0, strata=12).assign(p=0.5)
TRIPS = datasets.travel_mode().assign(
    x=lambda d: d.gc / 100, g=lambda d: d.invc % 3, w=lambda d: d.invt / 100
)
MODELS = {
    "glm": lambda change, terms: designed(change(SAMPLE)).survey.glm(f"y ~ {terms}"),
    "fay_herriot": lambda change, terms: change(SAMPLE).survey.fay_herriot(
        f"y ~ {terms}", sampling_variance="p"
    ),
    "clogit": lambda change, terms: change(TRIPS).survey.clogit(
        f"choice ~ {terms}", group="individual"
    ),
}


@pytest.fixture(params=MODELS)
def model(request):
    return MODELS[request.param]


def test_one_column_as_a_factor_and_as_a_number(model):
    found = model(lambda d: d, "C(g) + x:g")
    agrees(found, model(lambda d: d.assign(xg=d.x * d.g), "C(g) + xg"), 1e-7)
    assert found.params.index[-1] == "x:g"


def test_backticked_names_that_differ_only_in_signs(model):
    def change(frame):
        return frame.assign(**{"R ($)": frame.x, "R (%)": frame.w, "R____": frame.g})

    found = model(change, "scale(`R ($)`) + scale(`R (%)`) + I(R____ * `R (%)` * Q('R ($)'))")
    agrees(found, model(change, "scale(x) + scale(w) + I(g * w * x)"), 1e-7)
    assert "scale(`R (%)`)" in found.params


@pytest.mark.parametrize(
    "term", ["C(x // 1)", "C(np.where(x > 9, 'c', np.where(x > 1.5, 'a', 'b')))"]
)
def test_levels_that_the_fit_never_saw(model, term):
    with refused("fit did not see"):
        model(lambda d: d, term).predict(pd.DataFrame({"x": [10.0, 1.2], "individual": 1}))


@pytest.mark.parametrize("term", ["np.cumsum(x)", "np.roll(x, 1)", "I(x / x[0])", "I(x.T @ x * x)"])
def test_terms_that_read_other_rows_are_not_predicted_from(model, term):
    with refused("depends on all rows"):
        model(lambda d: d, term).predict(SAMPLE.assign(individual=1))


def test_numbers_held_as_categories(model):
    def change(frame):
        return frame.assign(k=pd.Categorical(frame.g * 2.0, ordered=True))

    with warned(r"enters as a factor.*C\(k\)"):
        bare = model(change, "k")
    agrees(bare, model(change, "C(k)"))
    agrees(model(change, "I(k / 2) + I(k**2 / 4)"), model(change, "g + I(g**2)"), 1e-7)
    agrees(model(lambda d: d.astype({"g": "category"}), "g"), bare)


@pytest.mark.parametrize("extra", ["I(2 * x)", "k"])
def test_aliased_columns_are_omitted(model, extra):
    with warned("omitted"):
        found = model(lambda d: d.assign(k=0.1), f"x + {extra} + w")
    assert found.omitted == [extra] and f"Omitted as collinear: {extra}" in repr(found)
    agrees(found.tidy().query("term != @extra"), model(lambda d: d, "x + w"), 1e-7)


def test_an_empty_cell_leaves_the_other_cells_their_means():
    design = designed(SAMPLE.query("g < 2 or c == 'a'"))
    cells = design.survey.mean("y", by=["g", "c"])
    with warned(r"'C\(g\)\[T.2\]:c\[T.b\]' are collinear"):
        fit = design.survey.glm("y ~ C(g) * c")
    agrees(fit.predictions(cells), cells)
    assert fit.test_terms("c:C(g)").df == 1
    with warned("no prediction for 1 row that"):
        assert fit.predict(pd.DataFrame({"g": 2, "c": ["a", "b"]})).isna().tolist() == [False, True]
    with warned("no margin for c = 'b'"):
        assert fit.margins(design, "c").estimate.isna().tolist() == [False, True]


def test_the_other_models_omit_aliased_columns_too():
    frame = SAMPLE.assign(k=7, ok=SAMPLE.y > 3)
    for use in (
        lambda terms: designed(frame).survey.nonresponse("ok", propensity=terms).survey.weights,
        lambda terms: frame.survey.smooth_variance(terms, se="w").smoothed_variance,
        lambda terms: (
            frame.survey.multivariate_fay_herriot(
                [f"y ~ {terms}", "w ~ 1"], sampling_variance=["p", "p"]
            ).params
        ),
    ):
        with warned("'k' are collinear"):
            found = use("k + x")
        close(found, use("x"), 1e-7)
    unsampled = frame.assign(y=frame.y.mask(frame.g == 2))
    with refused("area = 2, 5.*needs the terms"), quietly():
        unsampled.survey.fay_herriot("y ~ C(g)", sampling_variance="p")


def test_terms_and_coefficients_may_be_named_as_typed():
    design = designed(SAMPLE.rename(columns={"size": "a b"}))
    fit = design.survey.glm("y ~ I(x**2) + C(g) + x:c + np.log(`a b`)")
    for typed, label in [("I(x**2)", "I(x ** 2)"), ("g", "C(g)"), ("c:x", "x:c")]:
        assert fit.test_terms(typed) == fit.test_terms(label)
    assert fit.test_terms("C( g ) + np.log( `a b` )").df == 3
    assert fit.wald_test("I(x**2) = 0") == fit.test_terms("I(x ** 2)")


def test_expressions_see_the_zeros_of_a_sas_file_as_0():
    design = designed(SAMPLE).survey.jackknife()
    sas = design.assign(g=design.g.astype(float).replace(0, SAS_ZERO))
    expected = design.survey.mean("y", where="g > 0")
    categories = sas.assign(g=pd.Categorical(sas.g, ordered=True))
    for frame in (sas, categories, dd.from_pandas(sas, npartitions=2)):
        for where in ("g > 0", lambda d: d.g != 0):
            agrees(frame.survey.mean("y", where=where), expected)
    agrees(*(frame.survey.apply(lambda d, w: w @ (d.g == 0)) for frame in (sas, design)))
    agrees(*(frame.survey.glm("y ~ I(g == 0)") for frame in (sas, design)))
    assert (sas.g > 0).all()


@pytest.mark.parametrize(
    "query", ["person in mother", "h > h.mean()", "h.rank() < 3", "x > x.shift()", "h.duplicated()"]
)
def test_queries_across_rows_are_refused_on_dask(query):
    """No mother is in her child's partition, and h is constant in each."""
    frame = pd.DataFrame(
        {"person": range(8), "mother": [4, 5, 6, 7, 9, 9, 9, 9], "h": [0] * 4 + [1] * 4}
    )
    with refused("compares a row with other rows"):
        spread = dd.from_pandas(frame.assign(x=frame.person).survey.design(), npartitions=2)
        spread.survey.total("person", where=query)


@pytest.mark.parametrize(
    "query", ["c.str.upper() == 'A'", "x.clip(1, 2) > g", "g in [0, 2] and x.notna()", "x > @limit"]
)
def test_queries_on_one_row_run_on_dask(query):
    design, limit = designed(SAMPLE), 2  # noqa: F841
    spread = dd.from_pandas(design, npartitions=3)
    agrees(spread.survey.mean("y", where=query), design.survey.mean("y", where=query))


@pytest.mark.parametrize("answers", [*itertools.permutations(["Yes", "no", "Refused"])])
def test_the_advised_recode_keeps_yes_as_yes_and_no_answer_missing(answers):
    frame = designed(SAMPLE.assign(view=pd.Categorical(np.resize([*answers, None], len(SAMPLE)))))
    with refused("map") as refusal:
        frame.survey.glm("view ~ x", family="binomial")
    recoded = eval(str(refusal.value).split(" use ")[1].split(", which")[0], {"df": frame})
    expected = np.select([frame.view == "Yes", frame.view == "no"], [1, 0], np.nan)
    np.testing.assert_array_equal(recoded.astype(float), expected)


@pytest.mark.parametrize("answers", [[1, 2], [0, 1, 9], ["against", "for"], ["1", "0", "2"]])
def test_no_recode_is_guessed_for_codes_whose_meaning_is_unknown(answers):
    frame = designed(SAMPLE.assign(view=np.resize(answers, len(SAMPLE))))
    with refused("Look up what each value means.*no answer") as refusal:
        frame.survey.glm("view ~ x", family="binomial")
    assert "{" not in str(refusal.value)


def test_a_factor_with_one_level_is_omitted():
    design = designed(SAMPLE)
    with warned("'c' have one level"):
        fit = design.survey.glm("y ~ c + x", where="c == 'a'")
    assert fit.omitted == ["c"]
    agrees(fit, design.survey.glm("y ~ x", where="c == 'a'"))


@pytest.mark.parametrize(
    ("guess", "advice", "ours"),
    [
        ("I(x^2)", r"I\(x\*\*2\)", "I(x**2)"),
        ("I(log(x)^2)", r"I\(x\*\*2\)", "I(log(x)**2)"),
        ("factor(g)", r"Write C\(x\)", "C(g)"),
        ("as.factor(g)", r"Write C\(x\)", "C(g)"),
        ("relevel(g, 1)", "contr.treatment", "C(g, contr.treatment(base=1))"),
        ("x + offset(log(w))", "offset=", "x"),
        ("ifelse(x > 1.5, 1, 0)", "np.where", "np.where(x > 1.5, 1, 0)"),
        ("x + i.g", r"C\(x\) for Stata's", "x + C(g)"),
        ("x#w", "a:b for a#b", "x:w"),
        ("x w", r"Join terms with \+", "x + w"),
    ],
)
def test_a_term_from_r_or_stata_gets_our_spelling(model, guess, advice, ours):
    with refused(advice):
        model(pd.DataFrame.copy, guess)
    model(pd.DataFrame.copy, ours)


def test_statas_list_of_variables_is_spelt_as_a_formula():
    with refused(r"'y ~ x \+ w'"):
        designed(SAMPLE).survey.glm("y x w")


def test_a_sound_term_is_not_blamed_for_another():
    with refused("nonesuch") as refusal:
        designed(SAMPLE).survey.glm("y ~ I((x > 2) ^ (w > 5)) + nonesuch(x)")
    assert "**" not in str(refusal.value)
