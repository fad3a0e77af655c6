"""Regressions, with and without factors."""

import frames
from cases.estimates import our_items
from cases.workload import OURS, Workload, clustered, coefficients, declared, svy_sample, timed_only

PREDICTORS = ["age", "hours", "sex", "education"]


def our_logistic(frame, *factors):
    formula = "insured ~ " + " + ".join([*PREDICTORS, *(f"C({name})" for name in factors)])
    return coefficients(declared(frame, center="replicates").survey.glm(formula, family="binomial"))


def svy_logistic(frame, *factors):
    import svy

    terms = [*PREDICTORS, *(svy.Cat(name) for name in factors)]
    fit = svy_sample(frame).glm.fit("insured", x=terms, family="binomial", method="replication")
    return lambda: [c.est for c in fit.coefs] + [c.se for c in fit.coefs]


def our_occupations(frame):
    """Only the slopes are compared, because pyfixest's errors do not know of strata."""
    fit = clustered(frame).survey.glm("income ~ age + hours + C(occupation)")
    return lambda: fit.params[["age", "hours"]]


def pyfixest_occupations(frame):
    import pyfixest

    fit = pyfixest.feols(
        "income ~ age + hours | occupation", frame, weights="w", vcov={"CRV1": "psu"}
    )
    return lambda: fit.coef()[["age", "hours"]]


def with_occupations(levels):
    return frames.persons(1_000_000, replicates=False, occupations=levels)


WORKLOADS = {
    "logistic": Workload(
        "logistic regression, 200k rows x 80 replicates",
        frames.persons,
        200_000,
        {OURS: our_logistic, "svy": svy_logistic},
        {"svy": 12},
        1e-5,
    ),
    "logistic_states": Workload(
        "logistic regression with 50 state effects, 200k rows x 80 replicates",
        frames.persons,
        200_000,
        {OURS: lambda d: our_logistic(d, "state"), "svy": lambda d: svy_logistic(d, "state")},
        {"svy": 40},
        1e-5,
    ),
    "occupations": Workload(
        "Taylor regression with 500 occupation effects, 1M rows",
        with_occupations,
        500,
        {OURS: our_occupations, "pyfixest": pyfixest_occupations},
        {"pyfixest": 2},
        grows_in=None,
    ),
    "occupations_50": Workload(
        "the same with 50 effects",
        with_occupations,
        50,
        {OURS: our_occupations, "pyfixest": pyfixest_occupations},
        grows_in="levels",
    ),
    "states": Workload(
        "regression with 50 state effects, 1M rows x 80 replicates",
        lambda rows: frames.questionnaire(rows, 50),
        1_000_000,
        {
            OURS: lambda d: coefficients(declared(d).survey.glm("income ~ age + C(state)")),
            "our mean of 50": timed_only(lambda d: our_items(declared(d))),
        },
        {"our mean of 50": 1 / 3},
        grows_in=None,
    ),
}
