"""A second phase on unusual input, and where its standard errors would mislead."""

import numpy as np
import pandas as pd
import pytest

from designs_support import SAMPLE
from support import agrees, close, refused, warned

FIRST = SAMPLE.assign(w=1 / SAMPLE.p).survey.design("w", strata="h", psu="psu")


def second(first, **options):
    return first.survey.subsample("selected", by="case", **options)


def test_the_weight_may_be_a_calibration_variable():
    expected = second(FIRST.assign(copy=FIRST.w), calibrate=["copy", "g"])
    found = second(FIRST, calibrate=np.array(["w", "g"]))
    agrees(found.survey.total("y"), expected.survey.total("y"))
    weights = expected.survey.jackknife().survey.replicate_weights
    close(found.survey.jackknife().survey.replicate_weights, weights)
    close(second(FIRST.survey.jackknife(), calibrate=["w", "g"]).survey.replicate_weights, weights)


def test_the_classes_are_design_columns():
    with refused("design needs the column 'case'"):
        second(FIRST).drop(columns="case").survey.mean("y")
