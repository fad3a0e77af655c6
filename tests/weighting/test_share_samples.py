"""Weight sharing with further samples."""

import itertools
import json

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from support import agrees, close, quietly, refused

ORIGINS = {"origin": "origin", "probability": "p"}
SCHEMES = {
    "equal_person": {},
    "equal_household": {"scheme": "equal_household", "origin": "origin"},
    "optimal": {"scheme": "optimal", **ORIGINS},
    "inverse_probability": {"scheme": "inverse_probability", **ORIGINS},
    "original_sample": {"scheme": "original_sample"},
    "own": {"shares": "alpha"},
}
THREE = {"top_up": ["b", "c"], "top_up_eligible": ["in_b", None], "panel_share": ["part", 0.3, 0.2]}
ENTRANTS = {"top_up": "b", "top_up_eligible": "in_b"}
_ = np.nan
# `origin`, `unit_b` and `unit_c` are each person's sampling unit in the three samples' frames.
PEOPLE = pd.DataFrame(
    {
        "home": [0, 0, 0, 0, 1, 1, 1, 2, 2, 3, 4],
        "origin": [0, 0, 1, _, 1, 2, _, 2, _, _, _],
        "unit_b": [0, _, 1, 1, 1, 2, _, _, _, 2, _],
        "unit_c": [0, 0, 0, 0, 1, 1, 1, 2, 2, 2, 1],
        "then": [0, 0, 1, _, 1, 0, _, 0, _, _, _],
        "now": [0, 0, 0, 0, 1, 1, 1, 1, 1, 0, 1],
        "alpha": [0.5, 0.2, 0.3, 0, 0.9, 0.1, 0, 1, 0, 0, 0],
        "y": [3.0, 8, 1, 5, 9, 2, 7, 4, 6, 11, 13],
    }
).assign(part=lambda d: 0.4 + 0.3 * d.now, p=2 / 3, who=range(11))
SUPPLEMENTED = PEOPLE.assign(unit_b=[_, _, _, 0, _, _, 1, _, 1, 2, 0])


def drawn_from(people, number, units):
    """The households that one sample reaches when it draws these two of its three units."""
    unit = people[["origin", "unit_b", "unit_c"][number]]
    rows = people.assign(
        old=people.origin.notna(),
        in_b=people.unit_b.notna(),
        w=1.5 * unit.isin(units),
        psu=unit.where(unit.isin(units)),
        sample=number,
        b=number == 1,
        c=number == 2,
    )
    if number:
        rows = rows.assign(origin=_, p=_, alpha=_)
    return rows[rows.home.isin(rows.home[rows.w > 0])]


def every_draw(people, n_samples):
    """All equally likely draws in one frame, each with strata and households of its own."""
    pairs = list(itertools.combinations(range(3), 2))
    reached = [[drawn_from(people, s, units) for units in pairs] for s in range(n_samples)]
    draws = [pd.concat(samples) for samples in itertools.product(*reached)]
    stacked = pd.concat(draws, keys=range(len(draws)), names=["draw", None]).reset_index(level=0)
    stratum = 3 * stacked.draw + stacked["sample"]
    return stacked.assign(
        h=stratum.where(stacked.w > 0), home=10 * stratum + stacked.home, units=3
    ).reset_index(drop=True)


@pytest.fixture(scope="module")
def three():
    return every_draw(PEOPLE, 3)


@pytest.fixture(scope="module")
def supplemented():
    return every_draw(SUPPLEMENTED, 2)


def declared(frame, **options):
    return frame.survey.design("w", strata="h", psu="psu", **options)


def share(frame, **options):
    with quietly():  # some households of these tiny samples get no weight
        return frame.survey.weight_share("home", eligible="old", **options)


def assert_unbiased(draws, options, expected_weights):
    shared, n_draws = share(declared(draws, fpc="units"), **options), draws.draw.nunique()
    close(shared.survey.weights.groupby(draws.who).sum() / n_draws, expected_weights)
    with quietly():
        totals = shared.survey.total("y", by="draw")
    close(totals.estimate.mean(), PEOPLE.y @ expected_weights)
    if options.get("scheme") != "inverse_probability":  # whose variance is approximate
        close((totals.se**2).mean(), totals.estimate.var(ddof=0))


