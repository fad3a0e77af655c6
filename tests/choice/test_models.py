import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from pandas_survey import datasets
from support import R, agrees, close, quietly, refused, warned

TRIPS = datasets.travel_mode().assign(
    party=lambda d: d.individual // 7, f=lambda d: 1 + d.individual % 3
)
SOME = TRIPS.query("individual % 3 == 0")


def fit(frame=TRIPS, formula="choice ~ gc + ttme", **options):
    defaults = {"case": "individual", "alternatives": "mode", "casevars": ["hinc"], "base": "car"}
    return frame.survey.asclogit(formula, **defaults | options)


def matches(found, expected, inflation=1.0):
    close(found.params, expected["params"], 1e-6)
    close(found.bse, np.sqrt(inflation) * np.array(expected["bse"]), 1e-6)
    close(found.llf, expected["llf"])


def test_fits_match_rs_survival():
    matches(fit(), R["asclogit"])
    matches(fit(cluster="party"), R["asclogit_cluster"], 31 / 30)
    agrees(fit(TRIPS.survey.design("psize", psu="party")), R["asclogit_design"], 1e-6)
    with warned("cases with all chosen"):
        matches(
            datasets.schools("cluster").survey.clogit("awards ~ meals + ell", group="dnum"),
            R["clogit"],
        )


def test_what_should_not_matter_does_not():
    expected = fit()
    shuffled = TRIPS.sample(frac=1, random_state=0).assign(
        gc=lambda d: d.gc + 1e9 * d.hinc,
        individual=lambda d: "trip " + d.individual.astype(str),
        choice=lambda d: d.choice.map({0: "No", 1: "yes"}),
    )
    agrees(fit(shuffled), expected, 1e-8)
    other = fit(base=None)
    assert other.base == "train"
    close(
        [other.llf, other.wald_test().statistic],
        [expected.llf, expected.wald_test().statistic],
        1e-7,
    )
    close(other.predict(), expected.predict(), 1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"vce": "robust"}, {"cluster": "party"}, {"vce": "jackknife"}]
)
def test_frequency_weights_equal_repeated_cases(options):
    frame = TRIPS.query("individual % 2 == 0")
    repeated = frame.loc[frame.index.repeat(frame.f)]
    repeated = repeated.assign(
        individual=repeated.individual * 10 + repeated.groupby(level=0).cumcount()
    )
    found, expected = (
        fit(frame, weight="f", weight_type="frequency", **options),
        fit(repeated, **options),
    )
    agrees(found, expected, 1e-6)
    assert (found.nobs, found.n_cases) == (expected.nobs, expected.n_cases)


def test_the_kinds_of_weight():
    sampled = fit(weight="f")
    assert sampled.vce == "robust"
    agrees(fit(TRIPS.assign(f=TRIPS.f * 1e6), weight="f"), sampled, 1e-7)
    agrees(fit(TRIPS.survey.design("f")), sampled, 1e-7)
    agrees(fit(weight="f", weight_type="importance"), fit(weight="f", weight_type="frequency"))
    agrees(
        fit(TRIPS.assign(k=TRIPS.f - 1), weight="k"),
        fit(TRIPS.assign(k=TRIPS.f - 1).query("k > 0"), weight="k"),
    )


def test_case_variables_alone_give_the_multinomial_logit():
    chosen = TRIPS.query("choice == 1")
    z, picked = (
        np.column_stack([chosen.hinc, np.ones(210)]),
        pd.get_dummies(chosen["mode"]).to_numpy(),
    )

    def score(params):
        shares = special.softmax(z @ np.insert(params.reshape(3, 2), 2, 0, axis=0).T, axis=1)
        return np.delete((picked - shares).T @ z, 2, axis=0).ravel()

    close(fit(formula="choice ~ 1").params, optimize.fsolve(score, np.zeros(6), xtol=1e-12), 1e-6)


def test_resampled_errors():
    refits = np.array([fit(TRIPS.query("party != @party")).params for party in range(31)])
    found = fit(vce="jackknife", cluster="party")
    close(found.bse, np.sqrt(30 * refits.var(axis=0)), 1e-5)
    design = TRIPS.survey.design(psu="party", center="replicates").survey.jackknife()
    agrees(fit(design), found, 1e-6)
    first, again = (fit(vce="bootstrap", n_replicates=300, seed=1) for _ in range(2))
    assert first.bse.equals(again.bse)
    close(first.bse, fit(vce="robust").bse, 0.2)


