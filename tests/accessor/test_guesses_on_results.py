"""A guess at a result's attributes or arguments gets our spelling, and the advice works."""

import copy
import pickle
import re

import pytest

from pandas_survey import datasets
from pandas_survey.guesses.results import MEMBERS
from support import agrees, refused, warned


@pytest.fixture(scope="module")
def scope():
    schools = datasets.schools().survey.design("pw", strata="stype")
    return {
        "schools": schools,
        "fit": schools.survey.glm("api00 ~ meals"),
        "test": schools.survey.ttest("api00", by="awards"),
        "choice": datasets.travel_mode().survey.clogit("choice ~ gc", group="individual"),
    }


@pytest.mark.parametrize(("guesses", "spellings"), MEMBERS.items())
def test_a_guessed_attribute(scope, guesses, spellings):
    with pytest.raises(AttributeError, match=re.escape(f"Write .{spellings[0]}.")):
        getattr(scope["fit"], guesses.split()[0])
    eval(f"fit.{spellings[0]}", scope | {"terms": "meals"})


def test_only_what_the_result_has_is_offered(scope):
    for guess, advice in [("p_value", r"Write \.pvalue\."), ("vcov", "It has ci_high, ")]:
        with pytest.raises(AttributeError, match=advice):
            getattr(scope["test"], guess)


def test_results_still_copy_and_pickle(scope):
    fit = scope["fit"]
    assert not hasattr(fit, "coef") and not hasattr(fit, "_repr_latex_")
    agrees(pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit))


@pytest.mark.parametrize(
    ("call", "guess", "advice", "ours"),
    [
        ("fit.conf_int(%s)", "level=0.9", "alpha=0.1", "alpha=0.1"),
        ("choice.conf_int(%s)", "conf_level=0.9", "alpha=0.1", "alpha=0.1"),
        ("choice.summary(%s)", "alpha=0.1", "conf_level=0.9", "conf_level=0.9"),
        ("choice.summary(%s)", "eform=True", "odds_ratios=True", "odds_ratios=True"),
        ("test.tidy(%s)", "conf_level=0.9", "the verb that made", ""),
        ("fit.tidy(%s)", "conf_int=True", "Leave it out", ""),
        ("fit.tidy(%s)", "exponentiate=True", "numpy.exp", ""),
        ("fit.predict(%s)", "newdata=schools", "Write data=", "data=schools"),
        ("fit.predict(%s)", "type='link'", "linear=True", "linear=True"),
    ],
)
def test_a_guessed_keyword(scope, call, guess, advice, ours):
    with refused(re.escape(advice)) as refusal:
        eval(call % guess, dict(scope))
    assert isinstance(refusal.value, TypeError)
    eval(call % ours, dict(scope))


def test_a_level_in_place_of_alpha_is_warned_of(scope):
    with warned("a 5% interval.*a 95% interval, write alpha=0.05"):
        scope["fit"].conf_int(0.95)
    scope["fit"].conf_int(0.5)
