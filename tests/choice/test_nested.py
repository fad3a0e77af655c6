import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from pandas_survey import SurveyWarning, datasets, tables
from pandas_survey.choice.fitting import ConditionalLogit
from pandas_survey.choice.nested.likelihood import NestedLikelihood
from pandas_survey.choice.nested.nests import Nests
from pandas_survey.choice.search import SearchOptions
from pandas_survey.choice.utilities import Utilities
from pandas_survey.choice.weights import SamplingOptions
from pandas_survey.fitting.newton import maximise, solve_uphill
from pandas_survey.frame.columns import Columns
from pandas_survey.inference.delta import jacobian
from support import agrees, close, refused, seeds

R = json.loads((Path(__file__).parents[1] / "reference" / "nested_logit.json").read_text())
OPTIONS = {"case": "individual", "alternatives": "mode", "base": "car"}
GROUND = {"fly": ["air"], "ground": ["train", "bus", "car"]}
PAIRS = {"public": ["bus", "train"], "other": ["air", "car"]}


def unbalanced_trips():
    trips = datasets.travel_mode()
    person, mode = trips["individual"], trips["mode"].astype(str)
    is_offered = person % mode.map({"air": 7, "bus": 4, "car": 5, "train": 999}) != 0
    trips = trips.assign(w=1 + person % 3, psu=person % 30, stratum=person % 2)
    trips = trips.assign(large=trips["psize"] > 1, slow=np.where(trips["ttme"] > 40, "yes", "no"))
    return trips[is_offered | (trips["choice"] == 1)].reset_index(drop=True)


TRIPS = unbalanced_trips()
DESIGN = TRIPS.survey.design("w", strata="stratum", psu="psu")


def nlogit(frame=TRIPS, formula="choice ~ gc + ttme", nests=GROUND, **options):
    return frame.survey.nlogit(formula, nests=nests, **OPTIONS | options)


def in_pairs(frame, **options):
    with pytest.warns(SurveyWarning, match=r"^'other:lambda' is [12]\.\d+, outside \(0, 1\]"):
        return nlogit(frame, nests=PAIRS, **options)


def simulated(dissimilarity, cases=400):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(cases, 4))
    inclusive = np.logaddexp(*x.T[:2] / dissimilarity)[:, None]
    odds = np.exp(np.c_[x[:, :2] / dissimilarity + (dissimilarity - 1) * inclusive, x[:, 2:]])
    picks = (rng.random((cases, 1)) * odds.sum(axis=1)[:, None] > odds.cumsum(axis=1)).sum(axis=1)
    person, mode = np.divmod(np.arange(4 * cases), 4)
    data = {"individual": person, "mode": mode, "x": x.ravel(), "y": picks[person] == mode}
    return nlogit(pd.DataFrame(data), "y ~ x", {"a": [0, 1], "b": 2, "c": 3}, base=3)


def test_it_agrees_with_r_by_taylor_in_a_domain_and_on_replicates():
    fit = in_pairs(DESIGN)
    agrees(fit, R["taylor"], 1e-6)
    close(fit.llf, R["taylor"]["llf"])
    agrees(in_pairs(DESIGN, where="individual > 20"), R["domain"], 1e-6)
    agrees(in_pairs(DESIGN.survey.jackknife()), R["jackknife"], 1e-5)
    close(in_pairs(TRIPS, weight="w", weight_type="frequency").bse, R["taylor"]["oim"], 1e-6)


def test_each_run_of_cases_gets_its_own_weights(monkeypatch):
    whole = in_pairs(DESIGN)
    monkeypatch.setattr("pandas_survey.choice.likelihood._WORK_PER_PIECE", 1)
    runs, evaluate = set(), NestedLikelihood._evaluate_piece

    def recorded(self, by_cell, weights, cases):
        runs.add(cases.start)
        return evaluate(self, by_cell, weights, cases)

    monkeypatch.setattr(NestedLikelihood, "_evaluate_piece", recorded)
    in_runs = in_pairs(DESIGN)
    assert len(runs) > 5
    agrees(in_runs, whole, 1e-7)
    close(in_runs.llf, whole.llf)


def test_it_agrees_with_r_after_raking():
    """Margins count rows, so every case keeps four, and `where` picks those it is offered."""
    trips = datasets.travel_mode().merge(TRIPS, how="left", on=["individual", "mode"])
    person = trips["individual"]
    trips = pd.DataFrame({"individual": person, "mode": trips["mode"], "gc": trips["gc_y"]}).assign(
        ttme=trips["ttme_x"], choice=trips["choice_x"], large=trips["psize_x"] > 1
    )
    trips = trips.assign(w=1 + person % 3, psu=person % 30, stratum=person % 2)
    design = trips.survey.design("w", strata="stratum", psu="psu")
    raked = design.survey.rake({"large": {False: 4 * 300, True: 4 * 200}})
    agrees(in_pairs(raked, where=trips["gc"].notna()), R["calibrated"], 1e-6)


