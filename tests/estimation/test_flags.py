import numpy as np
import pandas as pd
import pytest
from scipy import stats

from support import close, refused

AGES = {"(0,19]": 0.05, "(19,39]": 0.05, "(39,59]": 0.1, "(59,Inf]": 0.8}


def row(p, n, deff=1.0, dof=None):
    se = np.sqrt(deff * p * (1 - p) / n)
    return {"estimate": p, "se": se, "dof": n - 1 if dof is None else dof, "n": n}


# The widths in the comments are those of R's binom.test.
NCHS_CASES = [
    (row(0.5, 29), "suppress", "n below 30"),
    (row(0.1, 290, deff=10), "suppress", "effective n below 30"),
    (row(0.5, 46), "suppress", "interval 0.30 or wider"),  # 0.302
    (row(0.5, 48), "present", ""),  # 0.295
    (row(0.5, 46, deff=0.2), "suppress", "interval 0.30 or wider"),  # the size is capped at n
    (row(0.5, 48, dof=9), "suppress", "interval 0.30 or wider"),
    (row(0.09, 100), "suppress", "interval over 130% of estimate"),  # 136%
    (row(0.10, 100), "present", ""),  # 127%
    (row(0.01, 100), "suppress", "interval over 130% of estimate"),  # 0.054
    (row(0.01, 200), "present", ""),  # 0.034
    (row(0.91, 100), "footnote", "complement is unreliable"),
    (row(0.99, 200), "present", ""),
    (row(0.0, 71), "suppress", "interval over 130% of estimate"),  # 0.0506
    (row(0.0, 72), "review", "estimate is 0 or 1"),  # 0.0499
    (row(1.0, 72), "review", "estimate is 0 or 1"),
    (row(0.5, 1000, dof=7), "review", "dof below 8"),
    (row(0.5, 1000, dof=8), "present", ""),
    (row(0.5, 1000, dof=np.inf), "present", ""),
    (row(0.5, 1000, dof=0), "suppress", "no interval"),
    (row(0.5, 1000, deff=np.nan), "suppress", "no interval"),
    (row(np.nan, 1000), "suppress", "no interval"),
]


def test_each_side_of_each_nchs_threshold():
    table = pd.DataFrame([case[0] for case in NCHS_CASES])
    flagged = table.survey.flag()
    assert flagged[["flag", "flag_reason"]].values.tolist() == [list(c[1:]) for c in NCHS_CASES]
    pd.testing.assert_frame_equal(flagged.iloc[:, :-2], table)


def test_flags_do_not_depend_on_the_interval_shown(nhanes):
    options = {"by": ["race", "agecat", "RIAGENDR"]}
    shares = nhanes.survey.proportion("HI_CHOL", ci="wald", conf_level=0.5, **options)
    flags = shares.query("category == 1").survey.flag().flag.tolist()
    assert flags == nhanes.survey.mean("HI_CHOL", **options).survey.flag().flag.tolist()
    assert {"present", "suppress"} <= set(flags)


def test_standardised_limits_use_the_classes_binomial_variance(nhanes):
    options = {"ci": "korn_graubard", "standardize": {"agecat": AGES}}
    table = nhanes.survey.proportion("HI_CHOL", by="RIAGENDR", overall=True, **options)
    classes = nhanes.survey.proportion("HI_CHOL", by="agecat").query("category == 1")
    binomial = np.square(list(AGES.values())) @ (
        classes.estimate * (1 - classes.estimate) / classes.n
    )
    p, se, dof, n = table.iloc[-1][["estimate", "se", "dof", "n"]]
    size = n * binomial / se**2 * (stats.t.ppf(0.975, n - 1) / stats.t.ppf(0.975, dof)) ** 2
    assert size < n
    close(table.ci_low.iloc[-1], stats.beta.ppf(0.025, size * p, size * (1 - p) + 1))
    close(table.ci_high.iloc[-1], stats.beta.ppf(0.975, size * p + 1, size * (1 - p)))


def test_a_standardised_table_is_judged_by_its_own_limits(nhanes):
    options = {"by": ["race", "RIAGENDR"], "standardize": {"agecat": AGES}}
    own = nhanes.survey.proportion("HI_CHOL", ci="korn_graubard", **options)
    table = nhanes.survey.proportion("HI_CHOL", **options)
    width = own.ci_high - own.ci_low
    is_too_wide = (width >= 0.3) | (width > 0.05) & (width > 1.3 * own.estimate)
    flags = table.iloc[::-1].survey.flag().flag.sort_index()
    assert (flags == "suppress").tolist() == is_too_wide.tolist()
    as_crude = pd.DataFrame(table.to_dict("list")).survey.flag().flag
    assert (flags != as_crude).any()
    with refused("before you round"):
        table.round(3).survey.flag()


def test_the_rule_on_n_and_cv():
    table = pd.DataFrame({"estimate": [10, 10, -10, 0], "se": [3, 1, 4, 1], "n": [30, 29, 50, 50]})
    reasons = table.survey.flag("cv").flag_reason.tolist()
    assert reasons == ["", "n below 30", "cv above 0.3", "no cv"]
    flags = table.drop(columns="n").survey.flag("cv", min_n=0, max_cv=0.5).flag.tolist()
    assert flags == ["present"] * 3 + ["suppress"]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"estimate": 50}, {}, "outside 0 to 1"),
        ({"pvalue": 0.5}, {}, "differences"),
        ({"flag": 1}, {}, "already has"),
        ({}, {"min_n": 50}, "fixed"),
        ({}, {"rule": "rse"}, "not known"),
        ({}, {"rule": "cv", "max_cv": 30}, "max_cv=0.3"),
    ],
)
def test_bad_input(changes, options, message):
    with refused(message):
        pd.DataFrame([row(0.5, 100) | changes]).survey.flag(**options)


def test_other_estimates_between_0_and_1_are_refused_where_the_table_tells(stratified):
    survey = stratified.survey
    for table in (survey.corr(["api00", "api99"]), survey.lorenz("enroll", 0.5)):
        with refused("correlations, quantiles or a Lorenz"):
            table.survey.flag()
