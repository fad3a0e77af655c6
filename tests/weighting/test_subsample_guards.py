"""A second phase on unusual input, and where its standard errors would mislead."""

import numpy as np
import pandas as pd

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


def test_another_weight_does_not_lose_the_second_phase_silently():
    frame = second(FIRST)
    with warned("leave out the second"):
        frame.assign(other=frame.subsample_weight).survey.design("other", like=frame)
    agrees(frame.survey.design("w", like=frame).survey.mean("y"), FIRST.survey.mean("y"))
    again = second(frame.assign(other=frame.w).survey.design("other", like=FIRST))
    agrees(again.survey.mean("y"), frame.survey.mean("y"))


def test_a_second_phase_of_whole_clusters_is_noticed():
    with warned("each 'psu' were selected all together"):
        second(FIRST.assign(selected=FIRST.psu % 2 == 0))
    homes = SAMPLE.assign(home=np.arange(len(SAMPLE)) // 2)
    homes = homes.survey.design(psu="psu", ssu="home", fpc="everyone", ssu_fpc="everyone")
    with warned("each 'home' were selected all together"):
        second(homes.assign(selected=homes.home % 2 == 0))
    second(homes)
    second(SAMPLE.survey.design(psu="row"))


def test_replicates_warn_of_small_classes_that_they_split():
    frame = FIRST.assign(selected=FIRST.groupby("psu").cumcount() < 2, case=FIRST.psu)
    second(frame).survey.jackknife()
    with warned("as few as 2 selected rows"):
        second(frame.survey.design("w", psu="row")).survey.jackknife()


def test_two_subsamples_have_unrelated_signs():
    """With the same signs, rows sorted by y would make the two totals move together."""
    frame = pd.DataFrame({"y": np.linspace(-1, 1, 200), "case": 0, "f": 0.99})
    first = frame.survey.design(fpc="f").survey.sdr(200)
    totals = [
        frame.y @ second(first.assign(selected=frame.index % 4 == k)).survey.replicate_weights
        for k in (0, 1)
    ]
    assert abs(np.corrcoef(totals)[0, 1]) < 0.25
