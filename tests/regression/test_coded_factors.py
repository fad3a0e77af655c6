"""Factors held as codes give what their dense columns give, in far less memory."""

import tracemalloc

import formulaic
import numpy as np
import pandas as pd
import pytest

from pandas_survey.fitting import newton, refit, weighted_glm
from pandas_survey.frame import formulaic_internals
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import encode_coded
from pandas_survey.frame.parsing import parse_terms
from pandas_survey.regression import margins
from pandas_survey.variance import sparse_products, sum_of_squares
from support import agrees, close, refused, warned


def people(rows=900, levels=6):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(1, 3, rows), "w": rng.uniform(1, 3, rows)})
    frame["g"], frame["psu"] = rng.integers(0, levels, rows), rng.integers(0, 30, rows)
    frame["c"] = rng.choice(list("abc"), rows)
    frame["y"] = rng.gamma(3, frame.x + frame.g % 3)
    return frame.assign(yes=frame.y > 8)


@pytest.mark.parametrize(
    "formula",
    [
        "x + C(g, contr.treatment(3)) * c",
        "0 + c:x:C(g) + C(g, contr.sum)",
        "poly(x, 2):C(g, contr.helmert):c + C(np.floor(3 * x))",
    ],
)
def test_the_matrix_is_formulaics(formula):
    frame = people(200)
    used, w = np.ones(200, bool), frame.w.to_numpy()
    encoder, x = encode_coded(parse_terms(formula, frame), Columns(frame), used)
    expected = formulaic.model_matrix(formula, frame)
    assert encoder.names == list(expected.columns)
    assert len(x.codes) > 1
    dense = expected.to_numpy(float)
    gram = dense.T * w @ dense
    close(x.toarray(), dense, atol=1e-12)
    close(x.gram(w), gram, atol=1e-9)
    close(w @ x, w @ dense, atol=1e-9)
    close(x @ gram[:, :2], dense @ gram[:, :2], atol=1e-8)
    close(x.quadratic(gram), (dense @ gram * dense).sum(axis=1))
    by_g = pd.DataFrame(dense * w[:, None]).groupby(frame.g).sum().to_numpy()
    close(x.totals_by(frame.g.to_numpy(), 6, w), by_g, atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x * C(g) + c", {"variance": "replicates"}),
        ("yes ~ x + C(g) * c", {"family": "binomial", "variance": "replicates"}),
        ("y ~ x * C(g, contr.sum)", {"family": "gamma", "link": "log", "variance": "taylor"}),
    ],
)
def test_coded_and_dense_fits_agree(formula, options, monkeypatch):
    design = people().survey.design("w", psu="psu").survey.jackknife()
    design = design.survey.rake({"c": {"a": 500, "b": 600, "c": 700}})

    def results():
        fit = design.survey.glm(formula, where="x > 1.1", **options)
        effects = fit.marginal_effects(design, "x")
        return fit.tidy(), fit.margins(design, "g"), effects, fit.predictions(design[:9])

    coded = results()
    monkeypatch.setattr(formulaic_internals, "FEWEST_CODED_COLUMNS", 1000)
    for found, expected in zip(coded, results(), strict=True):
        agrees(found, expected, 1e-6)


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("y", {"variance": "taylor"}),
        ("y", {"family": "gamma", "variance": "taylor"}),
        ("y", {"family": "poisson", "offset": "x", "variance": "taylor"}),
        ("yes", {"family": "binomial", "variance": "taylor"}),
        ("yes", {"family": "binomial", "link": "probit"}),
    ],
)
def test_interpolated_margins_are_those_of_each_level(response, options, monkeypatch):
    design = people(2500, 32).survey.design("w", psu="psu").survey.bootstrap(4, seed=1)
    design = design.assign(y=design.y + 10)
    fit = design.survey.glm(f"{response} ~ x + C(g)", where="x > 1.1", dof=20, **options)
    interpolated = fit.marginal_effects(design, "g")
    monkeypatch.setattr(margins, "_FEWEST_SHIFTS", 1000)
    agrees(interpolated, fit.marginal_effects(design, "g"), 1e-8)


def test_rows_that_are_their_own_psus_need_no_table(monkeypatch):
    design = people(3000, 70).survey.design("w", strata="c")
    found = []

    def recorded(*arguments):
        found.append(sparse_products.expanded_products(*arguments))

    fit = design.survey.glm("y ~ x + C(g)", where="x > 1.1")
    monkeypatch.setattr(sum_of_squares, "expanded_products", recorded)  # None: the direct sum
    agrees(fit, design.survey.glm("y ~ x + C(g)", where="x > 1.1"))
    assert any(products is not None for products in found)


def test_nothing_has_the_size_rows_by_levels():
    rows, levels = 60_000, 150
    design = people(rows, levels).assign(psu=np.arange(rows) % 400).survey.design("w", psu="psu")
    design[:3000].survey.glm("y ~ x")  # compiles
    tracemalloc.start()
    try:
        fit = design.survey.glm("y ~ x + C(g)")
        fit.predictions(design)
        fit.marginal_effects(design, "x")
        fit.marginal_effects(design, "g")
        fit.margins(design, "g")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < rows * levels * 8 / 2


def test_guards_see_coded_terms():
    design = people().survey.design("w", psu="psu")
    with refused("separation"):
        design.assign(yes=design.yes | (design.g == 0)).survey.glm("yes ~ C(g)", family="binomial")
    with refused("infinite or undefined"):
        design.assign(x=design.x * (design.g != 2)).survey.glm("y ~ np.log(x):C(g)")
    with warned("no estimated variance"):
        design.assign(g=design.g.mask(design.psu == 0, 9)).survey.glm("y ~ C(g)")


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("yes", "binomial")])
def test_an_effect_for_each_psu_is_warned_of(response, family):
    design = people().assign(psu=lambda d: d.psu % 8).survey.design("w", psu="psu")
    with warned("no estimated variance"):
        design.survey.glm(f"{response} ~ x + C(psu)", family=family, dof=7)
    design.survey.glm(f"{response} ~ x + C(g) + c", family=family, dof=7)  # as many, but sound


def test_undefined_rows_are_counted_at_every_level():
    design = people().survey.design("w", psu="psu")
    with refused("undefined in 40 rows"):
        design.assign(x=design.x * (design.index >= 40)).survey.glm("y ~ np.log(x):C(g)")


def test_a_response_far_from_0_keeps_its_variance():
    design = people().survey.design("w", psu="psu")
    far = design.assign(y=design.y + 1e11 * design.y.std()).survey.glm("y ~ x + C(g)")
    close(far.tidy().se, design.survey.glm("y ~ x + C(g)").tidy().se, rtol=1e-3)


def test_the_progress_bars_move(monkeypatch):
    steps = []

    def counted(items, what):
        for item in items:
            steps.append(what)
            yield item

    monkeypatch.setattr(newton, "progress", counted)
    monkeypatch.setattr(refit, "progress", counted)
    monkeypatch.setattr(weighted_glm, "_ROWS_IN_A_BATCH", 900 * 5)
    design = people().survey.design("w", psu="psu").survey.jackknife()
    design.survey.glm("yes ~ x", family="binomial")
    assert steps.count("replicate fits") == 6
    assert steps.count("fitting") > 2
