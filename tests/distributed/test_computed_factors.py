"""A factor that a formula computes has the same levels in every partition."""

import dask.dataframe as dd
import numpy as np
import pytest

from support import agrees, designed, random_sample

TERMS = [
    "C(age // 10)",
    "C(age // 10, levels=[7, 6, 5, 4, 3, 2]):x",
    "np.char.add('a', np.asarray(age // 10).astype(str))",
    "pd.Categorical(age // 10)",
]


@pytest.mark.filterwarnings("ignore:The interval for .* is likely too short")
@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("is_sorted", [False, True], ids=["other order", "other levels"])
def test_a_model_equals_that_of_pandas(term, is_sorted):
    frame = random_sample(0, strata=12)
    frame["age"] = np.random.default_rng(0).integers(20, 80, len(frame))
    local = designed(frame.sort_values("age", ignore_index=True) if is_sorted else frame)
    spread = dd.from_pandas(local, npartitions=3)
    agrees(spread.survey.glm(f"y ~ {term}"), local.survey.glm(f"y ~ {term}"))