def test_where_is_a_domain_under_a_design():
    design = TRIPS.survey.design("psize", psu="party")
    agrees(fit(design, where="party < 25"), fit(design.query("party < 25")))
    alone = fit(TRIPS.query("party < 25").survey.design("psize", psu="party"))
    close(fit(design, where="party < 25").bse, alone.bse * np.sqrt(31 / 30 * 24 / 25), 1e-7)


def test_constraints_and_offsets():
    fixed, offset = (
        fit(constraints="ttme = -0.1"),
        fit(TRIPS.assign(o=-0.1 * TRIPS.ttme), "choice ~ gc", offset="o"),
    )
    agrees(fixed.tidy().drop(1), offset, 1e-7)
    assert (fixed.params["ttme"], fixed.bse["ttme"], fixed.rank, fixed.wald_test().df) == (
        -0.1,
        0,
        7,
        4,
    )
    tied = fit(constraints=["2 * gc = ttme / 2", "air:hinc = bus:hinc = train:hinc"])
    both = TRIPS.assign(k=TRIPS.gc + 4 * TRIPS.ttme, other=TRIPS.hinc * (TRIPS["mode"] != "car"))
    agrees(
        tied.tidy().iloc[[0, 2]], fit(both, "choice ~ k + other", casevars=()).tidy().head(2), 1e-6
    )


def test_collinear_terms_are_omitted_or_kept():
    frame, formula = TRIPS.assign(twice=2 * TRIPS.gc), "choice ~ gc + twice + ttme"
    with warned("'twice' are collinear"):
        found = fit(frame, formula)
    agrees(found.tidy().drop(1), fit(), 1e-7)
    assert found.omitted == ["twice"] and "Omitted as collinear: twice" in repr(found)
    kept = fit(frame, formula, collinear=True, constraints="gc = twice")
    close(3 * kept.params["twice"], found.params["gc"], 1e-6)


def test_deletion_is_counted():
    frame = TRIPS.assign(
        gc=TRIPS.gc.mask(TRIPS.index.isin([0, 7])),
        choice=TRIPS.choice.mask(TRIPS.individual == 3, 1),
    )
    with warned("2 cases with missing values; 1 cases with all chosen"):
        casewise = fit(frame)
    agrees(casewise, fit(TRIPS.query("individual > 3")))
    assert casewise.sample.equals((TRIPS.individual > 3).rename("sample"))
    with quietly():
        altwise = fit(frame, altwise=True)
    assert altwise.dropped == {
        "rows with missing values": 2,
        "cases with none chosen": 1,
        "cases with all chosen": 1,
    }
    agrees(altwise, fit(TRIPS.drop(0).query("individual not in [2, 3]")))
    assert [one.predict(frame).isna().sum() for one in (casewise, altwise)] == [8, 2]


def test_factors_and_names_that_are_not_formulas():
    frame = TRIPS.assign(
        **{"a + b `x`": np.where(TRIPS.psize > 1, "group", "alone"), "slow": TRIPS.ttme > 40}
    )
    found = fit(frame, "choice ~ C(slow)", casevars=["a + b `x`", "np.log(hinc)"], constant=False)
    assert list(found.params.index[:3]) == [
        "C(slow)[T.True]",
        "air:a + b `x`[T.group]",
        "air:np.log(hinc)",
    ]


def test_stored_results_and_the_summary():
    found = pickle.loads(pickle.dumps(fit(conf_level=0.9)))
    assert (
        found.alternatives.chosen.tolist() == [58, 30, 59, 63] and found.gradient.abs().max() < 1e-4
    )
    close([found.iterations.iloc[0], found.llnull], 210 * np.log(1 / 4))
    close([found.aic, found.bic], -2 * found.llf + 8 * np.array([2, np.log(840)]))
    close(found.odds_ratios().ci_low, np.exp(found.params - stats.norm.ppf(0.95) * found.bse))
    assert len(fit(start=found.params).iterations) == 1
    text = repr(found.summary(odds_ratios=True))
    assert "Wald chi2(5)" in text and "(base alternative)" in text and "odds ratio" in text
    html = fit(TRIPS.assign(mode=TRIPS["mode"].replace("bus", "<b>")))._repr_html_()
    assert "&lt;b&gt;" in html and "<b>" not in html


def test_the_summary_never_prints_a_pvalue_of_zero():
    summary = fit().summary()
    assert dict(summary.facts)["p-value"] == "<0.0001"
    assert "<0.0001" in repr(fit().summary(header=False))


def test_the_summary_has_the_shared_labels_and_no_trailing_blanks():
    summary = fit().summary()
    assert {"rows used", "p-value", "log-likelihood"} <= dict(summary.facts).keys()
    assert " \n" not in repr(summary)


