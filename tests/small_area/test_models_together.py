"""What the unit-level, spatial, time and binomial models share, and mistakes in their input."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pandas_survey import SurveyError, SurveyWarning


def panel(areas=30, levels=6):
    rng, area = np.random.default_rng(2), np.repeat(np.arange(areas), 4)
    frame = pd.DataFrame({"area": area, "year": np.tile([1, 2, 3, 5], areas), "psi": 0.3, "n": 20})
    frame["x"], frame["region"] = rng.normal(size=len(area)), (area + frame["year"]) % levels
    passing = rng.normal(size=(areas, 4)).cumsum(axis=1).ravel() / 2 + rng.normal(size=len(area))
    frame["y"] = frame["x"] + 2 * np.sin(area / 2) + passing
    frame["p"] = rng.binomial(20, 0.2, len(area)) / 20
    frame.loc[[4, 11], "y"] = np.nan
    return frame.drop([7, 13])


def fitted(frame, formula="y ~ x", **options):
    return frame.survey.fay_herriot(formula, sampling_variance="psi", area="area", **options)


PANEL = panel()
MAP = PANEL.query("year == 3")
PAIRS = pd.DataFrame({"a": range(29), "b": range(1, 30)})
UNITS = PANEL.dropna()
MEANS = UNITS.groupby("area").agg(x=("x", "mean"), size=("x", "size")).reset_index()
MEANS["size"] += 3 * MEANS["area"]  # so area 0 is counted in full


def from_means(population=MEANS, sample=UNITS):
    return sample.survey.nested_error("y ~ x", area="area", population=population, size="size")


@pytest.mark.parametrize(
    ("frame", "options"), [(PANEL, {"time": "year", "method": "ml"}), (MAP, {"neighbours": PAIRS})]
)
def test_codes_equal_dummies(frame, options):
    dummies = {f"r{level}": 1.0 * (frame["region"] == level) for level in range(1, 6)}
    coded = fitted(frame, "y ~ C(region) + x", **options)
    expanded = fitted(frame.assign(**dummies), f"y ~ {' + '.join(dummies)} + x", **options)
    assert_allclose(
        coded.estimates[["estimate", "mse"]], expanded.estimates[["estimate", "mse"]], 1e-5
    )
    assert_allclose(coded.bse, expanded.bse, rtol=1e-5)


def test_the_time_model_builds_nothing_of_rows_by_levels(monkeypatch):
    from pandas_survey.small_area.correlated.model import CorrelatedModel, Maximum

    def at_one_point(model):
        return Maximum(model.at(np.array([1, 1, 0.3])), has_converged=True)

    monkeypatch.setattr(CorrelatedModel, "maximum", at_one_point)
    fitted(PANEL, "y ~ C(region)", time="year")
    frame = panel(5_000, 200)
    tracemalloc.start()
    fitted(frame, "y ~ C(region)", time="year")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(frame) * 200


def test_every_fit_has_rho_and_time_sigma2():
    plain, over_time = fitted(MAP), fitted(PANEL, time="year")
    assert (plain.rho, plain.time_sigma2) == (None, None)
    assert "areas and times" in str(over_time.summary())


def test_the_plots_draw_each_direct_estimate():
    figure = pytest.importorskip("matplotlib.figure")
    from pandas_survey import plotting

    binomial = MAP.survey.fay_herriot("p ~ x", effective_size="n", transform="logit")
    for fit in fitted(PANEL, time="year"), fitted(MAP, neighbours=PAIRS), binomial, from_means():
        for plot in plotting.shrinkage, plotting.residuals:
            points = plot(fit, ax=figure.Figure().subplots()).collections[-1].get_offsets()
            assert np.isfinite(points).all(axis=1).sum() == fit.estimates["direct"].count()


@pytest.mark.parametrize("codes", [[202011, 202012, 202101, 202103], [20203, 20204, 20211, 20213]])
def test_a_year_followed_by_a_period_warns(codes):
    frame = PANEL.assign(year=PANEL["year"].map(dict(zip([1, 2, 3, 5], codes, strict=True))))
    with pytest.warns(SurveyWarning) as caught:
        fitted(frame, time="year")
    assert "long gap" in str(caught[0].message)


def test_a_missing_or_enormous_time_is_refused():
    with pytest.raises(SurveyError, match="needs its time"):
        fitted(PANEL.assign(year=PANEL["year"].mask(PANEL.index == 0)), time="year")
    with pytest.raises(SurveyError, match="Number the periods"):
        fitted(PANEL.assign(year=PANEL["year"] * 1e20), time="year")


def test_benchmark_does_not_pair_sizes_with_the_wrong_areas():
    population = MEANS[::-1].reset_index(drop=True)
    fit, shares = from_means(population), population["size"] / population["size"].sum()
    for sizes in population["size"], shares.to_numpy():
        with pytest.raises(SurveyError, match="another order"):
            fit.benchmark(100, sizes=sizes)
    table = fit.benchmark(100, sizes=population.set_index("area")["size"], method="difference")
    assert_allclose(table["estimate"] @ MEANS["size"], 100)
    with pytest.raises(SurveyError, match="each area"):
        fit.benchmark(100, sizes=population.set_index("area")["size"].iloc[1:])


def test_benchmark_keeps_limits_for_an_area_counted_in_full():
    fit = from_means()
    assert fit.estimates["mse"][0] < 1e-20
    row = fit.benchmark(5, method="difference").iloc[0]
    assert_allclose((row["ci_high"] - row["ci_low"]) / row["se"], 2 * 1.959964, rtol=1e-6)
    assert_allclose((row["ci_high"] + row["ci_low"]) / 2, row["estimate"])


@pytest.mark.parametrize(("in_sample", "in_population"), [(100, 1), (1, 100)])
def test_a_covariate_in_other_units_warns(in_sample, in_population):
    sample = UNITS.assign(x=(UNITS["x"] + 3) * in_sample)
    with pytest.warns(SurveyWarning, match="'x' runs from"):
        from_means(MEANS.assign(x=(MEANS["x"] + 3) * in_population), sample)


def test_an_unseeded_fit_differs_from_the_next_but_repeats_itself():
    one, other = (
        UNITS.survey.nested_error("y ~ x", area="area", population=UNITS, n_replicates=3)
        for _ in range(2)
    )
    assert one.poverty(1).equals(one.poverty(1))
    assert not one.poverty(1).equals(other.poverty(1))