@settings(max_examples=5)
@given(seeds)
def test_the_derivatives_are_the_numerical_ones(seed):
    rng, columns = np.random.default_rng(seed), Columns(TRIPS.assign(o=TRIPS["invc"] / 100))
    sampling = dict.fromkeys(["weight", "vce", "cluster", "variance", "seed"])
    problem = ConditionalLogit(
        formula="choice ~ I(gc / 50) + slow",
        casevars=["large", "I(hinc / 50)"],
        constant=True,
        offset="o",
        conf_level=0.95,
        sampling=SamplingOptions(weight_type="probability", n_replicates=2, **sampling),
        search=SearchOptions(),
        **OPTIONS,
    ).prepare(columns, None)
    nests = Nests(
        ["a", "b", "c"], rng.permutation([0, 0, *rng.integers(3, size=2)]).astype("int32")
    )
    likelihood = NestedLikelihood.of(problem.logit, nests, problem.rows.alternatives)
    count, weights = len(nests.terms), rng.normal(1, size=210)
    lambdas = rng.uniform(0.3, 2, count) * rng.choice([-1, 1], count)
    params = np.append(rng.normal(size=len(problem.names)), lambdas)
    utilities = Utilities.of(problem.coding, columns, problem.sample.grouping)

    def logliks(at):
        reported = np.append(problem.logit.uncentring @ at[:-count], at[-count:])
        return nests.log_probabilities(utilities, reported)[problem.sample.chosen]

    found, scores = likelihood.evaluate(params, weights), likelihood.case_scores(params)
    slopes = jacobian(logliks, params, np.ones(len(params)))
    close(found.llf, weights @ logliks(params))
    close(found.score, weights @ slopes, 1e-7, 1e-7)
    close((scores.by_cell @ scores.table).toarray(), slopes, 1e-7, 1e-8)
    hessian = jacobian(lambda at: likelihood.evaluate(at, weights).score, params, params**0)
    close(found.information, -hessian, 1e-7, 1e-7)


def test_lambda_of_one_gives_asclogit():
    formula, options = "choice ~ gc + slow", {"casevars": ["hinc"], "offset": "o"}
    frame = DESIGN.assign(o=DESIGN["invc"] / 100).sample(frac=1, random_state=1)
    nested = nlogit(frame, formula, constraints="ground:lambda = 1", **options)
    logit = frame.survey.asclogit(formula, **OPTIONS, **options)
    agrees(nested.tidy()[:-1], logit, 1e-6)
    close(nested.predict(), logit.predict(), 1e-6)
    close(nested.wald_test().statistic, logit.wald_test().statistic, 1e-6)
    agrees(nested.willingness_to_pay("gc"), logit.willingness_to_pay("gc"), 1e-6)
    agrees(nested.elasticities("gc"), logit.elasticities("gc"), 1e-5)
    agrees(nested.elasticities("hinc"), logit.elasticities("hinc"), 1e-5)
    agrees(nested.marginal_effects("slow"), logit.marginal_effects("slow"), 1e-5)
    with refused("fixes every λ"):
        nested.lambda_test()


def test_effects_follow_the_formula_for_a_nested_logit():
    """∂log P_k/∂u_j = 1[j = k]/λ + 1[same nest](1 − 1/λ)q_j − P_j."""
    trips = datasets.travel_mode().sort_values(["individual", "mode"])
    fit = nlogit(trips)
    cost, same = trips["gc"].to_numpy().reshape(-1, 4), np.array([0, 1, 1, 1])
    same = same[:, None] == same

    def effects(params):
        lambdas = np.array([1, *[params[-1]] * 3])
        utility = params[0] * cost + params[1] * trips["ttme"].to_numpy().reshape(-1, 4)
        odds = np.exp((utility + np.insert(params[2:5], 2, 0)) / lambdas)
        within = odds / (odds @ same)
        chances = within * (odds @ same) ** lambdas
        chances /= chances.sum(axis=1, keepdims=True)
        slopes = same * (within * (1 - 1 / lambdas))[:, :, None] - chances[:, :, None]
        slopes = params[0] * (slopes + np.diag(1 / lambdas))
        return np.r_[
            (slopes * chances[:, None]).mean(0), (slopes * cost[..., None]).mean(0)
        ].ravel()

    params = fit.params.to_numpy()
    gradients = jacobian(effects, params, fit.bse.to_numpy())
    se = np.sqrt(np.diag(gradients @ fit.cov_params().to_numpy() @ gradients.T))
    found = pd.concat([fit.marginal_effects("gc"), fit.elasticities("gc")])
    agrees(found, {"estimate": effects(params), "se": se}, 1e-5)


