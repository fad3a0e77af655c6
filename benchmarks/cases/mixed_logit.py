"""The mixed logit. The libraries use different draws, so their answers agree only roughly."""

import numpy as np
import pandas as pd

from cases.workload import OURS, Workload

X = [f"x{k}" for k in range(1, 7)]
RANDOM = X[:4]


def panel(people):
    """Eight choices among four alternatives by each person, with four normal tastes of six."""
    rng = np.random.default_rng(17)
    x = rng.standard_normal((6, people, 8, 4))
    means, sds = np.array([[0.9, -0.6, 0.5, -1.0, 0.4, -0.3], [0.7, 0.6, 0.6, 0.8, 0, 0]])
    tastes = rng.normal(means, sds, (people, 6))
    utility = np.einsum("kpta,pk->pta", x, tastes) + rng.gumbel(size=x.shape[1:])
    case, alt = np.divmod(np.arange(utility.size), 4)
    chosen = 1 * (utility.argmax(axis=2).ravel()[case] == alt)
    data = {"person": case // 8, "case": case, "alt": alt, "chosen": chosen}
    return pd.DataFrame(data | dict(zip(X, x.reshape(6, -1), strict=True)))


def ours(frame):
    fit = frame.survey.mixlogit(
        f"chosen ~ {' + '.join(X)}",
        random=dict.fromkeys(RANDOM, "normal"),
        case="case",
        alternatives="alt",
        panel="person",
        constant=False,
    )
    return lambda: [fit.llf, *fit.params]


def xlogit(frame):
    from xlogit import MixedLogit

    model = MixedLogit()
    model.fit(
        X=frame[X],
        y=frame["chosen"],
        varnames=X,
        alts=frame["alt"],
        ids=frame["case"],
        panels=frame["person"],
        randvars=dict.fromkeys(RANDOM, "n"),
        n_draws=500,
        verbose=0,
    )
    return lambda: [model.loglikelihood, *model.coeff_[:6], *np.abs(model.coeff_[6:])]


WORKLOADS = {
    "mixlogit": Workload(
        "mixlogit, 2,000 people x 8 choices, 4 normal tastes, 500 draws",
        panel,
        2_000,
        {OURS: ours, "xlogit": xlogit},
        {"xlogit": 20},
        3e-2,
        grows_in="people",
    ),
}