def with_scheme(scheme, within):
    options = SCHEMES[scheme] | ({"within": ("then", "now")} if within else {})
    if within and scheme == "own":
        options["shares"] = "stayers_alpha"
    return options


def ready(draws, options):
    """Adds what depends on the scheme: origins of each draw's own, and their joint probability."""
    alpha = draws.alpha * (draws.then == draws.now)
    draws = draws.assign(stayers_alpha=alpha / alpha.groupby(draws.home).transform("sum"))
    if "probability" in options:
        options = options | {"joint": dict.fromkeys(itertools.combinations(range(3), 2), 1 / 3)}
    return draws, options


@pytest.mark.parametrize("within", [False, True])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_three_samples_give_unbiased_totals_and_variances(three, scheme, within):
    assert_unbiased(*ready(three, with_scheme(scheme, within) | THREE), np.ones(len(PEOPLE)))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_supplement_covers_households_of_entrants_and_needs_no_share(supplemented, scheme):
    draws, options = ready(supplemented, SCHEMES[scheme] | ENTRANTS)
    assert_unbiased(draws, options, np.ones(len(PEOPLE)))


def test_a_supplement_leaves_households_of_movers_uncovered_within_regions():
    people = SUPPLEMENTED.assign(unit_b=SUPPLEMENTED.unit_b.mask(PEOPLE.who == 8))
    draws, options = every_draw(people, 2), ENTRANTS | {"within": ("then", "now")}
    assert_unbiased(draws, options, 1.0 * (PEOPLE.home != 2))
    report = share(declared(draws), **options).survey.describe().reports["shared_weight"]
    close(report["share of population not covered"], 2 / 11)


def test_weights_worked_by_hand():
    """One household, as each of three samples sees it. Its members' parts are (.5, .3, .2) twice,
    (0, .6, .4) and (0, 0, 1), so that θ is (.25, .3, .45).
    """
    home = pd.DataFrame({"old": [1, 1, 0, 0], "in_b": [1, 1, 1, 0], "alpha": [0.8, 0.2, 0, 0]})
    frame = pd.concat([home] * 3, ignore_index=True).assign(
        home=np.repeat([0, 1, 2], 4), w=[10, 0, 0, 0, 0, 0, 30, 0, 20, 20, 20, 20], part=0.5
    )
    frame = frame.assign(b=frame.home == 1, c=frame.home == 2)
    for options, expected in [
        ({}, np.repeat([5 / 4, 18 / 4, 9], 4)),
        ({"shares": "alpha"}, np.repeat([0.25 * 8, 0.3 * 10, 0.45 * 20], 4)),
        ({"scheme": "original_sample"}, [5, 0, 0, 0, 0, 0, 18, 0, 4, 4, 8, 20]),
    ]:
        shared = frame.survey.weight_share("home", eligible="old", weight="w", **THREE, **options)
        close(shared.survey.weights, expected)


def test_all_ways_to_write_two_samples_shares_agree():
    draws = every_draw(PEOPLE, 2)
    overlap = draws.old & draws.in_b
    draws = declared(draws.assign(part=np.where(overlap, 0.7, _)).rename(columns={"y": 7}))
    by_row = np.where(overlap, np.where(draws.b, 0.3, 0.7), 1) * draws.w
    covered = (draws.old | draws.in_b).groupby(draws.home).transform("sum")
    expected = by_row.groupby(draws.home).transform("sum") / covered
    for panel_share in (0.7, "part", [7, 3], ("part", 0.3), np.array([0.7, 0.3])):
        shared = share(draws, top_up=["b"], top_up_eligible="in_b", panel_share=panel_share)
        close(shared.survey.weights, expected)


def test_two_samples_are_stored_as_earlier_releases_stored_them(supplemented):
    shared = share(declared(supplemented), **ENTRANTS, panel_share=0.7)
    record = json.loads(shared.attrs["survey"])["steps"][0]
    assert record["options"] == {
        "scheme": "equal_person",
        "joint": None,
        "panel_share": 0.7,
        "missing_is_zero": False,
    }
    assert (record["columns"]["top_up"], record["columns"]["top_up_eligible"]) == (["b"], ["in_b"])


