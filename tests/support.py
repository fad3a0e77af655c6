"""What many tests share: R's results, comparisons, and small random samples."""

import contextlib
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies

from pandas_survey import SurveyError, SurveyWarning

R = json.loads((Path(__file__).parent / "reference" / "results.json").read_text())
SCHOOL_TARGETS = {
    "stype": {"E": 4421, "H": 755, "M": 1018},
    "awards": {"No": 2027, "Yes": 4167},
    "api99": 3914069,
}
NUDGE = 1e-4
seeds = strategies.integers(0, 10**6)


def close(found, expected, rtol=1e-9, atol=0.0):
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=atol)


def agrees(table, expected, rtol=1e-9):
    """Estimates and standard errors, of a table or a fit."""
    table, expected = (t.tidy() if hasattr(t, "tidy") else t for t in (table, expected))
    for name in ("estimate", "se"):
        close(table[name], expected[name], rtol)


def refused(pattern):
    return pytest.raises(SurveyError, match=pattern)


def warned(pattern):
    @contextlib.contextmanager
    def manager():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
        messages = [str(w.message) for w in caught if w.category is SurveyWarning]
        assert pd.Series(messages, dtype=str).str.contains(pattern).any(), messages

    return manager()


@contextlib.contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurveyWarning)
        yield


def random_sample(seed, psus=(2, 5), strata=4):
    """Strata of `psus` (low, high + 1) PSUs, of 6 to 11 rows each."""
    rng = np.random.default_rng(seed)
    counts = rng.integers(*psus, strata)
    psu = np.repeat(np.arange(counts.sum()), rng.integers(6, 12, counts.sum()))
    stratum, n = np.repeat(np.arange(strata), counts)[psu], len(psu)
    return pd.DataFrame(
        {
            "h": stratum,
            "psu": psu,
            "size": (counts + rng.integers(1, 9, strata))[stratum],
            "w": rng.uniform(1, 9, n),
            "y": rng.normal(5, 2, n) + rng.normal(0, 1, counts.sum())[psu],
            "x": rng.uniform(1, 3, n),
            "g": np.arange(n) % 3,
            "c": rng.choice(["a", "b"], n),
        }
    )


def designed(frame, **options):
    return frame.survey.design("w", strata="h", psu="psu", **options)


def nudged(frame):
    """Two replicates for each PSU, whose variance formula is Taylor's to the order of NUDGE²."""
    columns, rscales = {}, []
    for psu, stratum in frame.groupby("psu").h.first().items():
        count = frame.psu[frame.h == stratum].nunique()
        direction = (frame.psu == psu) - (frame.h == stratum) / count
        for sign in (1, -1):
            columns[f"r{psu}_{sign}"] = frame.w * (1 + sign * NUDGE * direction)
            rscales.append(count / (count - 1) / (2 * NUDGE**2))
    return pd.concat([frame, pd.DataFrame(columns)], axis=1).survey.design(
        "w", replicates=list(columns), method="other", scale=1.0, rscales=rscales
    )


def taylor_by_hand(values, strata, psus):
    """The with-replacement variance of Σ values."""
    totals = pd.Series(np.asarray(values)).groupby([np.asarray(strata), np.asarray(psus)]).sum()
    return (totals.groupby(level=0).var() * totals.groupby(level=0).size()).sum()
