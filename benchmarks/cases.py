"""Each workload's frame, and each library's whole call on it.

A call starts from the pandas frame, declares the design, and returns a function that reads its
answers, so that reading them is not timed. Libraries are imported in the call: every peer has an
environment of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import frames
import income_cases

X = ["x1", "x2", "x3", "x4", "x5"]
PREDICTORS = ["age", "hours", "sex", "education"]


@dataclass(frozen=True)
class Workload:
    title: str
    frame: Callable
    size: int
    calls: dict  # library: function, or R code that sets `answer`
    goal: tuple | None = None  # (peer, how many times faster)
    tolerance: float = 1e-6


def declared(frame, **options):
    import pandas_survey  # noqa: F401

    return frame.survey.design("w", replicates=r"w\d+", method="sdr", **options)


def table(found):
    return lambda: [*found["estimate"], *found["se"]]


def svy_sample(frame, replicates=True):
    import polars
    import svy

    if replicates:
        design = svy.Design(wgt="w", rep_wgts=svy.RepWeights(method="sdr", prefix="w", n_reps=80))
    else:
        design = svy.Design(wgt="w", stratum="stratum", psu="psu")
    return svy.Sample(polars.from_pandas(frame), design)


def svy_table(found, fields=("est", "se")):
    def read():
        rows = sorted(found.estimates, key=lambda row: int(row.by_level[0]))
        return [getattr(row, field) for field in fields for row in rows]

    return read


REPLICATED = {"by": "state", "method": "replication", "variance_center": "estimate"}
R_REPLICATES = """library(survey)
design <- svrepdesign(data=d, weights=~w, repweights='^w[0-9]+',
  type='successive-difference', mse=TRUE)