def test_the_stored_step_knows_which_sample_has_which_population(three):
    design = declared(three[three.draw == 5])
    swapped = {
        "top_up": ["c", "b"],
        "top_up_eligible": [None, "in_b"],
        "panel_share": ["part", 0.2, 0.3],
    }
    agrees(share(design, **swapped).survey.total("y"), share(design, **THREE).survey.total("y"))


@pytest.mark.parametrize("scheme", ["equal_person", "optimal", "original_sample"])
def test_replicates_before_or_after_equal_taylor(three, scheme):
    design, options = declared(three[three.draw < 3]), with_scheme(scheme, within=True) | THREE
    expected = share(design, **options).survey.total("y")
    agrees(share(design.survey.jackknife(), **options).survey.total("y"), expected)
    agrees(share(design, **options).survey.jackknife().survey.total("y"), expected)


@pytest.fixture
def on_dask():
    with dask.config.set({"scheduler": "synchronous", "dataframe.shuffle.method": "tasks"}):
        yield


@pytest.mark.usefixtures("on_dask")
def test_dask_gives_what_pandas_gives(three):
    rows, options = three[three.draw == 5], with_scheme("optimal", within=True) | THREE
    spread = share(declared(dd.from_pandas(rows, npartitions=2)), **options)
    agrees(spread.survey.total("y"), share(declared(rows), **options).survey.total("y"))


def test_strata_are_judged_through_links(three):
    rows = three[three.draw == 5].assign(row=lambda d: range(len(d)))

    def linked(design):
        links = pd.DataFrame({"row": rows.row, "same": rows.row})
        targets = rows.drop(columns=["h", "psu", "w", "row"]).assign(same=rows.row, n=1)
        with quietly():
            return targets.survey.link_weights(
                design, links, source="row", target="same", total="n"
            )

    expected = share(declared(rows), **THREE).survey.total("y")
    agrees(share(linked(declared(rows)), **THREE).survey.total("y"), expected)
    mixed = rows.assign(h=rows.h.clip(upper=16), psu=rows.psu + 3 * rows.c)
    for design in (declared(mixed), linked(declared(mixed)), mixed.survey.design("w", strata="h")):
        with refused(r"sample 'b' and the sample 'c' .* \(h = 16\).* own strata"):
            share(design, **THREE)


def test_supplied_replicates_need_no_strata(three):
    made = declared(three[three.draw == 5]).survey.jackknife()
    names = list(made.columns.difference(three.columns))
    plain = pd.DataFrame({name: made[name].to_numpy() for name in made})
    supplied = plain.survey.design("w", replicates=names, method="other", scale=0.5)
    agrees(share(supplied, **THREE).survey.total("y"), share(made, **THREE).survey.total("y"))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"panel_share": None}, "needs panel_share=, because more than one sample"),
        ({}, {"panel_share": 0.5}, "1 share for 3 samples"),
        ({}, {"panel_share": [1, 0, 1]}, "panel_share=0 must be"),
        ({}, {"panel_share": [1, None, 1]}, "panel_share=None must be"),
        ({}, {"panel_share": [1, True, 1]}, "panel_share=True must be"),
        ({}, {"panel_share": [1, "prt", 1]}, "no column 'prt'"),
        ({}, {"top_up_eligible": "in_b"}, "2 samples, and top_up_eligible= 1 population"),
        ({}, {"top_up_eligible": ["in_b", "old"]}, "'old' is False for people of the top-up"),
        ({}, {"top_up": ["b", "b"]}, "listed twice"),
        ({}, {"top_up": None}, "top_up_eligible= needs top_up="),
        ({}, {"top_up": [], "top_up_eligible": None}, "panel_share= needs top_up="),
        ({"c": True}, {}, "'c' is True, as is an earlier column"),
        ({"part": _}, {}, "'part' is missing or not above 0"),
        ({"part": 1, "old": True}, ENTRANTS | {"panel_share": "part"}, r"outside \(0, 1\)"),
        ({"origin": _}, SCHEMES["equal_household"], "'origin' is missing"),
        ({"alpha": _}, SCHEMES["own"], "'alpha' is missing"),
    ],
)
def test_bad_input(three, columns, options, message):
    with refused(message):
        share(three[three.draw == 0].assign(**columns), weight="w", **THREE | options)
