"""Choice models."""

import frames
from cases.workload import OURS, Workload

X = ["x1", "x2", "x3", "x4"]


def our_choice(frame):
    fit = frame.survey.asclogit(
        "chosen ~ x1 + x2 + x3 + x4", case="case", alternatives="alt", casevars=["z1", "z2", "z3"]
    )
    return lambda: [fit.llf, *fit.params[X]]


def xlogit_choice(frame):
    from xlogit import MultinomialLogit

    model, names = MultinomialLogit(), [*X, "z1", "z2", "z3"]
    model.fit(
        X=frame[names],
        y=frame["chosen"],
        varnames=names,
        isvars=names[4:],
        alts=frame["alt"],
        ids=frame["case"],
        fit_intercept=True,
        verbose=0,
    )
    found = dict(zip(model.coeff_names, model.coeff_, strict=True))
    return lambda: [model.loglikelihood, *(found[name] for name in X)]


WORKLOADS = {
    "asclogit": Workload(
        "asclogit, 200k cases x 5, 20 coefficients",
        frames.choices,
        200_000,
        {
            OURS: our_choice,
            "xlogit": xlogit_choice,
            "R survival": """library(survival)
own <- model.matrix(~factor(alt), d)[, -1]
fit <- clogit(chosen ~ x1 + x2 + x3 + x4 + own + own:(z1 + z2 + z3) + strata(case), d,
  method='breslow')
answer <- c(fit$loglik[2], coef(fit)[1:4])""",
            "R mlogit": """library(mlogit)
long <- dfidx(transform(d, chosen = chosen == 1), idx=c('case', 'alt'))
fit <- mlogit(chosen ~ x1 + x2 + x3 + x4 | z1 + z2 + z3, long)
answer <- c(logLik(fit), coef(fit)[paste0('x', 1:4)])""",
        },
        {"xlogit": 100},
        1e-4,
        grows_in="cases",
    ),
}
