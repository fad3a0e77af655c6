"""A guess from R or Stata gets our spelling, and following the advice works."""

import copy
import inspect
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from pandas_survey import SurveyAccessor, SurveyError, datasets
from pandas_survey.guesses.keywords import ADVICE
from pandas_survey.guesses.values import SYNONYMS
from pandas_survey.guesses.verbs import CALLS
from support import agrees, close, quietly, random_sample, refused

VERBS = {
    name: member
    for name, member in inspect.getmembers(SurveyAccessor, inspect.isfunction)
    if not name.startswith("_")
}


@pytest.fixture(scope="module")
def scope():
    """The names that the calls below use."""
    raw = random_sample(0, strata=8).rename(columns={"h": "stratum", "g": "group"})
    rng, rows = np.random.default_rng(0), np.arange(len(raw))
    swing = np.where(raw.psu % 2, 2, 0)
    raw = raw.assign(sex=raw.c.map({"a": "f", "b": "m"}), employed=raw.y > 5, v=0.5, home=rows)
    raw = raw.assign(w1=raw.w * swing, w2=raw.w * (2 - swing), visits=rng.poisson(2, len(raw)))
    df = raw.survey.design("w", strata="stratum", psu="psu")
    half = df.w.sum() / 2
    return {
        "raw": raw,
        "df": df,
        "fay": raw.assign(w1=(raw.w + raw.w1) / 2, w2=(raw.w + raw.w2) / 2),
        "jack": df.survey.jackknife(),
        "trips": datasets.travel_mode().assign(n=2, town=lambda d: d.individual % 20),
        "REPS": {"weight": "w", "replicates": ["w1", "w2"]},
        "SEX": {"f": half, "m": half},
        "MODE": {"formula": "choice ~ gc", "alternatives": "mode"},
        "TRIP": {"formula": "choice ~ gc", "alternatives": "mode", "case": "individual"},
        "WAIT": {"formula": "choice ~ ttme", "alternatives": "mode", "case": "individual"},
        "TASTE": {"ttme": "normal"},
    }


def run(call, scope):
    """Evaluate "frame.verb(...)" as frame.survey.verb(...)."""
    return eval(call.replace(".", ".survey.", 1), dict(scope))


