"""Bias, MSE and coverage of nested_error() over populations drawn from its model.

Run `python benchmarks/unit_level_coverage.py [populations]`. There are 40 areas of 100 units. Ten
have no sample, and the others 3, 6 or 12 units of the census.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import pandas_survey

AREA = np.repeat(np.arange(40), 100)
IS_SAMPLED = np.tile(np.arange(100), 40) < np.tile([0, 3, 6, 12], 10)[AREA]


def tables(seed):
    """For each estimator, its table and the true values."""
    rng = np.random.default_rng(seed)
    x = rng.normal(AREA / 40, 1)
    t = 3 + 0.3 * x + rng.normal(0, 0.25, 40)[AREA] + rng.normal(0, 0.5, len(x))
    census = pd.DataFrame({"a": AREA, "x": x, "t": t, "y": np.exp(t)})
    logs, y = t.reshape(40, 100), np.exp(t).reshape(40, 100)
    model, options = census[IS_SAMPLED].survey.nested_error, {"area": "a", "seed": seed}
    areas = census.groupby("a").agg(x=("x", "mean"), n=("x", "size")).reset_index()
    fit = model("t ~ x", population=areas, size="n", **options)
    yield "mean, size=, analytic", fit.estimates, logs.mean(axis=1)
    options |= {"population": census, "n_replicates": 39}
    fit = model("y ~ x", transform="log", **options)
    yield "mean, log", fit.estimates, y.mean(axis=1)
    yield "rate, log", fit.poverty(15), (y < 15).mean(axis=1)
    yield "gap, log", fit.poverty(15, alpha=1), np.maximum(1 - y / 15, 0).mean(axis=1)
    yield "sd by indicator(), log", fit.indicator(np.std, n_draws=20), y.std(axis=1)
    fit = model("y ~ x", transform="log", ci="bootstrap", **options)
    yield "rate, log, ci='bootstrap'", fit.poverty(15), (y < 15).mean(axis=1)
    census["y"] = np.maximum(1 + 0.5 * t, 0) ** 2
    fit = census[IS_SAMPLED].survey.nested_error("y ~ x", transform="boxcox", **options)
    yield "rate, Box-Cox", fit.poverty(5.5), (census["y"] < 5.5).groupby(AREA).mean().to_numpy()


def main(populations):
    rows = [
        {
            "estimator": name,
            "error": (table["estimate"] - truth).mean() / truth.mean(),
            "squared": ((table["estimate"] - truth) ** 2).mean(),
            "mse": table["mse"].mean(),
            "covered": ((table["ci_low"] <= truth) & (truth <= table["ci_high"])).mean(),
        }
        for seed in range(populations)
        for name, table, truth in tables(seed)
    ]
    groups = pd.DataFrame(rows).groupby("estimator", sort=False)
    mean, se = groups.mean(), groups.sem()
    report = {
        "bias": mean["error"],
        "bias se": se["error"],
        "mse / true": mean["mse"] / mean["squared"],
        "ratio se": np.hypot(se["mse"], se["squared"]) / mean["squared"],
        "coverage": mean["covered"],
        "coverage se": se["covered"],
    }
    print(pd.DataFrame(report).round(3).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", pandas_survey.SurveyWarning)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 60)