"""


def read_weights(frame):
    from concurrent.futures import ThreadPoolExecutor

    columns = [frame[name].to_numpy() for name in frames.REPLICATES]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(np.sum, columns))
    return list


def our_median(frame, ci):
    found = declared(frame).survey.quantile("income", 0.5, by="state", ci=ci)
    return lambda: (
        [*found["estimate"], *found["se"]] if ci == "replicates" else [*found["estimate"]]
    )


def our_ratio(frame, by="occupation", psu="psu"):
    import pandas_survey  # noqa: F401

    designed = frame.survey.design("w", strata="stratum", psu=psu)
    return table(designed.survey.ratio("income", "hours", by=by))


def with_targets(rows):
    frame = frames.persons(rows)
    frame = frame.astype(dict.fromkeys(["w", *frames.REPLICATES], float))  # svy rakes no integers
    return frame, frames.targets(frame)


def our_rake(data):
    raked = declared(data[0]).survey.rake(data[1], name="new")
    return lambda: raked[["new", "new_1", "new_80"]].head(200).to_numpy().ravel()


def svy_rake(data):
    raked = svy_sample(data[0]).weighting.rake(controls=data[1], wgt_name="new", tol=1e-8)
    return lambda: raked.data.select("new", "new1", "new80").head(200).to_numpy().ravel()


def our_logistic(frame):
    fit = declared(frame, center="replicates").survey.glm(
        "insured ~ " + " + ".join(PREDICTORS), family="binomial"
    )
    return lambda: [*fit.params, *fit.bse]


def svy_logistic(frame):
    fit = svy_sample(frame).glm.fit(
        "insured", x=PREDICTORS, family="binomial", method="replication"
    )
    return lambda: [c.est for c in fit.coefs] + [c.se for c in fit.coefs]


def our_share(frame):
    shared = declared(frame).survey.weight_share("household", eligible="eligible", name="new")
    return lambda: shared[["new", "new_1", "new_80"]].head(200).to_numpy().ravel()


def our_next_wave(waves):
    first = declared(waves[0])
    followed = waves[1].survey.follow(first, person="person")
    shared = followed.survey.weight_share("household", eligible="eligible", name="new")
    return lambda: shared[["new", "new_1", "new_80"]].head(200).to_numpy().ravel()


def pandas_share(frame):
    homes = frame.groupby("household")
    shared = homes[["w", *frames.REPLICATES]].transform("sum")
    shared = shared.div(homes["eligible"].transform("sum").clip(lower=1), axis=0)
    return lambda: shared[["w", "w1", "w80"]].head(200).to_numpy().ravel()


def our_choice(frame):
    import pandas_survey  # noqa: F401

    fit = frame.survey.asclogit(
        "chosen ~ x1 + x2 + x3 + x4", case="case", alternatives="alt", casevars=["z1", "z2", "z3"]
    )
    return lambda: [fit.llf, *fit.params[X[:4]]]


def xlogit_choice(frame):
    from xlogit import MultinomialLogit

    model, names = MultinomialLogit(), [*X[:4], "z1", "z2", "z3"]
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
    return lambda: [model.loglikelihood, *(found[name] for name in X[:4])]


def our_areas(frame, formula="y ~ x1 + x2 + x3 + x4 + x5", **options):
    import pandas_survey  # noqa: F401

    found = frame.survey.fay_herriot(
        formula, sampling_variance="psi", area="area", **options
    ).estimates
    return lambda: [*found["estimate"], *found["mse"]]


def svy_areas(frame):
    import polars
    from svy_sae import AreaLevel

    fit = AreaLevel(polars.from_pandas(frame)).fh("y", x=X, area="area", variance="psi")

    def read():
        rows = sorted(fit.prediction, key=lambda row: int(row.area))
        return [row.pred for row in rows] + [row.mse for row in rows]

    return read


def samplics_areas(frame):
    from samplics.sae import EblupAreaModel

    model = EblupAreaModel()
    model.fit(frame["y"], frame[X], frame["area"], np.sqrt(frame["psi"]))
    model.predict(frame[X], frame["area"])
    return lambda: [
        found[area] for found in (model.area_est, model.area_mse) for area in frame["area"]
    ]


def our_noisy_areas(frame):
    return our_areas(frame, "y ~ x1_hat + x2 + x3 + x4 + x5", x_variance={"x1_hat": "c"})


WORKLOADS = {
    "mean": Workload(
        "mean by 50 states, 1M rows x 80 replicates",
        frames.persons,
        1_000_000,
        {
            "pandas-survey": lambda d: table(declared(d).survey.mean("income", by="state")),
            "svy": lambda d: svy_table(svy_sample(d).estimation.mean("income", **REPLICATED)),
            "reading the weights": read_weights,
            "R survey": R_REPLICATES
            + "r <- svyby(~income, ~state, design, svymean); answer <- c(coef(r), SE(r))",
        },
        ("svy", 4),
    ),
    "median": Workload(
        "median by state, recomputed on each replicate",
        frames.persons,
        1_000_000,
        {
            "pandas-survey": lambda d: our_median(d, "replicates"),
            "svy": lambda d: svy_table(svy_sample(d).estimation.median("income", **REPLICATED)),
        },
        ("svy", 5),
    ),
    "woodruff": Workload(
        "median by state, with Woodruff's interval",
        frames.persons,
        1_000_000,
        {
            "pandas-survey": lambda d: our_median(d, "woodruff"),
            "svy": lambda d: svy_table(
                svy_sample(d).estimation.median("income", **REPLICATED), ["est"]
            ),
        },
        ("svy", 5),
    ),
    "gini": Workload(
        "Taylor Gini by 50 states, 200k rows",
        lambda rows: frames.persons(rows, replicates=False),
        200_000,
        {"pandas-survey": income_cases.our_gini, "R convey": income_cases.R_GINI},
        ("R convey", 100),
        tolerance=5e-3,  # convey's Gini is larger by a term of order 1/n
    ),
    "ratio": Workload(
        "Taylor ratio by 500 occupations, 1M rows, 2,000 PSUs",
        lambda rows: frames.persons(rows, replicates=False),
        1_000_000,
        {
            "pandas-survey": our_ratio,
            "svy": lambda d: svy_table(
                svy_sample(d, False).estimation.ratio("income", "hours", by="occupation")
            ),
            "R survey": """library(survey)
