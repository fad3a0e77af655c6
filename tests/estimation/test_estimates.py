import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import stats

from support import R, agrees, close, designed, random_sample, refused, seeds, warned


def test_estimates_match_r(nhanes, stratified, clustered):
    agrees(nhanes.survey.mean("HI_CHOL", by="agecat"), R["mean"])
    agrees(stratified.survey.total(["enroll", "meals"]), R["total"])
    agrees(clustered.survey.ratio("api00", "api99", by="stype"), R["ratio"])
    agrees(nhanes.survey.proportion("agecat", where="race == 4"), R["proportion"])
    deffs = (
        clustered.survey.mean("api00", deff=True).deff,
        stratified.survey.total("enroll", deff=True).deff,
    )
    close(np.ravel(deffs), R["deff"])


@pytest.mark.parametrize("ci", ["logit", "korn_graubard", "wald"])
def test_intervals_for_proportions_match_r(nhanes, ci):
    found = nhanes.survey.proportion("race", ci=ci).iloc[3]
    close(found[["ci_low", "ci_high"]], R["intervals"][ci], 1e-8)


def test_wilsons_limits_solve_the_score_equation(nhanes):
    row = nhanes.survey.proportion("race", ci="wilson").iloc[3]
    size = row.estimate * (1 - row.estimate) / row.se**2
    limits = np.array([row.ci_low, row.ci_high])
    close(
        np.abs(row.estimate - limits) / np.sqrt(limits * (1 - limits) / size),
        stats.t.ppf(0.975, 16),
    )


@pytest.mark.parametrize("ci", ["logit", "korn_graubard", "wilson", "wald"])
@pytest.mark.parametrize("prepare", [lambda d: d, lambda d: d.survey.jackknife()])
def test_proportions_of_0_and_1_get_intervals_with_width(ci, prepare):
    frame = random_sample(0).assign(c=lambda d: d.c.where(d.g > 0, "a"))
    every, none = (
        prepare(designed(frame)).survey.proportion("c", by="g", ci=ci).head(2).itertuples()
    )
    assert (every.estimate, every.se, every.ci_high, none.estimate, none.ci_low) == (1, 0, 1, 0, 0)
    t2 = stats.t.ppf(0.975, none.dof) ** 2
    limit = t2 / (none.n + t2) if ci == "wilson" else 1 - 0.025 ** (1 / none.n)
    close([none.ci_high, 1 - every.ci_low], [limit, limit])


@pytest.mark.parametrize("prepare", [lambda d: d, lambda d: d.survey.jackknife()])
@given(seed=seeds)
@pytest.mark.filterwarnings("ignore:The interval for .* is likely too short")
def test_identities_among_the_estimates(prepare, seed):
    frame = random_sample(seed).assign(one=1, a=lambda d: d.c == "a")
    design = prepare(designed(frame))
    parts = design.survey.total("y", by="g", covariance=True)
    agrees(parts.survey.contrast({"all": {0: 1, 1: 1, 2: 1}}), design.survey.total("y"))
    agrees(design.survey.ratio("y", "one", by="g"), design.survey.mean("y", by="g"))
    shares = design.survey.proportion("c", by="g", deff=True).query("category == 'a'")
    means = design.survey.mean("a", by="g", deff=True)
    agrees(shares, means)
    close(shares.deff, means.deff)


def test_the_shape_of_a_result():
    frame = random_sample(0)
    frame = frame.assign(
        c=pd.Categorical(frame.c, ["z", "b", "a"]), g=frame.g.mask(frame.index < 3)
    )
    frame.attrs["mine"] = 1
    found = designed(frame).survey.mean(["y", "x"], by=["c", "g"])
    assert list(found) == [
        "c",
        "g",
        "variable",
        "estimate",
        "se",
        "ci_low",
        "ci_high",
        "cv",
        "dof",
        "n",
    ]
    sizes = frame.groupby(["c", "g"], observed=True).size()
    assert list(zip(found.c, found.g, strict=True))[::2] == list(sizes.index)
    assert found.c.dtype == frame.c.dtype and found.n.tolist()[::2] == sizes.tolist()
    assert found.variable.tolist() == ["y", "x"] * 6 and not found.attrs
    several = designed(frame).survey.proportion(["c", "h"])
    assert several.category.tolist() == ["b", "a", 0, 1, 2, 3]


