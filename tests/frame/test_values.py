"""A column means the same in every verb, whatever its dtype. The oracle is a float64 twin."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import pandas_survey
from pandas_survey import plotting, tables
from pandas_survey.frame.values import as_floats
from support import close, quietly, refused, warned

LEVELS = [0.1, 1.3, 1.85, 2.7]  # as float32, two lie above their decimals and two below
NARROW = {
    "float32": lambda column: column.astype("float32"),
    "Float32": lambda column: column.astype("Float32"),
    "arrow": lambda column: column.astype("float32").astype("float[pyarrow]"),
    "float16": lambda column: column.astype("float16"),
}
with_pd_col = pytest.mark.skipif(not hasattr(pd, "col"), reason="pandas 3 brought pd.col")


def people():
    rng, rows = np.random.default_rng(5), np.arange(360)
    frame = pd.DataFrame({"h": rows // 36, "psu": rows // 6, "home": rows // 3, "alt": rows % 3})
    frame = frame.assign(
        id=rows,
        w=rng.integers(8, 40, 120).repeat(3) / 4,
        r=rng.choice(LEVELS, 360),
        x=rng.normal(size=360),
        y=rng.gamma(4, size=360),
        age=rng.integers(60, 120, 360),
        k=rng.integers(1, 6, 360),
        g=rng.choice(["a", "b"], 360),
        a=rng.random(360) < 0.5,
        b=rng.random(360) < 0.5,
        ok=True,
    )
    return frame.assign(pick=frame.y == frame.groupby("home").y.transform("max"))


def designed(frame):
    return frame.survey.design("w", strata="h", psu="psu")


def numbers(table):
    return (table.tidy() if hasattr(type(table), "tidy") else table)[["estimate", "se"]]


def kept(frame, where):
    return frame.survey.count(where=where).n[0]


def test_the_kernel_gives_the_decimals_that_numpy_prints():
    rng, powers = np.random.default_rng(0), np.arange(256, dtype=np.uint32) << 23
    bits = [rng.integers(2**32, size=20_000, dtype=np.uint32), powers, powers[:-1] + 1, powers - 1]
    values = np.concatenate(bits).view(np.float32)
    values = np.append(values[~np.isnan(values)], np.float32([np.nan, -0.0, 2000000.25]))
    np.testing.assert_array_equal(as_floats(values), values.astype(str).astype(float))


TOTALS = dict(zip(LEVELS, [500, 520, 540, 560], strict=True))
ON_LEVELS = {
    "poverty": lambda d: d.survey.poverty("r", line=1.3),
    "cdf": lambda d: d.survey.cdf("r", LEVELS[:3]),
    "cdf at its own values": lambda d: d.survey.cdf("r", np.sort(np.array(d.r.unique()))[:3]),
    "cdf at their tolist": lambda d: d.survey.cdf("r", sorted(set(d.r.tolist()))[:3]),
    "quantile": lambda d: d.survey.quantile("r", [0.3, 0.6]),
    "mean": lambda d: d.survey.mean("r", by="g"),
    "query": lambda d: d.survey.mean("y", where="r <= 1.85 and r >= 1.3"),
    "query in": lambda d: d.survey.mean("y", where="r in [1.3, 0.1]"),
    "query sum": lambda d: d.survey.mean("y", where="r * 10 == 13"),
    "query on two": lambda d: d.assign(cut=1.3).survey.mean("y", where="r >= cut"),
    "callable": lambda d: d.survey.mean("y", where=lambda e: e.r.isin([1.3, 2.7])),
    "between": lambda d: d.survey.mean("y", where=lambda e: e.r.between(1.3, 1.85)),
    "its own maximum": lambda d: d.survey.mean("y", where=lambda e: e.r == d.r.max()),
    "its float": lambda d: d.survey.mean("y", where=lambda e: e.r == float(d.r.max())),
    "poststratify": lambda d: d.survey.poststratify("r", TOTALS).survey.mean("y"),
    "own totals": lambda d: d.survey.rake(
        {"r": dict(zip(np.float32(LEVELS).tolist(), TOTALS.values(), strict=True))}
    ).survey.mean("y"),
    "standardize": lambda d: d.survey.mean("y", standardize={"r": TOTALS}),
    "difference": lambda d: d.survey.mean("y", by="r", covariance=True).survey.difference(
        "r", base=1.3
    ),
    "contrast": lambda d: d.survey.mean("y", by="r", covariance=True).survey.contrast(
        {"gap": {1.3: 1, 2.7: -1}}
    ),
    "kaplan_meier": lambda d: d.survey.kaplan_meier("r", event="a", at=LEVELS[:3]),
    "cox": lambda d: d.survey.cox("r ~ x", event="a").survival_predictions(
        d.head(1), np.float32(LEVELS[:3]).tolist(), sample=d
    ),
    "formula": lambda d: d.survey.glm("y ~ I(r >= 1.3) + I(r > 1.85)"),
    "reference": lambda d: d.survey.glm("y ~ C(r, contr.treatment(1.3))"),
    "margins": lambda d: d.survey.glm("y ~ C(r)").margins(d, "r", at=[1.3, 2.7]),
    "margins of a slope": lambda d: d.survey.glm("y ~ I(r >= 1.3)").margins(
        d, "r", at=np.sort(np.array(d.r.unique()))
    ),
    "mlogit": lambda d: d.survey.mlogit("r ~ x", base=1.3),
    "apply": lambda d: d.survey.bootstrap(4, seed=0).survey.apply(
        lambda e, w: w[e.r <= 1.85].sum()
    ),
}


@pytest.mark.parametrize("dtype", NARROW)
@pytest.mark.parametrize("verb", ON_LEVELS)
def test_a_narrow_float_is_its_decimal(verb, dtype):
    wide = designed(people())
    with quietly():  # quantiles of four values are tied
        found = ON_LEVELS[verb](wide.assign(r=NARROW[dtype](wide.r)))
        close(numbers(found), numbers(ON_LEVELS[verb](wide)), 1e-13)


LABELLED = {
    "terms": lambda d: d.survey.glm("y ~ C(r)").params.index,
    "effects": lambda d: d.survey.glm("y ~ C(r)").marginal_effects(d, "r").variable,
    "margins": lambda d: d.survey.glm("y ~ C(r)").margins(d, "r"),
    "mlogit": lambda d: d.survey.mlogit("r ~ x"),
    "predicted": lambda d: d.survey.mlogit("r ~ x").predict(d).columns,
    "ologit": lambda d: d.survey.ologit("r ~ x").params.index,
    "ttest": lambda d: d.survey.ttest("y", by="r", where="r < 1.5"),
    "proportions": lambda d: d.survey.proportion(["r", "g"]).category.tolist(),
    "overall": lambda d: d.survey.mean("y", by="r", overall=True).r.tolist(),
    "chisq": lambda d: d.survey.chisq("r", expected=TOTALS),
    "table": lambda d: tables.estimates(d.survey.mean("y", by="r")),
    "summary by": lambda d: d.survey.summary_table(["y"], by="r"),
    "summary of": lambda d: d.survey.summary_table(["r"], categorical=["r"]),
    "plot": lambda d: [
        label.get_text()
        for label in plotting.estimates(d.survey.mean("y", by="r")).get_yticklabels()
    ],
    "legend": lambda d: [
        label.get_text() for label in plotting.histogram(d, "y", by="r").get_legend().get_texts()
    ],
}


@pytest.mark.parametrize("dtype", ["float32", "arrow"])
@pytest.mark.parametrize("verb", LABELLED)
def test_a_narrow_float_is_labelled_as_its_decimal(verb, dtype):
    wide = designed(people())
    assert str(LABELLED[verb](wide.assign(r=NARROW[dtype](wide.r)))) == str(LABELLED[verb](wide))


def test_keys_keep_their_dtype_and_so_merge_back():
    frame = designed(people().astype({"r": "float32"}))
    assert len(frame.merge(frame.survey.mean("y", by="r"), on="r")) == len(frame)


def test_a_widened_float32_and_its_decimal_are_one_group():
    frame = designed(people())
    mixed = frame.assign(r=frame.r.where(frame.a, frame.r.astype("float32").astype(float)))
    pd.testing.assert_frame_equal(mixed.survey.mean("y", by="r"), frame.survey.mean("y", by="r"))


def test_float32_replicates_that_equal_the_weight_give_no_variance():
    frame = people().assign(w=lambda d: d.y.astype("float32"))
    frame = frame.assign(
        w1=frame.w.mask(frame.h == 0, 0), w2=frame.w * (1 + (frame.h == 0)).astype("float32")
    )
    with quietly():
        design = frame.survey.design("w", replicates=["w1", "w2"], method="brr")
        found = design.survey.total("x", where="h > 0").se[0]
    assert not found > 0


QUERIES = {
    "age + age > 150": lambda d: d.age > 75,
    "k - age < -90": lambda d: d.age - d.k > 90,
    "age ** 2 > 9000": lambda d: d.age > 94,
    "`age` * 300 > 27000": lambda d: d.age > 90,
    "-age < -100": lambda d: d.age > 100,
    "age.add(age) > 150": lambda d: d.age > 75,
    "exp(age) > exp(100.5)": lambda d: d.age > 100,
    "a + b == 2": lambda d: d.a & d.b,
    "a - b > 0": lambda d: d.a & ~d.b,
    "(age > 90) + (k > 2) + a >= 2": lambda d: 1 * (d.age > 90) + (d.k > 2) + d.a >= 2,
    "a + b": lambda d: d.a | d.b,
    "(a + b) & (k > 2)": lambda d: (d.a | d.b) & (d.k > 2),
    "a * b": lambda d: d.a & d.b,
    "-a & b": lambda d: ~d.a & d.b,
}


@pytest.mark.parametrize(
    ("whole", "flag"), [("int8", bool), ("UInt8", "boolean"), ("int8[pyarrow]", "bool[pyarrow]")]
)
def test_a_query_computes_with_numbers(whole, flag):
    wide = designed(people())
    small = wide.astype({"age": whole, "k": whole, "a": flag, "b": flag})
    assert {q: kept(small, q) for q in QUERIES} == {q: f(wide).sum() for q, f in QUERIES.items()}
    assert kept(small, lambda d: d.age + d["age"] + (d.a + d.b) > 181) == kept(
        wide, 2 * wide.age + wide.a + wide.b > 181
    )
    replicated = small.survey.bootstrap(4, seed=0)
    total = replicated.survey.apply(lambda d, w: (w * (d.age * d.k)).sum())
    close(total.estimate[0], wide.w @ (wide.age * wide.k))


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(a + b)", lambda d: 1 * d.a + d.b),
        ("I(a - b)", lambda d: 1 * d.a - d.b),
        ("I(-a)", lambda d: -1 * d.a),
        ("I((g == 'a') + (k > 3))", lambda d: 1 * (d.g == "a") + (d.k > 3)),
        ("np.add(a, b)", lambda d: 1 * d.a + d.b),
        ("I(~a & b)", lambda d: 1 * (~d.a & d.b)),
        ("center(a + b)", lambda d: (1 * d.a + d.b) - (1 * d.a + d.b).mean()),
        ("I(age * age)", lambda d: d.age.astype(int) ** 2),
    ],
)
def test_a_formula_computes_with_numbers(term, column):
    frame = designed(people().astype({"age": "int8"}))
    expected = frame.assign(s=column).survey.glm("y ~ s")
    close(numbers(frame.survey.glm(f"y ~ {term}")), numbers(expected))


def graded(frame, order=("poor", "fair", "good", "best")):
    return frame.assign(grade=pd.qcut(frame.x + frame.y, len(order), labels=order))


def through_arrow(frame):
    file = io.BytesIO()
    frame.to_parquet(file)
    return pd.read_parquet(io.BytesIO(file.getvalue()), dtype_backend="pyarrow")


@pytest.mark.parametrize(
    "verb",
    [
        lambda d: d.survey.mean("y", by="grade"),
        lambda d: d.survey.proportion("grade"),
        lambda d: d.survey.mean("y", where="grade >= 'good'"),
        lambda d: d.survey.mean("y", where=lambda e: e.grade >= "good"),
        lambda d: d.survey.glm("y ~ C(grade, contr.poly)"),
        lambda d: d.survey.glm("y ~ I(grade > 'fair')"),
        lambda d: d.survey.ologit("grade ~ x"),
        lambda d: pd.DataFrame(
            {"estimate": [d.survey.ranktest("grade", by="g").statistic], "se": 0}
        ),
    ],
)
def test_an_ordered_arrow_dictionary_keeps_its_order(verb):
    frame = designed(graded(people()))
    close(numbers(verb(through_arrow(frame))), numbers(verb(frame)))


def test_arrow_chunks_with_different_dictionaries_keep_their_order():
    short = through_arrow(graded(people(), ("poor", "good", "best")))
    frame = designed(pd.concat([short[:100], through_arrow(graded(people()))[100:]]))
    assert frame.survey.mean("y", by="grade").grade.tolist() == ["poor", "fair", "good", "best"]


@pytest.mark.parametrize(
    "where",
    [
        lambda d: d.id.isin(d[["id", "home"]].drop_duplicates("home").id),
        lambda d: d.x > d.x[d.a + d.b].mean(),
        lambda d: d.x > d[-d.a].x.mean(),
        lambda d: d.k.diff() < 0,
        lambda d: (d[["age", "k"]] * 3).age > 300,
    ],
)
def test_a_callable_selects_and_computes_as_on_a_plain_wide_frame(where):
    frame = designed(people())
    assert kept(frame.astype({"k": "uint8", "age": "int8"}), where) == where(frame).sum()


def test_a_function_of_a_boolean_has_full_precision():
    frame = designed(people())
    expected = frame.assign(e=np.exp(frame.a.astype(float))).survey.glm("y ~ e")
    close(numbers(frame.survey.glm("y ~ np.exp(a)")), numbers(expected))


@with_pd_col
def test_pd_col_for_a_number_is_refused():
    with refused("must be a finite number"):
        designed(people()).survey.poverty("y", line=pd.col("r"))


@pytest.mark.parametrize("dtype", ["float64", "Int8"])
@pytest.mark.parametrize("query", ["(s > 2) + a >= 1", "(s > 2) - a < 0", "-(s > 2)"])
def test_a_count_of_conditions_on_a_column_with_gaps_warns(query, dtype):
    frame = designed(people().assign(s=lambda d: d.k.where(d.b).astype(dtype)))
    with warned("rows in which 's' is missing"):
        kept(frame, query)
    assert kept(frame, f"({query}) and s.notna()") == kept(frame[frame.b], query)
    assert kept(frame, "(s + k) - 1 > 4") == (frame.s + frame.k > 5).sum()


def test_an_unordered_arrow_dictionary_is_sorted_as_by_groupby():
    frame = designed(people().sort_values("g", ascending=False))
    encoded = pd.arrays.ArrowExtensionArray(pa.array(frame.g.tolist()).dictionary_encode())
    assert frame.assign(g=encoded).survey.mean("y", by="g").g.tolist() == ["a", "b"]


def test_where_follows_a_reversed_scale():
    frame = designed(people())
    scale = frame.assign(k=pd.Categorical(frame.k, [5, 4, 3, 2, 1], ordered=True))
    assert kept(scale, "k > 4") == kept(scale, lambda d: d.k > 4) == (frame.k < 4).sum()
    assert kept(scale, "k * 2 > 8") == (frame.k > 4).sum()
    assert kept(scale, "k > k.mean()") == (frame.k > frame.k.mean()).sum()
    close(numbers(scale.survey.glm("y ~ I(k > 4)")), numbers(frame.survey.glm("y ~ I(k < 4)")))
    margins = scale.survey.glm("y ~ I(k > 4)").margins(scale, "k", at=[3, 4])
    close(margins.estimate, frame.survey.mean("y", by=frame.k >= 4).estimate)
    with warned("compared by size"):
        assert kept(scale, "k > 4.5") == (frame.k > 4).sum()


def stacked(first, second):
    other = designed(second.iloc[:300].assign(w=lambda d: d.w + 1))
    return pandas_survey.stack({1: designed(first), 2: other}, by="wave", independent=True)


def test_stack_keeps_order_and_decimals():
    full, short = graded(people()), graded(people(), ("poor", "good", "best"))
    for second in (short, through_arrow(short), short.astype({"grade": str}), people()):
        both = stacked(full.astype({"r": "float32"}), second)
        assert both.grade.dtype == full.grade.dtype
        assert sorted(set(both.r)) == LEVELS
    assert stacked(short, full).grade.dtype == full.grade.dtype


def test_stack_warns_of_orders_that_disagree():
    with warned("'grade'.*loses its order"):
        stacked(graded(people()), graded(people(), ("best", "good", "fair", "poor")))


GAPPED = {
    "float": lambda d: d.k.where(d.a),
    "Int8": lambda d: d.k.where(d.a).astype("Int8"),
    "arrow": lambda d: d.k.where(d.a).astype("double[pyarrow]"),
    "category": lambda d: d.k.where(d.a).astype("category"),
}


@pytest.mark.parametrize("dtype", GAPPED)
def test_a_query_whose_rows_depend_on_the_dtype_warns(dtype):
    frame = designed(people()).assign(s=GAPPED[dtype])
    verb = "drops" if dtype in ("Int8", "arrow") else "keeps"
    for query in ("s != 1", "not s > 2", "~(s == 1) and x > x.mean()"):
        with warned(f"{verb} rows in which 's' is missing"):
            kept(frame, query)
    known = (frame.a & (frame.k != 1)).sum()
    assert kept(frame, "(s != 1) and s.notna()") == kept(frame, "s != 1 and a") == known
    assert kept(frame, "(s != 1) or s.isna()") == kept(frame, "s not in [1]")
    assert kept(frame, "s > 1 and k != 9") == known
    # These verbs leave the rows out in any case.
    assert frame.survey.mean("s", where="s != 1").n[0] == known
    assert frame.survey.count(by="s", where="s != 1").n.sum() == known
    assert frame.survey.glm("y ~ C(s)", where="s != 1").nobs == known
    expected = frame.survey.ttest("s", by="g", where="s > 1").pvalue
    assert frame.survey.ttest("s", by="g", where="s != 1").pvalue == expected
    assert frame.survey.ranktest("s", by="g", where="s != 1").pvalue > 0
    assert frame.survey.chisq("s", "g", where="s != 1").pvalue > 0


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_query_on_text_with_gaps_warns(dtype):
    frame = designed(people()).assign(s=lambda d: d.g.where(d.a).astype(dtype))
    with warned("'s' is missing"):
        kept(frame, "not s < 'b'" if dtype == "string" else "s.ne('a')")
    # A query reads this as `s not in ['a']`, which is the same in every dtype.
    assert kept(frame, "s != 'a'") == (~frame.a | (frame.g == "b")).sum()


def coded():
    """Whole homes that are out of scope hold what no verb can read."""
    frame = people().assign(ok=lambda d: d.home % 10 > 0)
    out = ~frame.ok
    return frame.assign(
        y=frame.y.astype(object).mask(out, "Refused"),
        x=frame.x.mask(out, np.inf),
        r=frame.r.mask(out, -9),
        died=(1 * frame.a).mask(out, 9),
        pick=(1 * frame.pick).mask(out, 9),
        said=frame.b.map({True: "Yes", False: "No"}).mask(out, "Refused").astype("category"),
        k=pd.Categorical(frame.k.mask(out, 9), ordered=True),
    )


TRIPS = {"case": "home", "alternatives": "alt"}
AREAS = pd.DataFrame({"h": range(10), "x": 0.0, "N": 500})
IN_A_DOMAIN = {
    "mean": lambda s, **k: s.mean(["y", "x", "said"], by="g", overall=True, **k),
    "total": lambda s, **k: s.total("y", **k),
    "ratio": lambda s, **k: s.ratio("x", "y", **k),
    "std": lambda s, **k: s.std("y", **k),
    "corr": lambda s, **k: s.corr(["x", "y"], **k),
    "median": lambda s, **k: s.median("y", **k),
    "cdf": lambda s, **k: s.cdf("y", [3, 4], **k),
    "poverty": lambda s, **k: s.poverty("y", line=3, **k),
    "theil": lambda s, **k: s.inequality(["y", "r"], measure="theil", **k),
    "lorenz": lambda s, **k: s.lorenz("y", [0.2, 0.4, 0.6], **k),
    "ttest": lambda s, **k: s.ttest("y", by="said", **k),
    "ranktest": lambda s, **k: s.ranktest("y", by="g", **k).pvalue,
    "chisq": lambda s, **k: s.chisq("said", "k", **k).pvalue,
    "summary": lambda s, **k: s.summary_table(["x", "y"], by="g", test=True, **k),
    "glm": lambda s, **k: s.glm("said ~ x + y + np.log(r)", family="binomial", **k),
    "offset": lambda s, **k: s.glm("died ~ 1", family="binomial", offset="x", **k),
    "gamma": lambda s, **k: s.glm("r ~ x", family="gamma", link="log", **k),
    "ologit": lambda s, **k: s.ologit("k ~ x", **k),
    "mlogit": lambda s, **k: s.mlogit("said ~ y", **k),
    "kaplan_meier": lambda s, **k: s.kaplan_meier("y", event="died", at=3, **k),
    "logrank": lambda s, **k: s.logrank("y", event="died", by="g", **k).pvalue,
    "cox": lambda s, **k: s.cox("y ~ x", event="died", **k),
    "asclogit": lambda s, **k: s.asclogit("pick ~ x", **TRIPS, **k),
    "clogit": lambda s, **k: s.clogit("pick ~ x", group="home", **k),
    "choice effects": lambda s, **k: s.asclogit("pick ~ x", **TRIPS, **k).marginal_effects("x"),
    "mixlogit": lambda s, **k: s.mixlogit(
        "pick ~ x", random={"x": "normal"}, n_draws=20, **TRIPS, **k
    ),
    "nested_error": lambda s, **k: (
        s.nested_error("y ~ x", area="h", population=AREAS, size="N", **k).estimates
    ),
    "margins": lambda s, **k: s.glm("y ~ x + g", **k).margins(s._frame, "g"),
    "effects": lambda s, **k: s.glm("y ~ x + g", **k).marginal_effects(s._frame, "x"),
    "ologit margins": lambda s, **k: s.ologit("k ~ x + g", **k).margins(s._frame, "g"),
    "lr_test": lambda s, **k: s.glm("y ~ x + g", **k).lr_test("g").pvalue,
    "survival": lambda s, **k: s.cox("y ~ x", event="died", **k).survival_predictions(
        people().head(1), 3, sample=s._frame
    ),
}


@pytest.mark.parametrize("verb", IN_A_DOMAIN)
def test_codes_that_where_leaves_out_are_not_refused(verb):
    frame = designed(coded())
    clean = frame[frame.ok].astype({"y": float})
    clean = clean.assign(**{n: clean[n].cat.remove_unused_categories() for n in ("said", "k")})
    with quietly():
        found = IN_A_DOMAIN[verb](frame.survey, where="ok")
        assert str(found) == str(IN_A_DOMAIN[verb](clean.survey))


def test_codes_that_matter_are_still_refused():
    frame = designed(coded())
    with refused("'Refused'"):
        frame.survey.mean("y", where="g == 'a'")
    with refused("'Refused'"):  # the median is that of all rows
        frame.survey.poverty("y", of_median=0.6, where="ok")


def test_a_weight_that_became_boolean_is_noticed():
    frame = people().survey.design("w")
    flags = [frame.notna(), frame[["w", "x"]] > 0, frame.notna().convert_dtypes()]
    for changed in (*flags, flags[0] * 1, flags[1].astype(int), flags[1].astype(float)):
        with warned("'w' has become True or False"):
            changed.survey.mean("x")
    close(frame.assign(x=frame.x.notna()).survey.total("x").estimate[0], frame.w.sum())
    assert people().survey.design("a").survey.count().estimate[0] == people().a.sum()


def test_weights_that_are_rightly_0_or_1_get_no_warning():
    frame = people().assign(w=lambda d: d.w.where(d.h > 0, 1)).survey.design("w", strata="h")
    close(frame[frame.h == 0].survey.count().estimate[0], 36)
    close(frame.assign(w=1).survey.count().estimate[0], 360)
    unweighted = people().assign(w=1).survey.design("w")
    close(unweighted.assign(w=1 * unweighted.a).survey.count().estimate[0], people().a.sum())


@pytest.mark.parametrize(
    "where",
    [
        "d.x > d.loc[{}].x.mean()",
        "d.x > d.loc[{}, 'x'].mean()",
        "d.x > d.x.loc[{}].mean()",
        "d.x.where({}) > 0",
        "d.x.mask({}) > 0",
        "d[['x']].where({}).x > 0",
        "np.where({}, d.x, 0) > 0",
        "np.logical_and({}, d.x > 0)",
    ],
)
@pytest.mark.parametrize(("written", "meant"), [("d.a + d.b", "d.a | d.b"), ("-d.a", "~d.a")])
def test_a_sum_or_negative_of_booleans_is_a_condition_where_one_is_needed(where, written, meant):
    frame = designed(people())
    result = frame.survey.mean("y", where=lambda d: eval(where.format(written)))
    mask = eval(where.format(meant), {"np": np, "d": frame})
    pd.testing.assert_frame_equal(result, frame.survey.mean("y", where=np.asarray(mask)))


@pytest.mark.parametrize("term", ["np.where(-a, x, 0)", "x.where(-a, 0)", "x.mask(a + a, 0)"])
def test_such_a_condition_chooses_the_branch_and_the_rows_of_a_term(term):
    frame = designed(people()).assign(x=lambda d: d.x.where(d.k > 1))
    fit = frame.survey.glm(f"y ~ {term}")
    expected = frame.assign(v=frame.x.mask(frame.a, 0)).survey.glm("y ~ v")
    close([*fit.params, *fit.bse], [*expected.params, *expected.bse])


@pytest.mark.parametrize(
    "code",
    [
        "keep = d.a + d.b; keep &= d.x > 0",
        "keep = d.a.copy(); keep += d.b",
        "keep = (d.a + d.b) * (d.x > 0)",
        "keep = -d.a; keep |= d.b; keep = keep == True",
        "keep = -d.a; keep[:50] = True",
        "keep = d.x > 0; keep[d.a + d.b] = False",
        "keep = d.x.clip(upper=d.x.shift().where(d.a)) > 0",
    ],
)
def test_a_where_function_of_several_steps_chooses_the_rows_that_pandas_does(code):
    def where(d):
        exec(code, names := {"d": d})
        return names["keep"]

    frame = designed(people())
    expected = frame.survey.mean("y", where=where(frame).to_numpy())
    pd.testing.assert_frame_equal(frame.survey.mean("y", where=where), expected)


def capped(values):
    values = values.copy()
    values[values > 1] = 1
    return values


def test_a_function_that_assigns_through_a_mask_changes_the_marked_rows():
    frame = designed(people())
    fit, expected = frame.survey.glm("y ~ capped(x)"), frame.survey.glm("y ~ np.minimum(x, 1)")
    close([*fit.params, *fit.bse], [*expected.params, *expected.bse])
    result = frame.survey.mean("y", where=lambda d: capped(d.x) < 1)
    pd.testing.assert_frame_equal(result, frame.survey.mean("y", where="x < 1"))


@pytest.mark.parametrize(
    "code",
    ["(a * x).fillna(0)", "(a + b).fillna(0)", "(~a).fillna(True)", "a.astype(float).fillna(2)"],
)
def test_a_gap_in_booleans_is_filled_after_arithmetic(code):
    frame = designed(people()).assign(a=lambda d: d.a.astype("boolean").where(d.k > 1))
    fit = frame.survey.glm(f"y ~ I({code})")
    made = eval(code, {"a": frame.a, "b": 1 * frame.b, "x": frame.x})
    expected = frame.assign(v=made).survey.glm("y ~ v")
    close([*fit.params, *fit.bse], [*expected.params, *expected.bse])


@with_pd_col
def test_pd_col():
    frame = designed(people().astype({"age": "int8"}))
    old = pd.col("age") + pd.col("age") > 180
    expected = frame.survey.mean("y", where="age > 90")
    pd.testing.assert_frame_equal(frame.survey.mean("y", where=old), expected)
    assert frame.survey.glm("y ~ x", where=old).nobs == expected.n[0]
    assert frame.survey.cox("y ~ x", event="a", where=old).nobs == expected.n[0]
    assert (
        frame.survey.ttest("y", by=old).pvalue == frame.survey.ttest("y", by=frame.age > 90).pvalue
    )
    pd.testing.assert_frame_equal(
        frame.survey.mean("y", by=[pd.col("g"), old]),
        frame.survey.mean("y", by=["g", frame.age > 90]),
    )
    means = frame.survey.mean("y", by="g", covariance=True)
    pd.testing.assert_frame_equal(
        means.survey.contrast({"ratio": pd.col("a") / pd.col("b")}),
        means.survey.contrast({"ratio": lambda e: e["a"] / e["b"]}),
    )
    with refused("'aeg' not found"):
        kept(frame, pd.col("aeg") > 3)
    with warned("'s' is missing"):
        kept(frame.assign(s=GAPPED["float"]), pd.col("s") != 1)
    with refused("Expected the name"):
        frame.survey.mean(pd.col("y") * 2)


class Mapped(pd.DataFrame):
    _metadata = ["crs"]  # noqa: RUF012

    @property
    def _constructor(self):
        return Mapped


def undeclared(frame):
    frame = frame.copy()
    frame.attrs = {}
    return frame


PREPARING = {
    "design": lambda d: d.survey.design("w"),
    "like": lambda d: d.survey.design(like=d),
    "bootstrap": lambda d: d.survey.bootstrap(4, seed=0).survey.trim(upper=9),
    "jackknife": lambda d: d.survey.jackknife(),
    "nonresponse": lambda d: d.survey.nonresponse("a", by="g"),
    "rake": lambda d: d.survey.rake({"g": {"a": 1000, "b": 1100}}),
    "subsample": lambda d: d.survey.subsample("a", by="g"),
    "weight_share": lambda d: d.survey.weight_share("home", eligible="ok"),
    "households": lambda d: d.survey.households("home"),
    "follow": lambda d: d[["id", "x"]].survey.follow(d, person="id"),
    "link_weights": lambda d: (
        d[["id"]]
        .assign(total=1)
        .rename(columns={"id": "to"})
        .survey.link_weights(
            d, pd.DataFrame({"id": d.id, "to": d.id}), source="id", target="to", total="total"
        )
    ),
    "stack": lambda d: pandas_survey.stack({1: d, 2: d}, by="wave"),
    "sample": lambda d: undeclared(d).survey.sample(40, strata="g", seed=0),
    "choices_to_long": lambda d: (
        undeclared(d)
        .assign(c=1 * d.a, p0=d.x, p1=d.y)
        .survey.choices_to_long("c", varying={"p": "p{}"})
    ),
    "smooth_variance": lambda d: d.survey.smooth_variance("x", sampling_variance="y"),
    "flag": lambda d: d.assign(estimate=0.5, se=0.1, n=50, dof=9).survey.flag(),
}


@pytest.mark.parametrize("verb", PREPARING)
def test_a_subclass_is_kept(verb):
    plain = designed(people())
    mapped = Mapped(plain)
    mapped.crs, mapped.attrs = "EPSG:4326", plain.attrs
    with quietly():
        found, expected = PREPARING[verb](mapped), PREPARING[verb](plain)
    assert (type(found), found.crs, found.attrs) == (Mapped, "EPSG:4326", expected.attrs)
    pd.testing.assert_frame_equal(pd.DataFrame(found), expected)
