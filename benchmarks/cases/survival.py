"""Cox regression."""

import numpy as np
import pandas as pd

from cases.workload import OURS, Workload


def lifetimes(rows):
    """Days to an event or to censoring, in 50 strata of 4 PSUs."""
    rng = np.random.default_rng(0)
    psu, region = rng.integers(0, 200, rows), rng.integers(0, 5, rows)
    age, hours, female = (
        rng.uniform(20, 80, rows),
        rng.normal(38, 8, rows),
        rng.integers(0, 2, rows),
    )
    event = rng.exponential(4000 / np.exp(0.03 * (age - 50) - 0.3 * female + 0.1 * region))
    end = rng.uniform(1000, 6000, rows)
    design = {"stratum": psu // 4, "psu": psu, "w": rng.uniform(50, 500, rows)}
    predictors = {"age": age, "hours": hours, "female": female, "region": region}
    outcome = {"days": np.ceil(np.minimum(event, end)), "died": 1 * (event <= end)}
    return pd.DataFrame(design | predictors | outcome)


def our_cox(frame):
    design = frame.survey.design("w", strata="stratum", psu="psu")
    fit = design.survey.cox("days ~ age + hours + female + C(region)", event="died")
    return lambda: [*fit.params, *fit.bse]


WORKLOADS = {
    "cox": Workload(
        "Cox regression, 50k rows, 7 coefficients",
        lifetimes,
        50_000,
        {
            OURS: our_cox,
            "R survey": """library(survey)
design <- svydesign(~psu, strata=~stratum, weights=~w, data=d)
fit <- svycoxph(Surv(days, died) ~ age + hours + female + factor(region), design)
answer <- c(coef(fit), SE(fit))""",
        },
        {"R survey": 100},
        1e-5,
    ),
}
