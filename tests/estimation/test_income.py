"""Inequality, Lorenz curves and poverty: against R, by identities, and on bad input."""

import json
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pandas_survey
from pandas_survey import datasets
from support import agrees, close, designed, nudged, quietly, random_sample, refused, warned
from tests.weighting.test_linearisation import calibrated, cases, followed, shared

R = json.loads((Path(__file__).parents[1] / "reference" / "income.json").read_text())


@pytest.fixture(scope="module")
def people():
    frame = datasets.schools("population")
    row = np.arange(1, len(frame) + 1)
    frame = pd.DataFrame(
        {"w": 1 + frame.meals / 50, "y": frame.api00**3 / 1e6 + row / 1e4, "psu": row % 31}
    )
    return frame.survey.design("w", psu="psu")


def few(y, w=1.0):
    return pd.DataFrame({"y": y, "w": w}).survey.design("w").survey


@pytest.mark.parametrize("method", ["taylor", "replicates"])
def test_estimates_equal_conveys(people, method):
    survey, expected = (
        (people if method == "taylor" else people.survey.jackknife()).survey,
        R[method],
    )
    for measure in ("theil", "mld"):
        agrees(survey.inequality("y", measure=measure), expected[measure])
    for epsilon, atkinson in zip((0.5, None, 2), expected["atkinson"], strict=True):
        agrees(survey.inequality("y", measure="atkinson", epsilon=epsilon), atkinson)
    for alpha, index in enumerate(expected["fixed"]):
        agrees(survey.poverty("y", line=200, alpha=alpha), index)
    # convey's own definitions of these differ by terms of order 1/n.
    agrees(survey.inequality("y"), expected["gini"], 5e-3)
    agrees(survey.lorenz("y", [0.2, 0.7]), expected["lorenz"], 5e-3)
    close(survey.inequality("y", measure="s80s20").estimate, expected["s80s20"]["estimate"], 5e-3)


def test_relative_poverty_is_near_conveys_which_has_another_bandwidth(people):
    for alpha, expected in enumerate(R["relative"]):
        found = people.survey.poverty("y", of_median=0.6, alpha=alpha)
        close(found.estimate, expected["estimate"])
        close(found.se, expected["se"], 0.05)


def test_taylor_is_the_derivative_after_sharing_and_calibration_with_ties():
    def estimates(design):
        wave = calibrated(shared(followed(design)))
        survey = wave.assign(z=(wave.x**3).round() * np.where(wave.y > 8, np.nan, 1)).survey
        return pd.concat(
            [
                *(survey.inequality("z", measure=m, by="g") for m in ("gini", "theil", "s80s20")),
                survey.inequality("z", measure="mld"),
                survey.inequality("z", measure="atkinson", epsilon=1.5),
                survey.lorenz(["z", "x"], [0.71, 0.33], by="g", overall=True),
            ]
        )

    agrees(estimates(designed(cases())), estimates(nudged(cases())), 2e-6)


def test_gini_is_its_definition_with_ties_zeros_and_losses():
    frame = random_sample(1).assign(y=lambda d: d.y.round() - 3)
    for (_, rows), found in zip(
        frame.groupby("g"), designed(frame).survey.inequality("y", by="g").estimate, strict=True
    ):
        y, w = rows.y.to_numpy(), rows.w.to_numpy()
        close(found, w @ np.abs(y[:, None] - y) @ w / (2 * w.sum() * (w @ y)))


def test_small_cases_by_hand():
    survey = few([6, 2, -1, 2, 2], [2, 1, 2, 4, 1])  # the total income is 22
    curve = survey.lorenz("y", [1, 0.5, 0, 0.1])
    close(curve.estimate, np.array([22, 4, 0, -1]) / 22)
    assert curve.q.tolist() == [1, 0.5, 0, 0.1]
    assert (curve.se == 0).tolist() == [True, False, True, False]
    close(survey.poverty("y", line=2, alpha=1).estimate, 0.2 * 1.5)
    close(few([1, 1, 1, 3, 3, 3, 9]).inequality("y", measure="s80s20").estimate, 10.2 / 1.4)
    close(few([0, 0, 0, 8]).inequality("y", measure="theil").estimate, np.log(4))
    close(few([0, 0, 0, 8]).inequality("y", measure="atkinson", epsilon=0.5).estimate, 0.75)
    close(few([10, 55, 100, 120, 130]).poverty("y", of_median=0.55).estimate, 0.2)


@pytest.mark.parametrize("alpha", [0, 2])
def test_a_domain_carries_the_error_of_the_whole_populations_line(alpha):
    frame = calibrated(shared(followed(designed(cases()))))
    y, w, inside = frame.y, frame.survey.weights, frame.g == 1
    low, median, high = frame.survey.quantile("y", [0.25, 0.5, 0.75]).estimate
    line, p = 0.8 * median, w / w.sum()
    spread = min(np.sqrt(p @ (y - p @ y) ** 2), (high - low) / 1.34)
    kernel = stats.norm(scale=0.9 * spread * (p @ p) ** 0.2).pdf

    def index(z):
        return np.average((y < z) * (1 - y / z) ** alpha, weights=w * inside)

    slope = (index(line + 1e-6) - index(line - 1e-6)) / 2e-6
    slope = slope or np.average(kernel(y - line), weights=w * inside)
    own = inside * ((y < line) * (1 - y / line) ** alpha - index(line)) / (w @ inside)
    of_line = 0.8 * (p @ (y <= median) - (y <= median)) / (w @ kernel(y - median))
    found = frame.survey.poverty("y", of_median=0.8, alpha=alpha, where="g == 1")
    close(found.estimate, index(line))
    close(found.se, frame.assign(u=own + slope * of_line).survey.total("u").se, 1e-7)
    assert found.n.item() == (inside & (w != 0)).sum()