@pytest.mark.parametrize("name", ["cases", "chosen", "share"])
def test_the_counts_do_not_overwrite_the_alternatives_labels(name):
    table = fit(TRIPS.rename(columns={"mode": name}), alternatives=name).alternatives
    assert table.equals(fit().alternatives.rename(columns={"mode": "alternative"}))


def test_a_fit_does_not_change_with_its_arguments_or_its_tables():
    constraints = ["ttme = -0.1"]
    model = fit(constraints=constraints)
    text, alternatives = repr(model), model.alternatives
    constraints.append("gc = 0")
    alternatives.loc[0, "chosen"] = 0
    assert repr(model) == text and model.alternatives.chosen[0] == 58


def mean_shares(model, frame, log=False):
    shares = model.predict(frame)
    return (np.log(shares) if log else shares).groupby(frame["mode"]).mean().to_numpy()


@pytest.mark.parametrize(("column", "changed"), [("gc", "bus"), ("hinc", "all")])
def test_effects_equal_differences_of_predictions(column, changed):
    model, rows = (
        fit(formula="choice ~ np.log(gc) + gc:ttme + ttme"),
        (TRIPS["mode"] == changed) | (changed == "all"),
    )
    for table, step, log in (
        (model.marginal_effects(column), 1, False),
        (model.elasticities(column), TRIPS[column], True),
    ):
        up, down = (
            mean_shares(model, TRIPS.assign(**{column: TRIPS[column] + h * step * rows}), log)
            for h in (1e-5, -1e-5)
        )
        close(table.query("changed == @changed").estimate, (up - down) / 2e-5, 1e-5)


def test_effects_of_a_factor_and_their_errors():
    frame = TRIPS.assign(kind=np.where(TRIPS.psize > 1, "group", "alone"))
    table = fit(frame, "choice ~ 1", casevars="kind").marginal_effects("kind")
    chosen = frame.query("choice == 1")
    shares, sizes = (
        pd.crosstab(chosen.kind, chosen["mode"], normalize="index"),
        chosen.kind.value_counts(),
    )
    close(table.estimate, shares.loc["group"] - shares.loc["alone"], 1e-6)
    close(table.se**2, (shares * (1 - shares)).div(sizes, axis=0).sum(), 1e-6)


def test_willingness_to_pay():
    model = fit()
    found, (cost, wait), v = (
        model.willingness_to_pay("gc", "ttme"),
        model.params[:2],
        model.cov_params().to_numpy(),
    )
    close(found.estimate, -wait / cost)
    close(
        found.se**2,
        (wait / cost) ** 2 * (v[0, 0] / cost**2 + v[1, 1] / wait**2 - 2 * v[0, 1] / cost / wait),
    )


def test_likelihood_ratio():
    test = fit().lr_test(fit(casevars=()))
    close([test.statistic, test.df], [2 * (fit().llf - fit(casevars=()).llf), 3])
    with refused("true likelihood"):
        fit(weight="f").lr_test(fit(weight="f", casevars=()))
    with refused("different samples"):
        fit().lr_test(fit(casevars=(), where="individual > 1"))
    with refused("Neither model nests"):
        fit().lr_test(fit(casevars=["psize"]))


def test_the_iia_test_follows_hausman_and_mcfaddens_formula():
    """The estimates are R's. Both informations are the expected ones at the full estimate."""
    frame = TRIPS.assign(air_income=TRIPS.hinc * (TRIPS["mode"] == "air"))
    model = fit(frame, "choice ~ gc + ttme + air_income", casevars=())
    ground = frame.assign(p=model.predict()).query("mode != 'air'")
    x = ground[["gc", "ttme"]].assign(bus=ground["mode"] == "bus", train=ground["mode"] == "train")
    by_case = ground.individual
    means = x.mul(ground.p, axis=0).groupby(by_case).transform("sum")
    gaps = (x - means.div(ground.p.groupby(by_case).transform("sum"), axis=0)).to_numpy(float)
    names = ["gc", "ttme", "bus:Intercept", "train:Intercept"]
    spread = (
        np.linalg.inv(gaps.T * ground.p.to_numpy() @ gaps) - model.cov_params().loc[names, names]
    )
    test = model.iia_test("air")
    close(
        [test.statistic, test.df], [R["iia_gap"] @ np.linalg.solve(spread, R["iia_gap"]), 4], 1e-6
    )
    scaled = fit(frame, "choice ~ scale(gc) + ttme + air_income", casevars=())
    close(scaled.iia_test("air").statistic, test.statistic, 1e-6)
    with refused("another base"):
        model.iia_test("car")


