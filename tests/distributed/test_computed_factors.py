"""A factor that a formula computes has the same levels in every partition."""

import dask.dataframe as dd
import numpy as np
import pytest

from support import agrees, close, designed, random_sample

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


@pytest.mark.filterwarnings("ignore:The interval for .* is likely too short")
@pytest.mark.parametrize(
    "term",
    [
        "pd.cut(age, range(0, 100, 10), right=False)",
        "C(pd.cut(age, range(0, 100, 10), right=False, labels=list('zyxwvutsr')), Treatment('x'))",
        "C(age // 10, Treatment(2))",
    ],
)
def test_an_empty_bin_is_no_level_and_a_partition_may_lack_the_base(term):
    frame = random_sample(0, strata=12)
    frame["age"] = np.linspace(20, 79, len(frame)).astype(int)
    local = designed(frame)
    expected = local.assign(decade=local.age // 10).survey.glm("y ~ C(decade)")
    for data in (local, dd.from_pandas(local, npartitions=2)):
        fit = data.survey.glm(f"y ~ {term}")
        close([*fit.params, *fit.bse], [*expected.params, *expected.bse])