# A call with a gap, the guess that goes in it, words of the advice, and what they lead to.
KEYWORDS = [
    ("raw.design(%s)", "weights='w'", "Write weight=", "weight='w'"),
    ("raw.design(%s)", "probs='p'", "1 / probability", "weight='w'"),
    ("raw.design(%s)", "pps='brewer'", "Brewer's", "probability='v'"),
    ("df.subsample(%s)", "subset='employed'", "yes/no column first", "'employed'"),
    ("df.subsample('employed', %s)", "strata='sex'", "Write by=", "by='sex'"),
    ("raw.design('w', %s)", "cluster='psu'", "Write psu=", "psu='psu'"),
    ("raw.design('w', %s)", "ids='psu'", "add ssu=", "psu='psu', ssu='home'"),
    ("raw.design('w', %s)", "stratum='stratum'", "Write strata=", "strata='stratum'"),
    ("raw.design('w', %s)", "repweights='w.'", "replicates=", "replicates='w[12]', method='brr'"),
    ("raw.design(**REPS, %s)", "type='BRR'", "method='brr'", "method='brr'"),
    ("fay.design(**REPS, %s)", "rho=0.5", "fay=0.5 with method='brr'", "fay=0.5, method='brr'"),
    ("raw.design(**REPS, method='brr', %s)", "combined_weights=True", "Leave it out", ""),
    ("raw.design(**REPS, method='brr', %s)", "mse=False", "center=", "center='replicates'"),
    ("raw.design('w', psu='psu', %s)", "nest=True", "Leave it out", ""),
    ("raw.design('w', %s)", "singleunit='centered'", "lonely_psu=", "lonely_psu='adjust'"),
    ("raw.design('w', %s)", "degf=30", "dof=30", "dof=30"),
    ("raw.design('w', %s)", "data=raw", "df.survey.design(...) works on df", ""),
    ("raw.design('w', %s)", "subset='x > 2'", "pass where= to the estimate", ""),
    ("df.jackknife(%s)", "type='JKn'", "kind='jkn'", "kind='jkn'"),
    ("df.jackknife(%s)", "mse=True", "center='replicates'", ""),
    ("df.jackknife(%s)", "strata='stratum'", "Declare it first", ""),
    ("df.brr(%s)", "rho=0.5", "as in fay=0.5", "fay=0.5"),
    ("df.brr(%s)", "method='Fay'", "write fay=0.5", "fay=0.5"),
    ("df.bootstrap(20, %s)", "type='subbootstrap'", "its own verb", ""),
    ("df.mean('y', %s)", "df=10", "design(..., dof=10)", ""),
    ("df.jackknife(%s)", "degf=10", "design(..., dof=10)", ""),
    ("df.bootstrap(%s)", "replicates=20", "n_replicates=", "n_replicates=20"),
    ("df.bootstrap(20, %s)", "random_state=1", "seed=1", "seed=1"),
    ("df.poststratify(totals=SEX, %s)", "strata='sex'", "Write by=", "by='sex'"),
    ("df.poststratify('sex', %s)", "population=SEX", "totals=", "totals=SEX"),
    ("df.rake(%s)", "population_margins=SEX", "targets=", "targets={'sex': SEX}"),
    ("df.calibrate({'sex': SEX}, %s)", "calfun='raking'", "method=", "method='raking'"),
    ("df.rake({'sex': SEX}, %s)", "aggregate_index='home'", "integrate=", "integrate='home'"),
    ("df.mean('y', %s)", "subset='x > 2'", "Write where=", "where='x > 2'"),
    ("df.glm('y ~ x', %s)", "subpop='x > 2'", "Write where=", "where='x > 2'"),
    ("df.mean('y', %s)", "over='sex'", "Write by=", "by='sex'"),
    ("df.glm('y ~ x', %s)", "over='group'", "once for each group", "where='group == 1'"),
    ("df.mean('y', %s)", "level=90", "conf_level=0.9", "conf_level=0.9"),
    ("df.mean('y', %s)", "na_rm=True", "Leave it out", ""),
    ("df.glm('y ~ x', %s)", "**{'na.action': 'omit'}", "Leave it out", ""),
    ("df.mean('y', %s)", "weights='w'", "psu='psu').survey.mean(...)", ""),
    ("df.glm('y ~ x', %s)", "cluster='psu'", "psu='psu').survey.glm(...)", ""),
    ("df.mean('y', %s)", "vartype='ci'", "always has se", ""),
    ("df.mean('y', %s)", "covmat=True", "covariance=True", "covariance=True"),
    ("df.mean('y', %s)", "stdize='sex'", "standardize=", "standardize={'sex': SEX}"),
    ("df.mean('y', %s)", "vce='linearized'", "variance='taylor'", "variance='taylor'"),
    ("df.proportion('sex', %s)", "method='beta'", "ci='wilson'", "ci='wilson'"),
    ("df.quantile('y', %s)", "quantiles=0.5", "q=[0.25, 0.5]", "q=[0.25, 0.5]"),
    ("df.quantile('y', 0.5, %s)", "interval_type='mean'", "ci='woodruff'", "ci='woodruff'"),
    ("df.ttest('y', %s)", "mu=5", "value=5", "value=5"),
    ("df.glm('visits ~ y', family='poisson', %s)", "exposure='x'", "offset=", "offset='x'"),
    ("raw.fay_herriot('y ~ x', %s)", "vardir='v'", "sampling_variance=", "sampling_variance='v'"),
    ("trips.asclogit(**MODE, %s)", "group='individual'", "case=", "case='individual'"),
    ("trips.clogit('choice ~ gc', %s)", "strata='individual'", "group=", "group='individual'"),
    ("trips.asclogit(**TRIP, %s)", "basealternative='car'", "base=", "base='car'"),
    ("trips.asclogit(**TRIP, %s)", "noconstant=True", "constant=False", "constant=False"),
    ("trips.asclogit(**TRIP, %s)", "weights='n'", "Write weight=", "weight='n'"),
    ("trips.asclogit(**TRIP, %s)", "fw='n'", "'frequency'", "weight='n', weight_type='frequency'"),
    ("trips.asclogit(**TRIP, %s)", "iw='n'", "'importance", "weight='n', weight_type='importance'"),
    ("trips.asclogit(**TRIP, %s)", "robust=True", "vce='robust'", "vce='robust'"),
    ("trips.asclogit(**TRIP, %s)", "clusters='town'", "Write cluster=", "cluster='town'"),
    ("trips.asclogit(**TRIP, %s)", "iterate=50", "max_iterations=", "max_iterations=50"),
    ("raw.sample(%s)", "frac=0.1", "Write n= as a count", "n=round(0.1 * len(raw))"),
    ("raw.sample(5, %s)", "weights='w'", "Write size=", "size='w'"),
    ("raw.sample(5, %s)", "random_state=1", "seed=1", "seed=1"),
    ("raw.sample(5, %s)", "replace=False", "without replacement", ""),
    ("raw.sample(5, %s)", "sort_by='x'", "Write order=", "order='x'"),
    ("raw.sample(2, psu='stratum', %s)", "m=3", "ssu_n=3", "ssu_n=3"),
    ("raw.sample(2, %s)", "clustername='stratum'", "Write psu=", "psu='stratum'"),
    ("raw.sample(2, %s)", "by='sex'", "Write strata=", "strata='sex'"),
    ("raw.allocate(9, strata='sex', %s)", "method='neyman'", "variable=", "variable='y'"),
    ("raw.allocate(9, strata='sex', %s)", "min_n=3", "minimum=", "minimum=3"),
    ("df.poverty('x', line=2, %s)", "na_rm=True", "Leave it out", ""),
    ("df.median('y', %s)", "covmat=True", "covariance=True", "covariance=True"),
    ("df.subsample('employed', %s)", "weights='w'", "Declare it first", ""),
    ("df.kaplan_meier('x', event='employed', %s)", "times=2", "Write at=", "at=2"),
    ("df.kaplan_meier('x', %s)", "failure='employed'", "Write event=", "event='employed'"),
    ("df.cox('x ~ w', event='employed', %s)", "method='breslow'", "ties=", "ties='breslow'"),
    ("df.cox('x ~ w', event='employed', %s)", "by='sex'", "once for each", "where='group == 1'"),
    ("df.mlogit('group ~ x', %s)", "baseoutcome=1", "Write base=", "base=1"),
    ("df.mlogit('group ~ x', %s)", "nests={}", "nlogit() or mixlogit()", ""),
    ("trips.mixlogit(**WAIT, %s)", "rpar={'ttme': 'n'}", "Write random=", "random=TASTE"),
    ("trips.mixlogit(**WAIT, random=TASTE, %s)", "R=100", "Write n_draws=", "n_draws=100"),
    ("trips.mixlogit(**WAIT, random=TASTE, %s)", "id='individual'", "panel=", "panel='individual'"),
    ("df.mean('y', %s)", "conf_levl=0.9", "Did you mean conf_level=?", "conf_level=0.9"),
    ("df.mean('y', %s)", "zzz=1", "It takes 'columns', 'by'", "by='sex'"),
    ("df.chisq(%s)", "'~group + sex'", "Call it as chisq(row, column)", "'group', 'sex'"),
    ("raw.design('w', %s)", "'stratum'", "any other option by name", "strata='stratum'"),
]