def test_wide_data_come_back_long():
    wide = TRIPS.pivot(index="individual", columns="mode", values=["gc", "ttme"])
    wide.columns = [f"{name}.{mode}" for name, mode in wide.columns]
    wide = wide.join(
        TRIPS.query("choice == 1").set_index("individual")[["mode", "hinc"]]
    ).reset_index()
    varying = {"gc": "gc.{}", "ttme": "ttme.{}"}
    long = wide.survey.choices_to_long("mode", varying=varying, case="individual")
    agrees(fit(long, "chosen ~ gc + ttme", alternatives="alternative"), fit())
    offered = wide.assign(
        **{f"has {m}": (wide["mode"] == m) | (m != "bus") for m in set(TRIPS["mode"])}
    )
    assert (
        len(offered.survey.choices_to_long("mode", varying=varying, available="has {}"))
        == 3 * 210 + 30
    )
    with refused("not available"):
        offered.assign(**{"has car": 0}).survey.choices_to_long(
            "mode", varying=varying, available="has {}"
        )
    with refused("no column 'gc_air'"):
        wide.survey.choices_to_long("mode", varying={"gc": "gc_{}"})


NO_BUS = TRIPS[~TRIPS.individual.isin(TRIPS.query("mode == 'bus' and choice == 1").individual)]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (TRIPS.assign(gc=TRIPS.choice), {}, "'gc'.*separation"),
        (TRIPS.assign(gc=TRIPS.choice * (TRIPS.individual < 4)), {}, "terms 'gc' predict"),
        (
            TRIPS.assign(gc=TRIPS.choice * (TRIPS.individual < 4)),
            {"tolerance": 1e-3},
            "terms 'gc' predict",
        ),
        (NO_BUS, {}, "Nobody chose mode = 'bus'"),
        (
            TRIPS,
            {"formula": "choice ~ hinc", "casevars": (), "constant": False},
            "'hinc' do not vary within",
        ),
        (TRIPS, {"max_iterations": 1}, "did not converge in 1"),
        (TRIPS, {"casevars": ["gc"]}, "'gc' varies within the case"),
        (pd.concat([TRIPS, TRIPS.head(1)]), {}, "individual = 1 lists mode = 'air'"),
        (TRIPS.assign(choice=TRIPS.psize), {}, "'choice' must be yes/no"),
        (TRIPS.query("choice == 1"), {}, "one row per case and alternative"),
        (TRIPS, {"base": "cra"}, "Did you mean 'car'"),
        (TRIPS, {"weight": "gc"}, "'gc' varies within"),
        (TRIPS.assign(k=TRIPS["mode"] != "air"), {"weight": "k"}, "'k' varies within"),
        (TRIPS.assign(k=1.5), {"weight": "k", "weight_type": "frequency"}, "whole number"),
        (TRIPS, {"weight": "f", "vce": "oim"}, "wrong under sampling weights"),
        (TRIPS, {"cluster": "mode"}, "'mode' varies within"),
        (TRIPS, {"vce": "cluster"}, "needs cluster="),
        (TRIPS.survey.design("f"), {"vce": "robust"}, "design sets"),
        (TRIPS.survey.design("f", psu="mode"), {}, "whole cases"),
        (SOME.survey.design("f").survey.bootstrap(3, seed=0), {}, "keep cases whole"),
        (TRIPS, {"constraints": "gc = 1, gc = 2"}, "contradict"),
        (TRIPS, {"constraints": "air:hink = 0"}, "Did you mean 'air:hinc'"),
        (TRIPS, {"constraints": "__import__('os') = 0"}, "not a coefficient"),
        (TRIPS.assign(ttme=TRIPS.gc), {"collinear": True}, "no constraint identifies"),
        (TRIPS, {"start": [1, 2]}, "8 finite numbers"),
    ],
)
def test_bad_input(frame, options, message):
    with refused(message):
        fit(frame, **options)


def test_a_year_and_its_square_are_not_collinear_with_the_constants():
    near, far = (
        fit(
            TRIPS.assign(year=first + TRIPS.individual % 6),
            casevars=["year", "I(year**2)"],
            vce="robust",
        )
        for first in (0, 2015)
    )
    agrees(far.tidy().iloc[[0, 1, 3]], near.tidy().iloc[[0, 1, 3]], 1e-6)


