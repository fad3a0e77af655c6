"""`pool()` takes every table that the library makes."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from support import agrees, close, designed, random_sample

SAMPLE = random_sample(0, strata=10)
NOISE = np.random.default_rng(0).normal(size=(4, len(SAMPLE)))
DRAWS = [designed(SAMPLE.assign(y=SAMPLE.y + noise, psi=0.5)) for noise in NOISE]


def pooled(make):
    tables = [make(frame).assign(draw=k) for k, frame in enumerate(DRAWS)]
    return tables, pd.concat(tables).survey.pool("draw")


def logit(frame):
    return frame.survey.glm("I(y > 5) ~ c + x", family="binomial")


def choices(frame):
    frame = SAMPLE.assign(top=frame.y == frame.groupby("psu").y.transform("max"))
    return frame.survey.clogit("top ~ x", group="psu")


@pytest.mark.parametrize(
    "make",
    [
        lambda d: d.survey.mean("y", by="g", deff=True),
        lambda d: d.survey.quantile("y", [0.3, 0.5]),
        lambda d: d.assign(k=d.y > 5).survey.crosstab("k", "g"),
        lambda d: d.survey.ttest("y", value=5).tidy(),
        lambda d: d.survey.mean("y", by="c", covariance=True).survey.contrast({"gap": {"a": 1}}),
        lambda d: logit(d).tidy(),
        lambda d: logit(d).margins(d, "c"),
        lambda d: logit(d).predictions(d.head(3)).reset_index(),
        lambda d: d.survey.fay_herriot("y ~ x", sampling_variance="psi").estimates,
    ],
)
def test_rubins_rules(make):
    tables, found = pooled(make)
    estimates, se = (np.array([table[name] for table in tables]) for name in ("estimate", "se"))
    close(found.estimate, estimates.mean(axis=0))
    close(found.se**2, (se**2).mean(axis=0) + 1.25 * estimates.var(axis=0, ddof=1))
    assert {"pvalue", "deff"} & set(tables[0]) <= set(found)


def test_p_values_keep_their_null():
    found = pooled(lambda d: d.survey.ttest("y", value=5).tidy())[1]
    close(found.pvalue, 2 * stats.t.sf(abs(found.estimate - 5) / found.se, found.dof))


def test_odds_ratios_are_pooled_as_logarithms():
    ratios, slopes = (
        pooled(lambda d: choices(d).odds_ratios())[1],
        pooled(lambda d: choices(d).tidy())[1],
    )
    close(ratios[["estimate", "ci_low"]], np.exp(slopes[["estimate", "ci_low"]]))
    close(ratios.pvalue, slopes.pvalue)


def test_the_covariance_is_kept():
    design = DRAWS[0].assign(**{f"y{k}": frame.y for k, frame in enumerate(DRAWS)})
    table = design.survey.mean(["y0", "y1", "y2", "y3"], by="c", covariance=True)
    gap = table.survey.pool("variable").survey.contrast({"gap": {"b": 1, "a": -1}})
    agrees(gap, pooled(lambda d: d.survey.ttest("y", by="c").tidy())[1])
    alone = design.survey.mean(["y0", "y1"], covariance=True).survey.pool("variable")
    close(alone.survey.covariance().squeeze(), alone.se[0] ** 2)


def test_a_rare_proportions_limits_stay_inside_0_and_1():
    found = pooled(lambda d: d.assign(k=d.y > 10.5).survey.proportion("k"))[1]
    assert (found.estimate - 3 * found.se).min() < 0 < found.ci_low.min() < found.ci_high.max() < 1


def test_tests_are_pooled_by_the_d2_rule():
    table = pd.DataFrame(
        {"statistic": [4.0, 9, 16], "df": 2.0, "df_denom": np.nan, "draw": range(3)}
    )
    found = table.assign(pvalue=stats.chi2.sf(table.statistic, 2)).survey.pool("draw")
    statistic, df_denom = (29 / 6 - 8 / 3) / (7 / 3), 1.75**2
    close(found.iloc[0], [statistic, 2, df_denom, stats.f.sf(statistic, 2, df_denom)])
    assert 0 < pooled(lambda d: d.assign(k=d.y > 5).survey.chisq("k", "g").tidy())[1].pvalue[0] <= 1


def test_plausible_values_estimated_one_by_one():
    design = DRAWS[0].assign(**{f"y{k}": frame.y for k, frame in enumerate(DRAWS)})
    tables = [design.survey.mean(f"y{k}", by="c").assign(draw=k) for k in range(4)]
    agrees(pd.concat(tables).survey.pool("draw"), pooled(lambda d: d.survey.mean("y", by="c"))[1])