def test_replicates_move_the_line(people):
    def rate(rows, weights):
        ordered = rows.y.sort_values()
        median = ordered[weights[ordered.index].cumsum() >= weights.sum() / 2].iloc[0]
        return np.average(rows.y < 0.8 * median, weights=weights * (rows.g == 1))

    frame = designed(random_sample(2)).survey.bootstrap(8, seed=1)
    agrees(frame.survey.poverty("y", of_median=0.8, where="g == 1"), frame.survey.apply(rate))
    options = {"of_median": 0.6, "by": (people.w > 2).rename("heavy"), "overall": True}
    taylor = people.survey.poverty("y", **options)
    agrees(people.survey.jackknife().survey.poverty("y", **options), taylor, 5e-3)


def test_stacked_waves_get_their_own_lines_from_a_column_each():
    first = designed(cases())
    waves = {1: first, 2: shared(followed(first))}
    both = pandas_survey.stack(waves)
    both = both.assign(y1=both.y.where(both.wave == 1), y2=both.y.where(both.wave == 2))
    apart = pd.concat([wave.survey.poverty("y", of_median=0.8) for wave in waves.values()])
    agrees(both.survey.poverty(["y1", "y2"], of_median=0.8), apart)
    with warned("one median of 'y' over all of 'wave'"):
        both.survey.poverty("y", of_median=0.8, by="wave")


def test_a_filtered_frame_is_told_that_it_lost_the_population():
    frame = designed(cases().assign(w=lambda d: d.w * (d.person % 9 != 0)))
    with warned("filtered to .* where="):
        frame.query("g == 1").survey.poverty("y", of_median=0.6)
    with quietly():
        later = followed(frame.query("g != 1"))
    with warned("earlier wave was filtered"):
        later.survey.poverty("y", of_median=0.6)
    agrees(*(f.survey.poverty("y", of_median=0.6) for f in (frame.query("w > 0"), frame)))
    agrees(
        frame.query("g == 1").survey.poverty("y", line=4),
        frame.survey.poverty("y", line=4, where="g == 1"),
    )


def test_incomes_that_a_measure_cannot_take():
    survey = few([0, 2, 5, -1, -9], [1, 1, 1, 1, 0])
    with refused(r"'y' is 0 or negative in 2 rows \(index 0, 3\).*where='y > 0'"):
        survey.inequality("y", measure="atkinson")
    with refused(r"'y' is negative in 1 row .*where='y >= 0'"):
        survey.inequality("y", measure="theil")
    positive = few([2, 5]).inequality("y", measure="mld").estimate
    close(survey.inequality("y", measure="mld", where="y > 0").estimate, positive)
    close(few([2, 5, 0], [1, 1, 0]).inequality("y", measure="mld").estimate, positive)
    with warned("poorest fifth"):
        assert survey.inequality("y", measure="s80s20").estimate.isna().all()
    with warned("total income"):
        assert few([-5, 1, 2]).inequality("y").estimate.isna().all()
    with refused("median of 'y' is 0"):
        survey.poverty("y", of_median=0.6)
    with warned("33% of the population have exactly the median"):
        few([1, 2, 3] * 30).poverty("y", of_median=0.6)


def test_a_domain_with_no_incomes_leaves_the_others_alone():
    frame = designed(random_sample(3).assign(x=lambda d: d.x.where(d.g != 1)))
    with warned("There is no estimate"):
        table = frame.survey.inequality("x", by="g")
    agrees(table.dropna(), frame.survey.inequality("x", by="g", where="g != 1"))


@pytest.mark.parametrize(
    ("verb", "options", "message"),
    [
        ("inequality", {"measure": "palma"}, "measure"),
        ("inequality", {"epsilon": 2}, "belongs to measure='atkinson'"),
        ("inequality", {"measure": "atkinson", "epsilon": 0}, "above 0"),
        ("lorenz", {"q": 40}, "from 0 to 1"),
        ("poverty", {}, "Give one poverty line"),
        ("poverty", {"line": 1, "of_median": 0.6}, "Give one poverty line"),
        ("poverty", {"line": 0}, "above 0"),
        ("poverty", {"line": "w"}, "divide the income"),
        ("poverty", {"of_median": 60}, "of_median=0.6"),
        ("poverty", {"line": 1, "alpha": 0.05}, "conf_level"),
    ],
)
def test_bad_options_are_refused(verb, options, message):
    with refused(message):
        getattr(few([1, 2, 3]), verb)("y", **options)


def test_a_fixed_line_runs_on_dask():
    frame = random_sample(4)
    lazy = designed(dd.from_pandas(frame, npartitions=2)).survey
    agrees(lazy.poverty("y", line=4, alpha=1), designed(frame).survey.poverty("y", line=4, alpha=1))


def test_the_interval_of_a_rate_of_0_covers_the_error_of_the_line(stratified):
    row = stratified.survey.poverty("enroll", of_median=0.6, where="270 < enroll < 500").iloc[0]
    assert row.estimate == 0 and row.se > 0 and row.ci_high > 1.96 * row.se
