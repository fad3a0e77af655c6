"""Sharing takes several weights and a block of households at a time."""

import numpy as np
import pandas as pd
import pytest

from pandas_survey import SurveyError

REPLICATES = [f"w{r}" for r in range(1, 7)]


def people(size=4000):
    """One household is longer than a block, and the weights differ in dtype."""
    rng = np.random.default_rng(0)
    home = np.sort(np.append(rng.integers(0, 1000, size - 1500), np.full(1500, 400)))
    weights = {name: rng.integers(30, 50, size) for name in ["w", *REPLICATES]}
    return pd.DataFrame({"home": home, "eligible": True, **weights}).astype({"w2": float})


def shared(frame):
    designed = frame.survey.design("w", replicates=REPLICATES, method="bootstrap", scale=0.2)
    return designed.survey.weight_share("home", eligible="eligible", name="new")


@pytest.mark.parametrize("is_sorted", [True, False])
def test_every_shared_weight_is_the_households_mean(is_sorted):
    frame = people() if is_sorted else people().sample(frac=1, random_state=0)
    means = frame.groupby("home")[["w", *REPLICATES]].transform("mean")
    np.testing.assert_allclose(shared(frame).filter(regex="^new"), means, rtol=1e-12)


def test_a_missing_replicate_is_named():
    frame = people()
    frame.loc[3000, "w2"] = np.nan
    with pytest.raises(SurveyError, match="'w2'"):
        shared(frame)
