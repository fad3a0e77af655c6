"""Births under the original-sample scheme, and mothers who have no row."""

import itertools

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from support import close, quietly, refused, warned

_ = np.nan
BIRTHS = {"scheme": "original_sample", "person": "person", "mother": "mother"}
FAMILY = pd.DataFrame(
    {
        "home": [1, 1, 2, 2, 2],
        "person": [1, 2, 3, 4, 5],
        "mother": [_, 1, _, 9, 4],
        "old": [1, 0, 1, 0, 0],
        "w": [10.0, 0, 20, 0, 0],
    }
)


def with_births(frame, **options):
    return frame.survey.weight_share("home", eligible="old", weight="w", **BIRTHS, **options)


def test_a_birth_whose_mother_has_no_row_gets_nothing_and_is_counted():
    with warned("'mother' names a mother with no row for 1 birth"):
        shared = with_births(FAMILY)
    close(shared.survey.weights, [10, 10, 20, 0, 0])
    assert shared.survey.describe().reports["shared_weight"]["births whose mother has no row"] == 1
    close(with_births(FAMILY.replace({"mother": {9: 3}})).survey.weights, [10, 10, 20, 20, 20])
    with warned("no row for 1 birth"):
        close(with_births(FAMILY.assign(mother=[_, _, _, 9, _])).survey.weights, FAMILY.w)


def test_births_are_unbiased_unless_the_mother_has_left_the_population():
    """Each adult is drawn with probability 1/2. Child 4 lives apart from its mother, who has a
    row only when she is drawn. Child 5's mother has died.
    """
    people = pd.DataFrame(
        {"person": range(6), "home": [0, 1, 2, 0, 1, 1], "old": [1] * 3 + [0] * 3}
    )
    people["mother"], expected = [_, _, _, 0, 2, 9], np.zeros(6)
    for is_drawn in itertools.product([0, 1], repeat=2):
        rows = people.assign(w=[1.0, 2 * is_drawn[0], 2 * is_drawn[1], 0, 0, 0])
        rows = rows[(rows.person != 2) | (rows.w > 0)]
        with quietly():
            expected[rows.index] += with_births(rows).survey.weights / 4
    close(expected, [1, 1, 1, 1, 1, 0])


def test_a_birth_whom_a_further_sample_could_select_takes_no_mothers_weight():
    both = FAMILY.assign(mother=[_, 1, _, 3, 3], w=[10.0, 0, 20, 20, 0], b=FAMILY.home == 2)
    shared = with_births(
        both.assign(in_b=[1, 1, 1, 1, 0]), top_up="b", top_up_eligible="in_b", panel_share=0.7
    )
    close(shared.survey.weights, [7, 0, 6, 20, 6])


LONG = 2**53 + 1


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"mother": [_, 7, _, 8, 9]}, "names nobody in 'person': none of 7, 8, 9"),
        ({"mother": [None, "1", None, None, None]}, "with '1', which would match but for"),
        ({"person": ["01", "02", "03", "04", "05"]}, "with 1, 4, which would match but for"),
        ({"person": [1, 2, LONG, 4, 5], "mother": [_, 1, _, LONG, _]}, "but for the dtype"),
        ({"mother": [_, 1, _, 5, 4]}, "their own ancestor"),
    ],
)
def test_mothers_that_are_miscoded(columns, message):
    with refused(message):
        with_births(FAMILY.assign(**columns))


@pytest.fixture
def on_dask():
    with dask.config.set({"scheduler": "synchronous", "dataframe.shuffle.method": "tasks"}):
        yield


@pytest.mark.usefixtures("on_dask")
def test_dask_tells_an_absent_mother_from_one_in_another_partition():
    with warned("no row for 1 birth"):
        shared = with_births(dd.from_pandas(FAMILY, npartitions=2))
    close(shared.survey.weights.compute(), [10, 10, 20, 0, 0])
    apart = pd.DataFrame({"person": range(20), "home": range(20), "old": [1] + [0] * 19})
    with refused("lives in another household"):
        with_births(dd.from_pandas(apart.assign(w=apart.old, mother=0), npartitions=2))
