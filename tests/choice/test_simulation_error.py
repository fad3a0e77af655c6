"""The warning that a mixed logit's draws decide its answer."""

import numpy as np
import pandas as pd
import pytest

from pandas_survey.choice.mixed import simulation_error
from support import close, warned


def fit(people, tasks, sd, *, weight=1.0, **options):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(people, tasks, 3, 2))
    utility = rng.gumbel((x * rng.normal(-1, sd, (people, 1, 1, 2))).sum(axis=3))
    index = pd.MultiIndex.from_product(map(range, utility.shape), names=["person", "task", "offer"])
    frame = index.to_frame(index=False).assign(
        a=x[..., 0].ravel(), b=x[..., 1].ravel(), y=(utility == utility.max(2)[..., None]).ravel()
    )
    design = frame.assign(w=weight * (1 + frame.person % 2)).survey.design("w")
    random = {"a": "normal", "b": "normal"}
    choices = {"case": ["person", "task"], "alternatives": "offer", "constant": False}
    return design.survey.mixlogit("y ~ a + b", random=random, panel="person", **choices, **options)


@pytest.mark.parametrize("options", [{}, {"weight": 1000.0}, {"correlated": True}])
def test_it_warns_of_few_draws_for_long_panels_and_more_draws_mend_that(options):
    with warned("depend on the 40 draws.*n_draws=500"):
        fit(60, 20, 1.2, n_draws=40, **options)
    first, second = (fit(60, 20, 1.2, n_draws=500, seed=seed, **options) for seed in (0, 1))
    assert (abs(first.params - second.params) / first.bse).max() < 0.7


def test_it_warns_of_a_bias_that_all_seeds_share():
    with warned("depend on the 10 draws.*n_draws=500"):
        fit(3000, 6, 1, n_draws=10)


def test_the_predicted_move_is_that_between_seeds(monkeypatch):
    predicted, moves = [], simulation_error.moves_on_fresh_draws

    def recorded(*arguments):
        predicted.append(moves(*arguments))
        return predicted[-1]

    monkeypatch.setattr(simulation_error, "moves_on_fresh_draws", recorded)
    monkeypatch.setattr(simulation_error, "_ENOUGH_DRAWS", 64)
    monkeypatch.setattr(simulation_error, "_PEOPLE_CHECKED", 100)
    params = np.array([fit(200, 5, 1, n_draws=64, seed=2 * seed).params for seed in range(40)])
    ratios = np.mean(np.square(predicted), axis=0) / (2 * params.var(axis=0, ddof=1))
    close(ratios.mean() ** 0.5, 1, 0.15)
