"""Tables and plots say what each number is, and show none that was suppressed."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from pandas_survey import datasets, plotting, tables
from support import designed, random_sample, refused, warned


@pytest.fixture
def sample():
    frame = random_sample(0, strata=8)
    gaps = frame.c.mask(frame.index % 5 == 0)
    return designed(frame.assign(gaps=gaps, yes=frame.y > 5, count=frame.x.round(), none=None))


def drawn(plot, table, **options):
    return plot(table, ax=Figure().subplots(), **options)


def ticks(table):
    return [text.get_text() for text in drawn(plotting.estimates, table).get_yticklabels()]


def labels(table):
    return ["|".join(row[:-1]) for row in tables.estimates(table).to_frame().to_numpy()]


@pytest.mark.parametrize("ignore_index", [False, True])
@pytest.mark.parametrize(
    ("bys", "in_table", "in_plot"),
    [
        (["c", "g"], "a|,b|,|0,|1,|2", "c = a,c = b,g = 0,g = 1,g = 2"),
        (["c", None], "a,b,Overall", "a,b,Overall"),
        ([None, "g"], "Overall,0,1,2", "Overall,0,1,2"),
        (["gaps", "yes"], "a|,b|,Missing|,|False,|True", None),
        (["yes", "gaps"], "False|,True|,|a,|b,|Missing", None),
        (["gaps"], "a,b,Missing", "a,b,Missing"),
    ],
)
def test_stacked_tables_keep_their_keys(sample, bys, in_table, in_plot, ignore_index):
    parts = [sample.survey.mean("y", by=by, dropna=not by) for by in bys]
    stacked = pd.concat(parts, ignore_index=ignore_index)
    assert labels(stacked) == in_table.split(",")
    assert in_plot is None or ticks(stacked) == in_plot.split(",")


def test_stacked_verbs_and_names(sample):
    survey = sample.survey
    mixed = [survey.mean("y"), survey.proportion("c"), survey.quantile("x", 0.5)]
    assert labels(pd.concat(mixed)) == ["y||", "c|a|", "c|b|", "x||0.5"]
    first, second = (survey.mean("y", by="c", where=f"h {sign} 4") for sign in ("<", ">="))
    assert labels(pd.concat({2020: first, 2021: second})) == [
        "2020|a",
        "2020|b",
        "2021|a",
        "2021|b",
    ]
    named = pd.concat([first.assign(part="early"), second.assign(part="late")])
    assert labels(named) == ["a|early", "b|early", "a|late", "b|late"]
    legend = drawn(plotting.estimates, named).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["early", "late"]
    assert tables.estimates(named, across="part").to_frame().shape == (2, 3)
    assert labels(first.set_index("c")) == ticks(first.set_index("c")) == ["a", "b"]
    assert labels(first.assign(note=["x", "y"], margin=first.se * 2)) == ["a", "b"]
    with warned("same labels"):
        tables.estimates(pd.concat([first, second]))


@pytest.mark.parametrize(
    ("fit", "kind", "name"),
    [
        (lambda s: s.glm("yes ~ x", family="binomial"), "odds", "odds ratio"),
        (lambda s: s.glm("yes ~ x", family="binomial", link="log"), "rate", "risk ratio"),
        (lambda s: s.glm("yes ~ x", family="poisson"), "rate", "risk ratio"),
        (lambda s: s.glm("count ~ y", family="poisson"), "rate", "rate ratio"),
        (lambda s: s.glm("x ~ y", family="gamma", link="log"), "rate", "ratio of means"),
        (lambda s: s.mlogit("g ~ x"), "odds", "relative-risk ratio"),
        (lambda s: s.ologit("g ~ x"), "odds", "odds ratio"),
        (lambda s: s.cox("x ~ g", event="yes"), "hazard", "hazard ratio"),
    ],
)
def test_a_ratio_goes_by_its_name(sample, fit, kind, name):
    fit = fit(sample.survey)
    ratios, title = getattr(fit, f"{kind}_ratios")(), f"{name.capitalize()} (interval)"
    assert title in repr(tables.models({"fit": fit}, ratios=kind))
    assert title in tables.estimates(ratios).to_frame()
    for plot in (plotting.odds_ratios, plotting.estimates):
        assert drawn(plot, ratios).get_xlabel() == name


def test_a_fit_on_dask_names_its_ratios(sample):
    rows = pytest.importorskip("dask.dataframe").from_pandas(sample, npartitions=2)
    fit = rows.survey.glm("count ~ y", family="poisson")
    assert "Rate ratio" in repr(tables.models({"fit": fit}, ratios="rate"))


def test_pooled_ratios_keep_their_name(sample):
    pooled = sample.assign(other=sample.x + sample.g / 9).survey.pooled(
        lambda d: d.survey.glm("yes ~ z", family="binomial").odds_ratios(), {"z": ["x", "other"]}
    )
    assert drawn(plotting.odds_ratios, pooled).get_xlabel() == "odds ratio"


def test_ratios_of_two_kinds(sample):
    fits = {y: sample.survey.glm(f"{y} ~ g", family="poisson") for y in ("yes", "count")}
    text = repr(tables.models(fits, ratios="rate"))
    assert "yes: risk ratio" in text and "count: rate ratio" in text
    stacked = pd.concat({title: fit.rate_ratios() for title, fit in fits.items()})
    assert drawn(plotting.odds_ratios, stacked).get_xlabel() == "ratio"


@pytest.mark.parametrize(
    ("plot", "make"),
    [
        (plotting.estimates, lambda s: s.mean("y", by="g")),
        (plotting.estimates, lambda s: s.quantile("y", [0.15, 0.5, 0.85])),
        (plotting.lorenz, lambda s: s.lorenz("x", [0.3, 0.5, 0.7])),
        (plotting.survival, lambda s: s.kaplan_meier("x", event="yes", at=[1.5, 2, 2.5])),
        (plotting.odds_ratios, lambda s: s.glm("yes ~ x + g", family="binomial").odds_ratios()),
    ],
)
def test_no_plot_draws_what_was_suppressed(sample, plot, make):
    table = make(sample.survey)
    flagged = table.assign(flag=pd.array([None, "suppress", "present"], dtype="string"))
    ax = drawn(plot, flagged)
    marks = [line.get_xydata() for line in ax.lines] + [c.get_offsets() for c in ax.collections]
    marks += [path.vertices for c in ax.collections for path in c.get_paths()]
    numbers = np.concatenate([np.ravel(mark) for mark in marks])
    assert table.estimate[2] in numbers
    assert not np.isin(table.loc[1, ["estimate", "ci_low", "ci_high"]].tolist(), numbers).any()
    assert ax.get_title("right") == "1 estimate suppressed"
    kept = tables.estimates(flagged).tidy().iloc[1].dropna().index
    assert set(kept) <= {"g", "variable", "q", "at", "term", "dof", "n", "flag"}


@pytest.mark.parametrize("dtype", [object, float, "string", "category", "boolean"])
def test_an_empty_column_does_not_stop_table_1(sample, dtype):
    frame = sample.assign(none=sample.none.astype(dtype))
    with warned("'none' has no value"):
        table = frame.survey.summary_table(["none", "y"], by="c", test=True)
    cells, counts = table.to_frame().to_numpy().tolist(), table.to_frame().iloc[0, 1:].tolist()
    assert cells[1:3] == [["none, n (%)", *"––––"], ["Missing", *counts]]
    assert (
        cells[3] == frame.survey.summary_table("y", by="c", test=True).to_frame().iloc[1].tolist()
    )


def test_a_series_stands_for_a_mapping():
    schools = datasets.schools().survey.design("pw", strata="stype")
    codebook = pd.Series({"api00": "Score", "ell": None, "meals": "Meals"})
    table = schools.survey.summary_table(["api00", "ell"], labels=codebook)
    assert table.to_frame().Variable.tolist() == ["n", "Score, mean (SD)", "ell, mean (SD)"]
    fits = {"fit": schools.survey.glm("api00 ~ ell + meals")}
    assert tables.models(fits, labels=codebook).to_frame().Term[1:3].tolist() == ["ell", "Meals"]
    totals = datasets.schools("population")[["api99", "meals"]].sum()
    assert schools.survey.calibrate(totals).equals(schools.survey.calibrate(totals.to_dict()))
    with refused("has 'api00', 'ell', 'meals' twice"):
        schools.survey.summary_table("api00", labels=pd.concat([codebook, codebook]))
    with refused("labels= maps names"):
        schools.survey.summary_table("api00", labels=["Score"])


def test_a_stacked_overall_estimate_has_a_title_across(sample):
    stacked = pd.concat([sample.survey.mean("y", by=by) for by in (["g", "c"], "g")])
    assert list(tables.estimates(stacked, across="c").to_frame()) == ["g", "a", "b", "Overall"]


def test_stacked_models_of_one_term_keep_its_name(sample):
    fits = {"crude": "yes ~ x", "adjusted": "yes ~ x + g"}
    ratios = {k: sample.survey.glm(v, family="binomial").odds_ratios() for k, v in fits.items()}
    ax = drawn(plotting.odds_ratios, pd.concat(ratios).query("term == 'x'"))
    assert [text.get_text() for text in ax.get_yticklabels()] == ["x"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(fits)