def test_a_constraint_on_a_constant_is_an_offset():
    fixed = fit(constraints={"air:Intercept": 5, "bus:Intercept": 0, "train:Intercept": 0})
    offset = fit(TRIPS.assign(o=5 * (TRIPS["mode"] == "air")), offset="o", constant=False)
    agrees(fixed.tidy().drop([3, 5, 7]), offset, 1e-6)
    close(fixed.params["air:Intercept"], 5)
    assert fixed.bse["air:Intercept"] == 0


def test_a_start_far_from_the_maximum_is_not_separation():
    agrees(fit(start={"ttme": 1}), fit(), 1e-6)
    for options in ({"constraints": "ttme = 1"}, {"offset": "invt"}):
        assert fit(casevars=(), **options).gradient.abs().max() < 1e-4


def test_effects_that_would_mislead_are_refused():
    with refused("into steps"):
        fit(casevars=["I(psize > 1)"]).marginal_effects("psize")
    with refused("depends on all rows"):
        fit(casevars=["I(hinc - hinc.mean())"]).marginal_effects("hinc")


def test_the_likelihood_ratio_ignores_row_order():
    shuffled = TRIPS.sample(frac=1, random_state=0, ignore_index=True)
    close(
        fit().lr_test(fit(shuffled, casevars=())).statistic,
        fit().lr_test(fit(casevars=())).statistic,
    )


def test_statsmodels_words_and_the_model_based_covariance():
    robust = fit(vce="robust")
    close(robust.model_cov_params(), fit().cov_params())
    close(robust.tvalues, robust.params / robust.bse)
    close(robust.conf_int(0.1)[1], robust.params + stats.norm.ppf(0.95) * robust.bse)
    close(robust.conf_int(), robust.tidy()[["ci_low", "ci_high"]])


def test_the_iia_test_holds_its_size():
    rng, cases = np.random.default_rng(1), 300
    frame = pd.DataFrame({"id": np.repeat(range(cases), 4), "alt": list("abcd") * cases})
    pvalues = []
    for _ in range(150):
        x, z = rng.uniform(1, 5, (cases, 4)), rng.uniform(1, 4, (cases, 1))
        utility = -0.6 * x + z * [0, -0.2, 0.2, 0] + rng.gumbel(size=x.shape)
        chosen = (utility == utility.max(axis=1, keepdims=True)).ravel()
        model = frame.assign(x=x.ravel(), z=z.repeat(4), chosen=chosen).survey.asclogit(
            "chosen ~ x", case="id", alternatives="alt", base="a", casevars="z"
        )
        pvalues.append(model.iia_test("d").pvalue)
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_the_bootstrap_is_the_sample_covariance_of_the_refits():
    cases, refits = SOME.individual.unique(), []
    for stream in np.random.SeedSequence(3).spawn(5):
        times = np.random.default_rng(stream).multinomial(len(cases), [1 / len(cases)] * len(cases))
        drawn = SOME.assign(k=SOME.individual.map(dict(zip(cases, times, strict=True))))
        refits.append(fit(drawn, casevars=(), weight="k", weight_type="frequency").params)
    found = fit(SOME, casevars=(), vce="bootstrap", n_replicates=5, seed=3)
    close(found.cov_params(), np.cov(np.array(refits).T, ddof=1), 1e-5)


def test_a_term_that_is_constant_within_cases_is_omitted():
    with warned("'psize' do not vary within any case.*omitted"):
        found = fit(formula="choice ~ gc + psize + ttme")
    assert found.omitted == ["psize"]
    agrees(found.tidy().query("term != 'psize'"), fit(), 1e-7)


@pytest.mark.parametrize("term", ["np.trunc(gc / 50)", "np.heaviside(gc - 100, 0)", "I(gc == 70)"])
def test_effects_refuse_steps_however_they_are_written(term):
    with refused("into steps"):
        fit(formula=f"choice ~ gc + {term}").marginal_effects("gc")


def test_effects_take_a_kink_however_it_is_written():
    terms = "I((gc > 100.5) * (gc - 100.5))", "np.maximum(gc - 100.5, 0)"
    agrees(*(fit(formula=f"choice ~ gc + {term}").marginal_effects("gc") for term in terms), 1e-6)


def test_a_term_that_one_cluster_fits_exactly_is_flagged():
    frame = TRIPS.assign(odd=(TRIPS.party == 2) * TRIPS.gc, usual=(TRIPS.party != 2) * TRIPS.gc)
    with warned("'odd' has no estimated variance"):
        found = fit(frame, "choice ~ usual + odd", casevars=(), constant=False, cluster="party")
    assert found.bse.isna().tolist() == [False, True]