design <- svydesign(~psu, strata=~stratum, weights=~w, data=d)
r <- svyby(~income, ~occupation, design, svyratio, denominator=~hours)
answer <- c(coef(r), SE(r))""",
        },
        ("svy", 100),
    ),
    "rake": Workload(
        "rake 4 margins, 200k rows x 80 replicates",
        with_targets,
        200_000,
        {"pandas-survey": our_rake, "svy": svy_rake},
        ("svy", 8),
    ),
    "logistic": Workload(
        "logistic regression, 200k rows x 80 replicates",
        frames.persons,
        200_000,
        {"pandas-survey": our_logistic, "svy": svy_logistic},
        ("svy", 5),
        1e-5,
    ),
    "share": Workload(
        "weight share, 1M persons x 80 replicates",
        frames.later_wave,
        1_000_000,
        {"pandas-survey": our_share, "pandas groupby": pandas_share},
        ("pandas groupby", 4),
    ),
    "asclogit": Workload(
        "asclogit, 200k cases x 5, 20 coefficients",
        frames.choices,
        200_000,
        {
            "pandas-survey": our_choice,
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
        ("xlogit", 40),
        1e-4,
    ),
    "fay_herriot": Workload(
        "Fay-Herriot REML with MSE, 3,143 areas",
        frames.counties,
        3_143,
        {
            "pandas-survey": our_areas,
            "svy-sae": svy_areas,
            "samplics": samplics_areas,
            "R sae": """library(sae)
fit <- mseFH(y ~ x1 + x2 + x3 + x4 + x5, psi, data=d); answer <- c(fit$est$eblup, fit$mse)""",
        },
        ("svy-sae", 30),
        1e-3,
    ),
    "measurement_error": Workload(
        "measurement-error model with jackknife MSE, 3,143 areas (saeME: the first 300)",
        frames.counties,
        3_143,
        {
            "pandas-survey": our_noisy_areas,
            "R saeME": """library(saeME)
fit <- mse_FHme(y ~ x1_hat + x2 + x3 + x4 + x5, psi, c('c'), type.x='mix', data=d[1:300, ])
answer <- numeric()""",
        },
        ("R saeME", 5),
    ),
}


def _shape(title, change, call=None):
    def frame(rows):
        return change(frames.persons(rows, replicates=call is None))

    return Workload(
        title, frame, 1_000_000, {"pandas-survey": call or WORKLOADS["mean"].calls["pandas-survey"]}
    )


def _text(frame, *names):
    return frame.assign(**{name: "unit " + frame[name].astype(str) for name in names})


def _many(frame, name):
    return frame.assign(**{name: np.random.default_rng(6).integers(100_000, size=len(frame))})


_WEIGHTS = ["w", *frames.REPLICATES]
SHAPES = {
    "mean_text": _shape("the mean, by a text key", lambda d: _text(d, "state")),
    "mean_categorical": _shape(
        "the mean, by a categorical key", lambda d: d.astype({"state": "category"})
    ),
    "mean_float32": _shape(
        "the mean, float32 weights", lambda d: d.astype(dict.fromkeys(_WEIGHTS, "float32"))
    ),
    "mean_nullable": _shape(
        "the mean, nullable weights", lambda d: d.astype(dict.fromkeys(_WEIGHTS, "Int64"))
    ),
    "mean_missing": _shape(
        "the mean, a fifth missing",
        lambda d: d.assign(income=d["income"].mask(d["education"] == 0)),
    ),
    "mean_many": _shape("the mean, by 100,000 domains", lambda d: _many(d, "state")),
    "ratio_text": _shape(
        "the ratio, text strata, PSUs and domains",
        lambda d: _text(d, "stratum", "psu", "occupation"),
        our_ratio,
    ),
    "ratio_many": _shape(
        "the ratio, by 100,000 domains", lambda d: _many(d, "occupation"), our_ratio
    ),
    "ratio_rows": _shape(
        "the ratio, every row its own PSU", lambda d: d, lambda d: our_ratio(d, psu=None)
    ),
    "ratio_both": _shape(
        "the ratio, both of these",
        lambda d: _many(d, "occupation"),
        lambda d: our_ratio(d, psu=None),
    ),
    "follow": Workload(
        "follow and weight share, 1M persons x 80 replicates",
        frames.two_waves,
        1_000_000,
        {"pandas-survey": our_next_wave},
    ),
    "follow_shuffled": Workload(
        "the same, with the files in unrelated orders",
        lambda rows: frames.two_waves(rows, shuffled=True),
        1_000_000,
        {"pandas-survey": our_next_wave},
    ),
    "tracts": Workload(
        "Fay-Herriot, 85,000 areas", frames.counties, 85_000, {"pandas-survey": our_areas}
    ),
}