@pytest.mark.parametrize(("call", "guess", "advice", "ours"), KEYWORDS)
def test_a_guessed_keyword(scope, call, guess, advice, ours):
    with refused(re.escape(advice)) as refusal:
        run(call % guess, scope)
    assert isinstance(refusal.value, TypeError)
    run(call % ours, scope)


def test_all_advice_on_keywords_is_tried_and_is_for_real_verbs(scope):
    messages = ""
    for call, guess, _, _ in KEYWORDS:
        with pytest.raises(SurveyError) as refusal:
            run(call % guess, scope)
        messages += str(refusal.value)
    for advice in ADVICE:
        assert advice.text.split("<verb>")[0] in messages
        assert set(advice.verbs or ()) <= set(VERBS)


def test_every_unknown_keyword_is_answered_at_once(scope):
    with refused("(?s)ids=.*psu=.*weights=.*weight=.*nest=") as refusal:
        scope["raw"].survey.design(ids="psu", weights="w", nest=True)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)


def test_a_verb_that_needs_no_design_is_not_sent_to_declare_one(scope):
    with refused("It takes"):
        scope["raw"].survey.fay_herriot("y ~ x", se="v", weights="w")


def test_the_advice_on_mse_centres_generated_replicates_on_their_mean(scope):
    design = scope["raw"].survey.design("w", strata="stratum", psu="psu", center="replicates")
    made = design.survey.bootstrap(200, seed=0)
    totals = made.survey.replicate_weights.T @ made.y
    centred_on_estimate = scope["df"].survey.bootstrap(200, seed=0).survey.total("y")
    ratio = totals.var(ddof=0) / ((totals - made.y @ made.w) ** 2).mean()
    close(made.survey.total("y").se ** 2, ratio * centred_on_estimate.se**2)


