"""Nonresponse under an fpc, and trimming after it, give on Dask what they give in pandas."""

import dask.dataframe as dd
import numpy as np
import pytest

from support import agrees, close, random_sample


@pytest.mark.filterwarnings("ignore:The rows of each 'home'")
@pytest.mark.filterwarnings("ignore:.*weight 0")  # homes in which nobody answered
@pytest.mark.parametrize("options", [{"by": "g"}, {"propensity": "x", "cluster": "home"}])
def test_the_response_variance_and_repeat_factors_are_those_of_pandas(options):
    frame = random_sample(0).assign(home=lambda d: d.index // 2, old=True)
    frame["answered"] = (np.random.default_rng(0).random(len(frame)) < 0.7)[frame.home]
    local = frame.survey.design("w", strata="h", psu="psu", fpc="size").survey.bootstrap(4, seed=1)
    frames = []
    for one in (local, dd.from_pandas(local, npartitions=2)):
        one = one.survey.nonresponse("answered", **options)
        if "by" in options:
            one = one.survey.weight_share("home", eligible="old")
        frames.append(one.survey.trim(upper=12))
    expected, found = frames[0], frames[1].persist()
    close(found.survey.replicate_weights.compute(), expected.survey.replicate_weights, atol=1e-9)
    agrees(*(one.survey.total("y", variance="taylor") for one in (found, expected)))