def test_a_missing_value_leaves_only_its_own_variables_domain():
    design = designed(random_sample(0).assign(x=lambda d: d.x.mask(d.psu == 0)))
    found = design.survey.mean(["y", "x"])
    agrees(found.head(1), design.survey.mean("y"))
    agrees(found.tail(1), design.survey.mean("x", where="psu != 0"))
    assert found.dof[0] == found.dof[1] + 1
    agrees(design.survey.ratio("y", "x"), design.survey.ratio("y", "x", where="psu != 0"))


def test_where_takes_a_query_a_mask_or_a_callable():
    design, limit = designed(random_sample(0)), 2
    expected = design.query("g < 2").survey.mean("y")
    mask = design.g < limit
    for where in (
        "g < @limit",
        mask,
        mask[::-1],
        mask.to_numpy(),
        lambda d: d.g < 2,
        mask.astype("boolean").mask(~mask),
    ):
        agrees(design.survey.mean("y", where=where), expected)


@pytest.mark.parametrize(
    "prepare",
    [
        lambda d: d,
        lambda d: d.survey.jackknife(),
        lambda d: d.survey.brr(fay=0.5).survey.rake({"c": {"a": 200, "b": 200}}),
        lambda d: d.survey.brr(fay=0.5).survey.design(
            "w", replicates=r"w_\d+", method="brr", fay=0.5
        ),
    ],
)
def test_a_domain_in_one_psu_has_no_standard_error(prepare):
    design = prepare(designed(random_sample(0, (2, 3)).assign(area=lambda d: d.psu.clip(upper=1))))
    for use in (
        lambda: design.survey.mean("y", by="area"),
        lambda: design.survey.proportion("c", by="area"),
    ):
        with warned("area.* = .0, .*one PSU"):
            found = use()
        assert found.se.isna().tolist() == (found.area == 0).tolist()
        assert found.ci_low.isna().tolist() == (found.area == 0).tolist()


def test_a_constant_has_standard_error_0_under_supplied_replicates():
    made = designed(random_sample(0, (2, 3)).assign(k=3.0)).survey.brr()
    assert made.survey.design("w", replicates=r"w_\d+", method="brr").survey.mean("k").se[0] == 0


def test_no_interval_with_0_dof():
    with warned("0 degrees of freedom"):
        found = designed(random_sample(0, (2, 3))).survey.mean("y", where="psu in [0, 2]")
    assert found.se[0] > 0 and np.isnan(found.ci_low[0])


def test_replicates_with_a_zero_denominator_are_left_out_and_the_rest_scaled_up():
    design = designed(random_sample(0, (2, 3))).survey.brr().query("psu in [0, 2]")
    with warned("undefined in some replicates"):
        found = design.survey.mean("y")
    weights = design.survey.replicate_weights
    means = (design.y @ weights / weights.sum()).dropna()
    assert len(means) == 6
    close(found.se**2, ((means - found.estimate[0]) ** 2).mean())


def test_domains_with_nothing_to_estimate_are_named():
    frame = random_sample(0).assign(y=lambda d: d.y.mask(d.g == 1), x=lambda d: d.x * (d.g != 2))
    with warned(r"\(1, 'y/x'\): no row has a value"):
        designed(frame).survey.ratio("y", "x", by="g")
    with warned(r"\(2, 'y/x'\): it is undefined"):
        found = designed(frame).survey.ratio("y", "x", by="g")
    assert found.estimate.isna().tolist() == found.se.isna().tolist() == [False, True, True]