def call_taking(option, value):
    """A call with a gap, in which this value of the option is valid."""
    if (option, value) in [("method", "raking"), ("method", "linear")]:
        return "df.calibrate({'sex': SEX}, %s)"
    if (option, value) == ("method", "simple"):
        return "raw.sample(5, %s)"
    if (option, value) in [("method", "systematic"), ("method", "sampford")]:
        return "raw.sample(5, size='w', %s)"
    if (option, value) in [("ci", "woodruff"), ("ci", "replicates")]:
        return "jack.quantile('y', 0.5, %s)"
    return {
        "method": "raw.design(**REPS, %s)",
        "center": "raw.design(**REPS, method='brr', %s)",
        "family": "df.glm('employed ~ x', %s)",
        "lonely_psu": "raw.design('w', %s)",
        "ci": "df.proportion('sex', %s)",
        "share": "df.crosstab('sex', 'group', %s)",
        "variance": "jack.mean('y', %s)",
        "vce": "trips.asclogit(**TRIP, %s)",
        "weight_type": "trips.asclogit(**TRIP, weight='n', %s)",
    }[option]


@pytest.mark.parametrize("entry", SYNONYMS, ids=lambda entry: f"{entry.option}={entry.value}")
def test_a_guessed_value(scope, entry):
    call, ours = call_taking(entry.option, entry.value), f"{entry.option}={entry.value!r}"
    for guess in entry.guesses.split():
        with refused(f"Write {ours}"):
            run(call % f"{entry.option}={guess!r}", scope)
    further_options = re.findall(r"\b(?:fay|link)=\S+(?=\.$)", entry.remark)
    with quietly():  # one set of replicates cannot suit every method
        run(call % ", ".join([ours, *further_options]), scope)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        ("raw.design(**REPS, method='Fay')", "Write method='brr'.*fay=0.5"),
        ("raw.design(**REPS, method='JK1')", "Write method='jk1'"),
        ("df.jackknife(kind='JKn')", "Write kind='jkn'"),
        ("df.glm('x ~ y', family='Gamma()')", "Write family='gamma'"),
        ("df.glm('x ~ y', family='gausian')", "Did you mean 'gaussian'"),
        ("df.quantile('y', 0.5, ci='beta')", "not known. Use one of 'woodruff'"),
        ("df.calibrate({'sex': SEX}, method='Fay')", "not known. Use one of 'linear'"),
    ],
)
def test_values_are_matched_loosely_and_only_to_what_the_verb_takes(scope, call, advice):
    with refused(advice):
        run(call, scope)


