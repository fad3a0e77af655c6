"""Unequal probabilities and second phases on Dask."""

import dask.dataframe as dd
import pytest

from designs_support import JOINT, JOINTS, SAMPLE, by_size
from support import agrees, refused

SHUFFLED = SAMPLE.sample(frac=1, random_state=1).reset_index(drop=True)


def spread(frame):
    return dd.from_pandas(frame, npartitions=3)


@pytest.mark.parametrize("joint", JOINTS.values(), ids=JOINTS)
def test_unequal_probabilities_give_the_results_of_pandas(joint):
    found, expected = (
        by_size(joint, frame, ssu="row", ssu_fpc="rows") for frame in (spread(SHUFFLED), SHUFFLED)
    )
    agrees(found.survey.mean("y", by="g"), expected.survey.mean("y", by="g"))
    agrees(*(frame.survey.bootstrap(8, seed=1).survey.total("y") for frame in (found, expected)))


def test_rows_as_units_give_the_results_of_pandas():
    frames = spread(SHUFFLED), SHUFFLED
    agrees(*(f.survey.design(strata="h", probability="p").survey.total("y") for f in frames))
    with refused("On Dask, joint= needs psu="):
        frames[0].survey.design(probability="p", joint=JOINT)


def test_a_second_phase_reaches_dask_only_on_replicates():
    frame = SAMPLE.survey.design(psu="psu").survey.subsample("selected", by="case")
    with refused("all rows in one process"):
        spread(frame).survey.mean("y")
    frame = frame.survey.jackknife()
    agrees(spread(frame).survey.mean("y"), frame.survey.mean("y"))


def test_a_dask_frame_is_named_where_pandas_is_needed():
    with refused("not a Dask one"):
        by_size(None).survey.glm("y ~ x").predict(spread(SAMPLE))
