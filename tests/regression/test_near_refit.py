"""The short way to a large logistic model's replicate fits gives what Newton's method gives."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from pandas_survey.fitting import near_refit
from support import close, refused, warned


@pytest.fixture
def design():
    rng, rows = np.random.default_rng(0), 40_000
    frame = pd.DataFrame({"x": rng.normal(50, 1, rows), "o": rng.uniform(0, 1, rows), "w": 2.0})
    frame["yes"] = rng.random(rows) < special.expit(frame.x - 51 + frame.o)
    frame["psu"] = np.arange(rows) % 8
    return frame.survey.design("w", psu="psu").survey.jackknife()


def both_ways(design, formula, monkeypatch, **options):
    """The short way's own result, and the refits with and without it."""
    found, call = [], near_refit.NearRefit.__call__

    def recorded(self, replicates):
        found.append(call(self, replicates))
        return found[-1]

    monkeypatch.setattr(near_refit.NearRefit, "__call__", recorded)
    short = design.survey.glm(formula, family="binomial", **options)
    monkeypatch.setattr(near_refit, "FEWEST_ROWS", np.inf)
    newton = design.survey.glm(formula, family="binomial", **options)
    close(short.bse, newton.bse, 1e-6)
    return np.isnan(found[0][:, 0])


def test_it_equals_newtons_method(design, monkeypatch):
    design = design.assign(twice=2 * design.x)
    with warned("collinear"):
        left = both_ways(design, "yes ~ x + twice + o", monkeypatch, offset="o", where="o > 0.1")
    assert not left.any()


def test_a_replicate_with_no_maximum_is_caught(design, monkeypatch):
    # Without the first PSU, every rare row says yes.
    rare = (design.index < 400) & (design.yes | (design.psu == 0))
    with warned("replicates 'w_1'"):
        left = both_ways(design.assign(rare=rare), "yes ~ x + rare", monkeypatch)
    assert left[0]


def test_a_missing_replicate_weight_is_refused(design):
    with refused("'w_2'"):
        design.assign(w_2=design.w_2.mask(design.index == 0)).survey.glm(
            "yes ~ x", family="binomial"
        )
