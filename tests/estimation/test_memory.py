"""Many quantiles take memory in proportion, and memory that runs out gives a SurveyError."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from support import agrees, close, designed, random_sample, refused


@pytest.mark.parametrize("variance", ["taylor", "replicates"])
def test_quantiles_in_blocks_are_those_asked_for_alone(variance):
    survey = designed(random_sample(0, strata=20)).survey.jackknife().survey
    levels = np.random.default_rng(0).uniform(0.2, 0.8, 150)
    options = {"by": "c", "variance": variance, "covariance": True}
    many, few = (survey.quantile(["y", "x"], q, **options) for q in (levels, levels[::49]))
    picked = many[many.q.isin(few.q)]
    agrees(picked, few)
    close(picked.survey.covariance(), few.survey.covariance(), atol=1e-14)


@pytest.mark.parametrize("verb", ["cdf", "lorenz"])
def test_other_curves_in_blocks(verb):
    curve = getattr(designed(random_sample(0, strata=20)).survey, verb)
    points = np.linspace(0.1, 0.9, 130) + (verb == "cdf")
    agrees(curve("x", points).iloc[::43], curve("x", points[::43]))


@pytest.mark.parametrize("verb", ["quantile", "cdf", "lorenz"])
def test_memory_is_linear_in_the_points(verb):
    survey, peaks = designed(random_sample(0, strata=40)).survey, []
    for count in (200, 200, 800):  # the first call compiles
        tracemalloc.start()
        getattr(survey, verb)("x", np.linspace(0.2, 0.8, count) + (verb == "cdf"))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 5 * peaks[1]


def test_memory_that_runs_out_is_not_one_replicates_failure(monkeypatch):
    def exhausted(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr("pandas_survey.regression.chisq.chisq", exhausted)
    with refused(r"summary_table\(\) ran out of memory"):
        designed(random_sample(0)).survey.summary_table("c", by="g", test=True)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_a_request_past_ulimit_is_refused():
    code = """if True:
        import resource, numpy as np, pandas as pd, pandas_survey
        rows = pd.DataFrame({"w": np.ones(100_000)}).survey.design("w")
        rows.survey.bootstrap(2)
        mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        resource.setrlimit(resource.RLIMIT_AS, (mapped + 300_000_000, hard))
        try:
            rows.survey.bootstrap(500)
        except pandas_survey.SurveyError as error:
            print(error)
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "ulimit leaves" in done.stdout, done.stderr