def test_standardisation_matches_r(nhanes):
    ages = dict(zip(sorted(nhanes.agecat.unique()), [55901, 77670, 72816, 45364], strict=True))
    found = nhanes.survey.mean("HI_CHOL", by="race", standardize={"agecat": ages})
    agrees(found, R["standardized"])
    shares = nhanes.survey.proportion("HI_CHOL", by="race", standardize={"agecat": ages})
    agrees(shares.query("category == 1"), found)
    assert found.dof.tolist() == nhanes.survey.mean("HI_CHOL", by="race").dof.tolist()
    replicated = nhanes.survey.jackknife().survey.mean(
        "HI_CHOL", by="race", standardize={"agecat": ages}
    )
    agrees(replicated, found, 0.05)
    with warned("cannot be standardised"):
        assert (
            nhanes.survey.mean("HI_CHOL", where="agecat != '(0,19]'", standardize={"agecat": ages})
            .se.isna()
            .all()
        )
    with refused("no share for"):
        nhanes.survey.mean("HI_CHOL", standardize={"agecat": {"(0,19]": 1}})


def test_crosstab_shares_are_proportions(nhanes):
    rows = nhanes.survey.crosstab("race", "agecat", share="row", by="RIAGENDR")
    agrees(rows, nhanes.survey.proportion("agecat", by=["RIAGENDR", "race"]))
    columns = nhanes.survey.crosstab("race", "agecat", share="column", by="RIAGENDR")
    expected = nhanes.survey.proportion("race", by=["RIAGENDR", "agecat"])
    agrees(columns, expected.sort_values(["RIAGENDR", "category", "agecat"]))
    assert columns.iloc[:, :3].equals(rows.iloc[:, :3])
    joined = nhanes.assign(both=nhanes.race.astype(str) + nhanes.agecat)
    agrees(nhanes.survey.crosstab("race", "agecat"), joined.survey.proportion("both"))


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda d: d.survey.mean("yy"), "Did you mean 'y'"),
        (lambda d: d.survey.mean([]), "at least one"),
        (lambda d: d.survey.mean(["y", "y"]), "twice"),
        (lambda d: d.survey.mean("c"), r"'c' must hold numbers.*proportion\(\)"),
        (lambda d: d.assign(n=1).survey.mean("y", by="n"), "'n' cannot label"),
        (lambda d: d.assign(k=np.nan).survey.mean("y", by="k"), "No row has a value of 'k'"),
        (lambda d: d.survey.mean("y", where="y > 99"), "domain is empty"),
        (lambda d: d.survey.mean("y", where="siz > 1"), "Did you mean 'size'"),
        (lambda d: d.survey.mean("y", where="g"), "not True and False"),
        (lambda d: d.survey.mean("y", where="g >"), "cannot be evaluated"),
        (lambda d: d.survey.mean("y", where=[True]), "each of the"),
        (lambda d: d.survey.mean("y", where=(d.g > 0).head(9)), "index"),
        (lambda d: d.survey.mean("y", conf_level=95), "conf_level=95"),
        (lambda d: d.survey.mean("y", variance="replicates"), "no replicate weights"),
        (lambda d: d.survey.proportion("c", ci="exact"), "'wilson'"),
        (lambda d: d.survey.crosstab("c", "c"), "twice"),
    ],
)
def test_bad_requests(use, message):
    with refused(message):
        use(designed(random_sample(0)))


def test_a_standard_class_in_one_psu_leaves_no_standard_error():
    design = designed(random_sample(0).assign(k=lambda d: d.psu == 0))
    with warned("class k, variable = .1, 'y'. lies in one PSU"):
        assert design.survey.mean("y", standardize={"k": {True: 1, False: 1}}).se.isna().all()


def test_rows_all_taken_with_certainty_have_no_error():
    frame = random_sample(0).assign(sure=lambda d: d.index < 5)
    design = frame.survey.design("w", strata="h", certainty="sure").survey.jackknife()
    assert design.survey.mean("y", where="sure").se[0] == 0
