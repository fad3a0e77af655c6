"""R's ids=~a + b and fpc=~N + M, typed as lists."""

import dask.dataframe as dd
import pytest

from pandas_survey import datasets
from support import close, refused, warned

SCHOOLS = datasets.schools("two_stage")


def test_two_stages_in_psu_are_warned_of_and_the_advice_gives_rs_answer():
    for frame in (SCHOOLS, dd.from_pandas(SCHOOLS, npartitions=2)):
        with warned("126 PSUs of 126 rows.*40 clusters.*psu='dnum', ssu='snum'"):
            frame.survey.design("pw", psu=["dnum", "snum"])
    design = SCHOOLS.survey.design("pw", psu="dnum", ssu="snum")
    close(design.survey.mean("api00").se, 30.71, 1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"psu": ["region", "dnum"]},
        {"psu": ["snum", "dnum"]},
        {"psu": ["region", "snum"], "strata": "region"},
        {"psu": ["region", "snum"], "strata": "stratum"},
        {"psu": ["dnum", "snum"], "ssu": "stype"},
    ],
)
def test_a_sound_composite_key_gets_no_warning(options):
    frame = SCHOOLS.assign(region=SCHOOLS.dnum % 2, stratum=SCHOOLS.dnum % 4)
    frame.survey.design("pw", **options)


@pytest.mark.parametrize("kind", [list, tuple])
def test_two_stages_in_fpc_are_sent_to_ssu_fpc(kind):
    with refused("fpc='fpc1', ssu_fpc='fpc2'"):
        SCHOOLS.survey.design(psu="dnum", ssu="snum", fpc=kind(["fpc1", "fpc2"]))


def test_a_list_of_names_is_not_taken_for_values():
    with refused("without brackets, as in 'pw'"):
        SCHOOLS.survey.design(["pw"])
    with refused("assign"):
        SCHOOLS.survey.design(SCHOOLS.pw.tolist())
