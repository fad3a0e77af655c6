import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import pandas_survey
from pandas_survey.kernels import glm, threads
from support import close, designed, random_sample, refused


def answers(_=None):
    """Large enough that every kernel is spread over threads."""
    frame = pd.concat([random_sample(0, strata=20)] * 120, ignore_index=True)
    frame = frame.assign(
        y=frame.y + np.sin(frame.index), case=frame.index // 3, alt=frame.index % 3
    )
    design = (
        designed(frame)
        .survey.jackknife()
        .survey.calibrate({"x": 2 * frame.w.sum()}, method="raking")
    )
    picked = frame.assign(pick=frame.y == frame.groupby("case").y.transform("max"))
    tables = [
        design.survey.mean("y", by="g"),
        design.survey.quantile("y", 0.5, by="g"),
        design.survey.glm("I(y > 5) ~ x", family="binomial").tidy(),
        picked.survey.asclogit("pick ~ x", case="case", alternatives="alt").tidy(),
    ]
    return pd.concat(tables)[["estimate", "se"]].to_numpy().tolist()


@pytest.fixture(autouse=True)
def default_threads():
    yield
    pandas_survey.set_threads(None)


def test_results_are_the_same_on_any_number_of_threads_and_from_several_at_once():
    pandas_survey.set_threads(1)
    expected = answers()
    pandas_survey.set_threads(5)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(answers, range(3))) == [expected] * 3


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
def test_kernels_run_after_a_fork():
    expected = answers()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(answers).get(timeout=120) == expected


def test_setting_the_number_of_threads(monkeypatch):
    monkeypatch.setenv("PANDAS_SURVEY_THREADS", "7")
    assert threads.thread_count() == 7
    pandas_survey.set_threads(3)
    assert threads.thread_count() == 3
    with refused("count=0"):
        pandas_survey.set_threads(0)


@pytest.mark.parametrize("eta", [-650, -30, -1.04, -1e-9, 0, 0.3466, 2, 36, 650])
@pytest.mark.parametrize("y", [0.0, 1.0])
def test_the_vectorised_logit_is_good_to_rounding(eta, y):
    one, score, information = np.ones(1), np.zeros(1), np.zeros((1, 1))
    model = glm.BINOMIAL, glm.LOGIT
    x = one[None], np.zeros((0, 1), np.int32), np.zeros((0, 1))
    value = glm.glm_terms(
        *x, 0, y * one, np.zeros(0), one, eta * one, model, False, score, information
    )
    sign = 2 * y - 1
    other = 1 / (1 + np.exp(sign * eta))
    expected = -np.logaddexp(0, -sign * eta), sign * other, other / (1 + np.exp(-sign * eta))
    close([value, score[0], information[0, 0]], expected, 2e-13)
