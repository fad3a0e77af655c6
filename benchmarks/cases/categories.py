"""Regressions on a response of several categories."""

import numpy as np

import frames
from cases.workload import OURS, Workload, clustered, coefficients

FORMULA = "band ~ age + hours + sex + C(education)"


def with_bands(rows):
    """Five bands of income. Hours are in thousands, which R's optimiser needs to converge."""
    frame = frames.persons(rows, replicates=False)
    limits = frame["income"].quantile([0.2, 0.4, 0.6, 0.8])
    return frame.assign(band=np.digitize(frame["income"], limits), hours=frame["hours"] / 1000)


WORKLOADS = {
    "ologit": Workload(
        "ordered logit, 200k rows, 7 slopes, Taylor",
        with_bands,
        200_000,
        {
            OURS: lambda d: coefficients(clustered(d).survey.ologit(FORMULA)),
            "R survey": """library(survey)
design <- svydesign(~psu, strata=~stratum, weights=~w, data=d)
fit <- svyolr(factor(band) ~ age + hours + sex + factor(education), design)
# Not timed: the default tolerance stops short of the maximum.
fit <- svyolr(factor(band) ~ age + hours + sex + factor(education), design,
  control=list(reltol=1e-14, maxit=1000, ndeps=rep(1e-5, 11)))
answer <- c(coef(fit), sqrt(diag(vcov(fit))))""",
        },
        {"R survey": 50},
        2e-3,
    ),
    "mlogit": Workload(
        "multinomial logit, 200k rows, 5 categories x 8 terms, Taylor",
        with_bands,
        200_000,
        {OURS: lambda d: coefficients(clustered(d).survey.mlogit(FORMULA))},
    ),
}