def test_the_result_tests_lambda_predicts_and_pickles():
    fit = pickle.loads(pickle.dumps(nlogit()))
    logit = TRIPS.survey.asclogit("choice ~ gc + ttme", **OPTIONS)
    close(fit.lambda_test().statistic, ((fit.params.iloc[-1] - 1) / fit.bse.iloc[-1]) ** 2)
    close(fit.lr_test(logit).statistic, 2 * (fit.llf - logit.llf))
    close(np.log(fit.predict()[TRIPS["choice"] == 1]).sum(), fit.llf)
    close(fit.predict(TRIPS[TRIPS["mode"] != "train"].head(3)).sum(), 1)
    assert "ground:lambda" in str(tables.models({"logit": logit, "nested": fit}))
    assert "Nested logit" in fit._repr_html_()
    with refused("no coefficient 'ground:lambda'"):
        fit.willingness_to_pay("gc", "ground:lambda")
    with pytest.warns(SurveyWarning, match="outside"):
        tied = nlogit(nests=PAIRS, constraints="public:lambda = other:lambda")
    assert tied.lambda_test().df == 1


def test_a_domain_may_leave_a_nest_with_one_alternative():
    by_bus = TRIPS.loc[(TRIPS["mode"] == "bus") & (TRIPS["choice"] == 1), "individual"]
    domain = (TRIPS["mode"] != "bus") & ~TRIPS["individual"].isin(by_bus)
    with pytest.warns(SurveyWarning):
        assert "public:lambda" not in nlogit(nests=PAIRS, where=domain).params


def test_the_search_crosses_zero_and_regions_that_are_not_concave():
    with pytest.warns(SurveyWarning, match=r"'a:lambda' is -0\.[3-7]"):
        simulated(-0.5)
    agrees(nlogit(start={"ground:lambda": 8}), nlogit(), 1e-6)

    def cosine(at, _):
        return np.cos(at[:, 0]), -np.sin(at), np.cos(at)[:, :, None]

    close(maximise(cosine, np.array([[3.0]]), solver=solve_uphill).value, [1])


def test_the_higher_of_two_maxima_is_found():
    trips = datasets.travel_mode().query("individual % 3 == 0")
    trips = trips.assign(slow=trips["invt"] > 400, odd=trips["individual"] % 2)
    model = {"formula": "choice ~ gc + slow", "casevars": ["odd", "hinc"]}
    with pytest.warns(SurveyWarning, match="outside"):
        assert (
            nlogit(trips, **model).llf > nlogit(trips, **model, start={"ground:lambda": 3}).llf + 5
        )


def test_a_lambda_that_runs_to_zero_is_refused():
    with refused("'a:lambda' runs to 0"):
        simulated(1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nests": [["air"], ["bus"]]}, "must map each nest"),
        ({"nests": GROUND | {"fly": ["air", "bus"]}}, "'bus' twice, in 'fly' and in 'ground'"),
        ({"nests": {"ground": GROUND["ground"]}}, "no nest for mode = 'air'"),
        ({"nests": GROUND | {"fly": ["aire"]}}, "'aire', which is not an alternative"),
        ({"nests": GROUND | {"sea": []}}, "'sea' is empty"),
        ({"nests": {"all": GROUND}}, "holds further nests"),
        ({"nests": {mode: mode for mode in TRIPS["mode"]}}, "No nest holds two"),
        ({"nests": {"all": set(TRIPS["mode"])}}, "cannot identify 'all:lambda'"),
        ({"frame": datasets.travel_mode(), "formula": "choice ~ 1"}, "cannot identify 'ground:l"),
        ({"constraints": "ground:lambda = 0"}, "sets 'ground:lambda' to 0"),
        ({"max_iterations": 1}, "did not converge in 1 "),
        ({"frame": TRIPS.assign(ttme=TRIPS["choice"])}, "separation"),
        ({"frame": TRIPS.assign(choice=TRIPS["choice"] | (TRIPS.index == 0))}, "chose several"),
        ({"alternatives": None}, "needs alternatives="),
    ],
)
def test_bad_input_is_refused(options, message):
    with refused(message):
        nlogit(**options)
