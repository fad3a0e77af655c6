import pytest
from hypothesis import settings

from pandas_survey import datasets

settings.register_profile("quick", max_examples=15, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def nhanes():
    return datasets.nhanes().survey.design("WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")


@pytest.fixture
def stratified():
    return datasets.schools("stratified").survey.design("pw", strata="stype", fpc="fpc")


@pytest.fixture
def clustered():
    return datasets.schools("cluster").survey.design("pw", psu="dnum", fpc="fpc")


@pytest.fixture(scope="session")
def population():
    return datasets.panel_population()


@pytest.fixture
def wave(population):
    return datasets.sample_panel(population)


@pytest.fixture
def panel(wave):
    return wave.survey.design("w0", strata="stratum", psu="psu")
