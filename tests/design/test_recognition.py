"""A design knows its rows. The suite turns warnings into errors, so a bare call must be quiet."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from pandas_survey import SurveyError, SurveyWarning, datasets
from pandas_survey.design.storage import require_design
from support import agrees, close, designed, random_sample, refused, seeds, warned

SAMPLE = random_sample(0, strata=12)
DESIGNS = {
    "clustered": designed,
    "stratified": lambda d: d.survey.design("w", strata="h"),
    "simple": lambda d: d.survey.design("w"),
    "equal weights": lambda d: d.assign(w=3.0).survey.design("w", strata="h"),
    "whole weights": lambda d: designed(d.assign(w=d.w.round().astype(int))),
    "fay": lambda d: designed(d, dof=12).survey.brr(fay=0.5),
    "raked jackknife": lambda d: (
        designed(d).survey.jackknife().survey.rake({"c": {"a": 9, "b": 8}})
    ),
    "supplied": lambda d: (
        designed(d)
        .survey.bootstrap(30, seed=0)
        .drop(columns=["h", "psu"])
        .survey.design("w", replicates=r"w_\d+", method="bootstrap")
    ),
}


@pytest.fixture(params=DESIGNS)
def design(request):
    return DESIGNS[request.param](SAMPLE)


def test_sorting_filtering_and_dtypes_go_unremarked(design):
    expected = design.survey.total("y", where="x > 2")
    floats = design.select_dtypes("float").columns
    for frame in (
        design.sample(frac=1, random_state=0),
        design.sort_values("y", ignore_index=True),
        design.astype(dict.fromkeys(floats, "float32")),
        design.convert_dtypes(dtype_backend="pyarrow"),
        design.set_index("g", drop=False),
        pd.concat([part.reset_index(drop=True) for _, part in design.groupby("c")]),
        design.astype({"h": str, "psu": str}) if "psu" in design else design,
    ):
        agrees(frame.survey.total("y", where="x > 2"), expected, 1e-5)
        agrees(frame.query("x > 2").survey.total("y"), expected, 1e-5)


@pytest.mark.parametrize(
    "repeat",
    [
        lambda d: pd.concat([d[d.x > 2.2], d[d.x > 2.6]]),
        lambda d: d.sample(frac=1, replace=True, random_state=0),
        lambda d: d.groupby("g").sample(frac=0.5, replace=True, random_state=0),
        lambda d: d.iloc[[*range(len(d) - 9), 0]],
    ],
)
def test_repeated_rows_are_noticed(design, repeat):
    with pytest.raises((SurveyWarning, SurveyError), match=r"more often|where the design declared"):
        repeat(design).survey.total("y")


@pytest.mark.parametrize("kind", ["clustered", "simple", "fay", "supplied"])
def test_repeats_are_noticed_with_new_labels_and_in_any_partition(kind):
    design = DESIGNS[kind](SAMPLE)
    twice = pd.concat([design[design.x > 2.2], design[design.x > 2.6]], ignore_index=True)
    melted = (
        design.query("g == 0").melt(design.columns.drop(["x", "y"])).rename(columns={"value": "y"})
    )
    for frame in (twice, melted, dd.from_pandas(twice, npartitions=3)):
        with warned("more often"):
            frame.survey.total("y")


@pytest.mark.parametrize("dtype", ["float64", "float32", "Float32"])
def test_sums_of_rows_are_refused_and_means_noticed(dtype):
    groups = designed(SAMPLE).astype({"w": dtype}).groupby(["h", "psu"], as_index=False)[["w", "y"]]
    with refused("groupby"):
        groups.sum().survey.mean("y")
    with warned("aggregates"):
        groups.mean().iloc[1:].survey.mean("y")


def test_another_samples_rows_are_noticed():
    design, other = designed(SAMPLE, fpc="size"), SAMPLE.assign(w=SAMPLE.x).iloc[::2]
    other.attrs = design.attrs
    with warned("another sample"):
        other.survey.total("y")
    with warned("'size' has changed"):
        design.assign(size=design["size"] + 5).survey.total("y")


@pytest.mark.parametrize(
    "edit",
    [
        lambda w: w / w.mean(),
        lambda w: w.clip(w.quantile(0.1, "lower"), w.quantile(0.9, "lower")),
        lambda w: w.round(),
        lambda w: w * 0 + 1,
    ],
)
def test_a_taylor_designs_weight_may_be_edited(edit):
    edited = designed(SAMPLE).assign(w=edit(SAMPLE.w), psu=SAMPLE.psu + 100)
    agrees(edited.survey.total("y"), designed(SAMPLE.assign(w=edit(SAMPLE.w))).survey.total("y"))


@pytest.mark.parametrize("kind", ["fay", "raked jackknife", "supplied"])
@pytest.mark.parametrize(
    "edit",
    [
        lambda w: w.clip(upper=w.quantile(0.97)),
        lambda w: w * 1.004,
        lambda w: w.mask(w.index % 30 == 7, 0),
        lambda w: w.to_numpy()[::-1],
    ],
)
def test_a_weight_changed_without_its_replicates_is_refused(kind, edit):
    design = DESIGNS[kind](SAMPLE)
    edited = design.assign(**{design.survey.weights.name: edit(design.survey.weights)})
    late = dd.from_pandas(edited, npartitions=3).query(f"index > {len(edited) // 3}")
    for frame in (edited, edited.query("c == 'a'"), late):
        with refused("its replicates together"):
            frame.survey.total("y")


def test_replicates_made_on_dask_are_tied_to_their_weight():
    made = designed(dd.from_pandas(SAMPLE, npartitions=2)).survey.jackknife()
    with refused("its replicates together"):
        made.assign(w=made.w.clip(upper=8.5)).survey.total("y")


def test_a_rounded_weight_is_only_warned_of():
    design = designed(SAMPLE.assign(w=SAMPLE.w * 50)).survey.jackknife()
    with warned("was rounded"):
        design.assign(w=design.w.round()).survey.mean("y")
    agrees(design.assign(w=design.w.round(4)).survey.mean("y"), design.survey.mean("y"), 1e-4)


def test_a_long_file_is_sampled_alike_in_any_order_and_in_parts():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"w": rng.uniform(1, 9, 40_000), "y": 1.0, "psu": np.arange(40_000) % 50})
    forms = frame, frame[::-1], dd.from_pandas(frame, npartitions=3)
    designs = [form.survey.design("w", psu="psu") for form in forms]
    tallies = [require_design(getattr(d, "_meta", d)).roster.tally for d in designs]
    assert 400 < len(tallies[0].keys) <= 1024 and len(designs[0].attrs["survey"]) < 15_000
    assert all(np.array_equal(tally.keys, tallies[0].keys) for tally in tallies)
    with warned("more often"):
        pd.concat([designs[0][:20_000], designs[0][:500]], ignore_index=True).survey.total("y")


@given(seeds)
def test_any_subset_in_any_order_is_recognised(seed):
    design = designed(random_sample(seed)).survey.jackknife()
    subset = design.sample(frac=0.6, random_state=seed)
    agrees(
        subset.survey.total("y"), design.survey.total("y", where=design.index.isin(subset.index))
    )


def test_groupby_apply_is_told_to_use_by():
    group = designed(SAMPLE).query("h == 0").drop(columns="h")
    with pytest.raises(SurveyError, match="by=") as refusal:
        group.survey.mean("y")
    assert "declare" not in str(refusal.value)


def test_masks_from_another_frame():
    design = designed(SAMPLE.assign(woman=SAMPLE.c == "a"))
    moved = design.sort_values("y", ignore_index=True)
    for frame, mask in [
        (design.iloc[3:].reset_index(drop=True), (design.x > 2) & design.woman),
        (design.iloc[3:].reset_index(drop=True).query("g > 0"), design.x > 2),
        (moved, design.woman),
        (moved, design.x > 2),
        (moved, design.g == 1),
    ]:
        with warned("made on another frame"):
            frame.survey.mean("y", where=mask)
    for mask in (design.woman, design.x > design.groupby("h").x.transform("median"), design.g > 0):
        expected = design[mask].query("y > 4").survey.mean("y")
        agrees(design.sort_values("x").query("y > 4").survey.mean("y", where=mask), expected)
    leading = design.query("h < 6")
    agrees(leading.survey.mean("y", where=design.x > 2), leading.survey.mean("y", where="x > 2"))
    assert design.survey.mean("y", where=~design.psu.duplicated()).n[0] == design.psu.nunique()


def test_margins_find_the_rows_of_the_fit():
    design = datasets.schools().survey.design("pw", strata="stype").assign(e=lambda d: d.ell[:150])
    for frame in (design, design.survey.bootstrap(10, seed=0)):
        fit = frame.survey.glm("enroll ~ stype + e", family="poisson", where="meals > 10")
        expected = fit.margins(frame, "stype")
        for same in (frame.sort_values("ell"), frame.query("meals > 10").reset_index(drop=True)):
            agrees(fit.margins(same, "stype"), expected)
        with refused("other rows"):
            fit.margins(frame.query("meals > 20"), "stype")
    with refused("other rows"):
        fit.margins(design.survey.bootstrap(10, seed=1), "stype")
    close(expected.n, [(design.e.notna() & (design.meals > 10)).sum()] * 3)


def test_a_weight_rescaled_and_then_filtered_is_recognised(nhanes):
    for design in (nhanes, datasets.nhanes().survey.design("WTMEC2YR")):
        halved = design.assign(WTMEC2YR=design.WTMEC2YR / 3).query("race == 2").dropna()
        agrees(halved.survey.mean("HI_CHOL"), design.survey.mean("HI_CHOL", where="race == 2"))


@pytest.mark.parametrize("how", ["first", "max"])
@pytest.mark.parametrize("as_index", [True, False])
def test_one_row_for_each_psu_is_noticed(how, as_index):
    with warned("one row for each PSU"):
        designed(SAMPLE).groupby(["h", "psu"], as_index=as_index).agg(how).survey.mean("y")


def test_copies_among_equal_weights_are_noticed_by_an_identifier(stratified):
    overlap = [stratified.query("api00 > 800"), stratified.query("api00 > 750")]
    drawn = stratified.sample(60, replace=True, random_state=0, ignore_index=True)
    for frame in (pd.concat(overlap, ignore_index=True), drawn):
        with warned("more often"):
            frame.survey.total("enroll")


@pytest.mark.parametrize(
    "edit", [lambda y: y.round(2), lambda y: y.round(), lambda y: y.clip(4, 7)]
)
def test_an_edit_that_makes_rows_alike_is_no_repeat(edit):
    design = SAMPLE[["y"]].survey.design()
    close(design.assign(y=edit(design.y)).survey.mean("y").estimate, edit(design.y).mean())
