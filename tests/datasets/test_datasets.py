import numpy as np
import pandas as pd
import pytest

from pandas_survey import datasets
from support import refused


def test_the_public_data_are_whole():
    samples = ["population", "stratified", "cluster", "two_stage"]
    frames = [datasets.nhanes(), datasets.travel_mode(), *map(datasets.schools, samples)]
    assert [len(frame) for frame in frames] == [8591, 840, 6194, 200, 183, 126]
    with refused("'cluster'"):
        datasets.schools("clusters")


@pytest.mark.parametrize(
    ("make", "draw", "weight", "column"),
    [
        (datasets.panel_population, datasets.sample_panel, "w0", "eligible"),
        (datasets.establishment_population, datasets.sample_establishments, "w", "wages"),
    ],
)
def test_simulators_are_seeded_and_their_weights_unbiased(make, draw, weight, column):
    population = make(seed=3)
    pd.testing.assert_frame_equal(draw(population, seed=1), draw(make(seed=3), seed=1))
    totals = [
        sample[weight] @ sample[column] for sample in (draw(population, seed=s) for s in range(60))
    ]
    assert abs(np.mean(totals) - population[column].sum()) < 3.5 * np.std(totals) / np.sqrt(60)


@pytest.mark.parametrize("strata", [4, 5])
def test_provinces_may_have_unequal_numbers_of_strata(strata):
    people = datasets.panel_population(strata=strata).query("eligible")
    stayed = (people["province"] == people["province0"]).groupby(people["province0"]).mean()
    assert people["stratum"].nunique() == strata and (stayed > 0.97).all()


def test_a_sample_must_leave_out_an_establishment_of_every_industry():
    population = datasets.establishment_population(establishments=601)
    for per_industry in (40, 41):
        with refused("industry 1, which has 40 establishments"):
            datasets.sample_establishments(population, per_industry=per_industry)
    assert np.isfinite(datasets.sample_establishments(population, per_industry=39).w).all()
