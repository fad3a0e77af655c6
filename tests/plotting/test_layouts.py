import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from pandas_survey import plotting
from support import close, refused


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def table_of(**labels):
    table = pd.DataFrame(labels)
    estimate = np.arange(1.0, len(table) + 1)
    return table.assign(estimate=estimate, ci_low=estimate - 0.5, ci_high=estimate + 0.5)


def texts(items):
    return [item.get_text() for item in items]


def test_a_second_key_is_coloured_and_dodged_and_stays_text():
    table = table_of(race=[1, 1, 2], sex=["_f", "$^{m$", "$^{m$"])
    ax = plotting.estimates(table)
    ax.figure.canvas.draw()
    assert texts(ax.get_yticklabels()) == ["1", "2"]
    assert texts(ax.get_legend().get_texts()) == ["_f", r"\$^{m\$"]
    close(ax.collections[1].get_offsets(), [[1, -0.175]])
    close(ax.collections[3].get_offsets(), [[2, 0.175], [3, 1.175]])
    assert len(plotting.estimates(table, color=False).get_yticks()) == 3


def test_a_line_follows_the_order_and_breaks_at_a_gap():
    age = pd.Categorical(["old", "young", "mid", "young", "old"], ["young", "mid", "old"], True)
    ax = plotting.estimates(table_of(age=age, sex=list("fffmm")))
    assert texts(ax.get_xticklabels()) == ["young", "mid", "old"]
    np.testing.assert_array_equal(
        [line.get_ydata() for line in ax.lines], [[2, 3, 1], [4, np.nan, 5]]
    )


def test_intervals_as_text_are_ordered_by_their_numbers():
    ax = plotting.estimates(table_of(age=["(0,5]", "(19,Inf]", "(5,19]"]))
    close(ax.lines[0].get_ydata(), [1, 3, 2])


def test_years_keep_their_distances_and_the_overall_row_is_off_the_line():
    table = table_of(year=pd.Categorical([2010, 2000, 2002, "Overall"]))
    close(
        plotting.estimates(table, along="year").lines[0].get_xydata(),
        [[2000, 2], [2002, 3], [2010, 1]],
    )


def test_a_histogram_has_the_areas_of_the_estimated_shares(stratified):
    edges = [0, 400.5, 1000.5]
    ax = plotting.histogram(stratified, "enroll", bins=edges, by="awards", where="meals > 9")
    below = stratified.survey.cdf("enroll", edges, by="awards", where="meals > 9").estimate
    areas = [patch.get_data().values * np.diff(edges) for patch in ax.patches[::2]]
    close(areas, np.diff(below.to_numpy().reshape(2, 3)))
    assert "beyond the bins" in ax.get_title()


def test_a_lorenz_curve_runs_from_corner_to_corner(stratified):
    table = stratified.survey.lorenz("enroll", [0.7, 0.3], by="awards")
    last = table.query("awards == 'Yes'").sort_values("q")[["q", "estimate"]].to_numpy()
    close(plotting.lorenz(table).lines[1].get_xydata(), [[0, 0], *last, [1, 1]])


def test_odds_ratios_are_on_a_log_axis(stratified):
    fit = stratified.survey.glm("awards ~ stype", family="binomial")
    ax = plotting.odds_ratios(fit)
    close(ax.collections[1].get_offsets()[:, 0], np.exp(fit.params[1:]))
    assert ax.get_xscale() == "log"
    with refused("not tidy"):
        plotting.odds_ratios(fit.tidy())


def test_bad_input(stratified):
    with refused("not a column before"):
        plotting.estimates(table_of(a=[1, 2]), color="b")
    with refused("same labels"):
        plotting.estimates(table_of(a=[1, 1]), along="a")
    with refused("11 groups"):
        plotting.estimates(table_of(a=range(11)), color="a")
    for bins in ([3, 1], 10**9, "auto"):
        with refused("bins= takes"):
            plotting.histogram(stratified, "enroll", bins=bins)
    with refused("no value with a weight"):
        plotting.histogram(stratified.assign(y=np.nan), "y")
    with refused("above 1"):
        plotting.lorenz(table_of(q=[0.2, 0.4]))