@pytest.mark.parametrize(
    ("call", "guess", "advice", "ours"),
    [
        ("df.mean(%s)", "'~y'", "write 'y'", "'y'"),
        ("df.mean(%s)", "'~y + x'", "write ['y', 'x']", "['y', 'x']"),
        ("df.mean('y', by=%s)", "'~sex'", "write 'sex'", "'sex'"),
        ("df.mean(%s)", "'~I(y > 5)'", "assign()", "'employed'"),
        ("df.ttest(%s)", "'y ~ sex'", "'y', and for groups by='sex'", "'y', by='sex'"),
        ("df.ttest(%s)", "'y ~ 0'", "write 'y'.", "'y'"),
        ("raw.design(%s)", "'~w'", "write 'w'", "'w'"),
        ("raw.design('w', %s)", "psu='~1'", "leave the argument out", ""),
        ("raw.design('w', %s)", "psu='~psu + home'", "psu= and ssu=", "psu='psu', ssu='home'"),
    ],
)
def test_a_formula_in_place_of_a_column(scope, call, guess, advice, ours):
    with refused(re.escape(advice)):
        run(call % guess, scope)
    run(call % ours, scope)


def test_a_column_may_have_a_tilde_in_its_name(scope):
    df = scope["df"]
    agrees(df.assign(**{"~y": df.y}).survey.mean("~y"), df.survey.mean("y"))


def areas(years):
    """Forty areas in each year, with effects that last and effects that pass."""
    rng, area = np.random.default_rng(0), np.repeat(np.arange(40), years)
    x, noise = rng.normal(size=(2, len(area)))
    y = x + rng.normal(size=40)[area] + 1.5 * noise
    return pd.DataFrame({"area": area, "year": np.tile(range(years), 40), "x": x, "y": y, "v": 0.5})


@pytest.mark.parametrize(("guesses", "call"), CALLS.items())
def test_a_guessed_verb(scope, guesses, call):
    df = scope["raw" if call.startswith(("design", "fay_", "nested_", "sample")) else "df"]
    if call.startswith(("asclogit", "mixlogit")):
        df = scope["trips"]
    if "area='area'" in call:
        df = areas(years=4 if "time=" in call else 1)
    if call.startswith("pool("):
        df = pd.concat([df.survey.mean("y").assign(imputation=number) for number in (1, 2)])
    for guess in guesses.split():
        with pytest.raises(AttributeError, match=re.escape(f"df.survey.{call}")):
            getattr(df.survey, guess.replace(".", "_"))
    pairs = pd.DataFrame({"area": range(39), "neighbour": range(1, 40)})
    eval(f"df.survey.{call}", {"df": df, "census": scope["raw"], "pairs": pairs})


def test_an_unknown_attribute_stays_an_attribute_error(scope):
    accessor = scope["df"].survey
    with pytest.raises(AttributeError, match="Did you mean 'quantile'"):
        accessor.quantil  # noqa: B018
    assert not hasattr(accessor, "zzz") and not hasattr(accessor, "_repr_latex_")
    agrees(copy.copy(accessor).mean("y"), accessor.mean("y"))


@pytest.mark.parametrize("name", VERBS)
def test_every_verb_is_checked_and_keeps_its_signature_and_docstring(scope, name):
    with refused(f"{name}.. has no argument zzz="):
        getattr(scope["df"].survey, name)(zzz=1)
    verb = VERBS[name]
    assert inspect.signature(verb) == inspect.signature(verb.__wrapped__)
    assert verb.__doc__ == verb.__wrapped__.__doc__


def test_warnings_and_queries_still_find_the_caller(scope):
    df, arguments = scope["df"], 2  # the wrapper has a local variable of this name
    agrees(df.survey.mean("y", where="x > @arguments"), df.survey.mean("y", where=df.x > arguments))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        df.survey.mean("y", where="psu == 0")
    assert {warning.filename for warning in caught} == {__file__}
