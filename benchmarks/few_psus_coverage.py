"""How often 95% intervals cover where a few PSUs give most of the variance.

python benchmarks/few_psus_coverage.py [SAMPLES]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from tqdm import trange

import pandas_survey  # noqa: F401  (it adds df.survey)

PSUS, ROWS = 30, 20
SKEW = 0.6  # the standard deviation of the logarithm


def skewed(rng, count):
    """Lognormal values with a mean of 0 and a variance of 1."""
    return (rng.lognormal(-(SKEW**2) / 2, SKEW, count) - 1) / np.sqrt(np.expm1(SKEW**2))


def draw(seed, *, in_stratum=PSUS, weight=1.0, spread=1.0, treated=0):
    """PSUs of 10 to 30 rows, which explain a fifth of y. Every true value is 0.

    The first stratum's weights and values are multiplied by `weight` and `spread`.
    """
    rng = np.random.default_rng(seed)
    psu = np.repeat(np.arange(PSUS), rng.integers(ROWS // 2, 3 * ROWS // 2 + 1, PSUS))
    is_first = psu < in_stratum
    y = skewed(rng, PSUS)[psu] + 2 * skewed(rng, len(psu))
    frame = pd.DataFrame(
        {
            "psu": psu,
            "stratum": psu // in_stratum,
            "w": rng.uniform(1, 3, len(psu)) * np.where(is_first, weight, 1),
            "y": y * np.where(is_first, spread, 1),
            "treated": 1.0 * (psu < treated),
        }
    )
    return frame.survey.design("w", strata="stratum", psu="psu").survey


def slope(survey, variance):
    return survey.glm("y ~ treated", variance=variance).tidy().iloc[1]


def mean(survey, variance):
    return survey.mean("y", variance=variance).iloc[0]


CASES = {
    "A coefficient on 3 of 30 PSUs": (slope, {"treated": 3}),
    "A coefficient on 15 of 30 PSUs": (slope, {"treated": 15}),
    "A mean; one of 15 strata has 15 times the weights": (mean, {"in_stratum": 2, "weight": 15}),
    "A mean; one of 15 strata has 30 times the spread": (mean, {"in_stratum": 2, "spread": 30}),
    "A mean; the 15 strata are alike": (mean, {"in_stratum": 2}),
}


def coverage(estimate, options, samples):
    rows = []
    for seed in trange(samples, leave=False):
        survey = draw(seed, **options)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            plain = estimate(survey, "taylor")
        corrected = estimate(survey, "bell_mccaffrey")
        rows.append(
            {
                "Taylor covers": plain.ci_low <= 0 <= plain.ci_high,
                "warned": any("bell_mccaffrey" in str(each.message) for each in caught),
                "corrected covers": corrected.ci_low <= 0 <= corrected.ci_high,
                "width ratio": (corrected.ci_high - corrected.ci_low)
                / (plain.ci_high - plain.ci_low),
            }
        )
    return pd.DataFrame(rows).mean()


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    table = pd.DataFrame({title: coverage(*case, count) for title, case in CASES.items()})
    print(table.T.round(3).to_string())
