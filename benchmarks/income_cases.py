"""The calls of the income workloads, in the form that `cases.py` describes."""

R_GINI = """{library(survey); library(convey)}
design <- convey_prep(svydesign(~psu, strata=~stratum, weights=~w, data=d))
r <- svyby(~income, ~state, design, svygini)
answer <- c(coef(r), SE(r))"""


def our_gini(frame):
    import pandas_survey  # noqa: F401

    design = frame.survey.design("w", strata="stratum", psu="psu")
    found = design.survey.inequality("income", by="state")
    return lambda: [*found["estimate"], *found["se"]]
