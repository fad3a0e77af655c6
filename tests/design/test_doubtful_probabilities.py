"""Probabilities that are probably not what the user meant."""

import numpy as np
import pandas as pd

from designs_support import JOINT, SAMPLE, by_size
from support import agrees, refused, warned


def test_a_matrix_of_independent_draws_is_noticed():
    p = np.array([0.2, 0.5, 0.7])
    matrix = pd.DataFrame(np.outer(p, p) + np.diag(p * (1 - p)))
    with warned("no variance.*joint='independent'"):
        pd.DataFrame({"p": p}).survey.design(probability="p", joint=matrix)


def test_a_rounded_matrix_is_called_so():
    with refused("seem to be rounded"):
        by_size(JOINT.round(4), SAMPLE.round({"p": 4}))
    digits = "{:.7g}".format
    printed = by_size(
        JOINT.map(digits).astype(float), SAMPLE.assign(p=SAMPLE.p.map(digits).astype(float))
    )
    agrees(printed.survey.total("y"), by_size(JOINT).survey.total("y"), 1e-5)


def test_a_matrix_needs_the_probability_of_a_psu_without_weight():
    frame = SAMPLE.assign(w=1.0 * (SAMPLE.psu != 5), p=SAMPLE.p.where(SAMPLE.psu != 5))
    with refused("5.* have no probability"):
        by_size(JOINT, frame, weight="w")


def test_the_probability_is_not_the_weight():
    with refused("both the weight and probability="):
        by_size(None, weight="p")
