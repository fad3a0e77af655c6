import itertools

import numpy as np
import pandas as pd
import pytest

from support import agrees, close, quietly, refused

PARENTS = pd.DataFrame({"parent": list("abcde"), "w": 2.5})
LINKS = pd.DataFrame(
    {"parent": list("aabccd"), "child": [1, 2, 1, 3, 2, 4], "days": [1, 2, 3, 4, 5, 6]}
)
CHILDREN = pd.DataFrame(
    {
        "child": [4, 3, 2, 1],
        "links": [1, 1, 2, 2],
        "all_days": [6, 4, 7, 4],
        "home": [1, 1, 2, 3],
        "y": [5, 1, 7, 2],
    }
)
IDS = {"source": "parent", "target": "child"}


@pytest.mark.parametrize(
    "options",
    [
        {"total": "links"},
        {"total": "all_days", "strength": "days"},
        {"total": "links", "cluster": "home"},
    ],
)
def test_weights_and_variances_are_unbiased_over_every_sample(options):
    weights, totals = [], []
    for pair in itertools.combinations(range(5), 2):
        sample = PARENTS.iloc[list(pair)].assign(N=5).survey.design("w", fpc="N")
        with quietly():
            found = CHILDREN.survey.link_weights(sample, LINKS, **IDS, **options)
            early = CHILDREN.survey.link_weights(sample.survey.jackknife(), LINKS, **IDS, **options)
            totals.append(found.survey.total("y").iloc[0])
        weights.append(found.survey.weights)
        for other in (early, found.survey.jackknife()):
            close(other.survey.total("y").se, totals[-1].se, atol=1e-12)
    close(np.mean(weights, axis=0), 1)
    totals = pd.DataFrame(totals)
    close((totals.se**2).mean(), totals.estimate.var(ddof=0))


def test_links_from_persons_to_households_are_the_equal_person_scheme(panel):
    homes = panel.groupby("household", as_index=False).agg(
        members=("eligible", "sum"), income=("income", "sum")
    )
    links = panel.loc[panel.w0 > 0, ["person", "household"]]
    linked = homes.survey.link_weights(
        panel, links, source="person", target="household", total="members"
    )
    shared = panel.survey.weight_share("household", eligible="eligible")
    agrees(linked.survey.total("income"), shared.survey.total("income"))


def test_households_keep_the_design(panel):
    shared = panel.survey.weight_share("household", eligible="eligible")
    homes = shared.survey.households("household", keep="province", add="income")
    assert list(homes) == ["household", "province", "income", "household_weight"]
    with_total = shared.assign(income=shared.groupby("household").income.transform("sum"))
    expected = with_total.survey.mean("income", by="province", where=~shared.household.duplicated())
    pd.testing.assert_frame_equal(homes[::-1].survey.mean("income", by="province"), expected)
    agrees(homes.query("province == 'East'").survey.mean("income"), expected.head(1))
    early = shared.survey.brr().survey.households("household", add="income")
    agrees(early.survey.mean("income"), homes.survey.brr().survey.mean("income"))
    raked = homes.survey.poststratify("province", {"East": 7000, "North": 7000, "West": 7000})
    agrees(raked.survey.mean("income"), raked.survey.jackknife().survey.mean("income"), 0.02)


def test_household_refusals(panel):
    shared = panel.survey.weight_share("household", eligible="eligible")
    with refused("'w0' differs within"):
        panel.survey.households("household")
    with refused("'age' differs within.*add="):
        shared.survey.households("household", keep="age")


@pytest.mark.parametrize(
    ("children", "links", "message"),
    [
        (CHILDREN.head(3), LINKS, "frame lacks"),
        (CHILDREN.assign(links=1), LINKS, "less than the links listed"),
        (CHILDREN, pd.concat([LINKS, LINKS.head(1)]), "repeats a link"),
        (pd.concat([CHILDREN, CHILDREN.head(1)]), LINKS, "repeats a unit"),
        (CHILDREN, LINKS.assign(parent=LINKS.parent + "x"), "No link starts"),
    ],
)
def test_bad_links(children, links, message):
    with refused(message):
        children.survey.link_weights(PARENTS.survey.design("w"), links, total="links", **IDS)


def test_households_must_have_been_sampled_whole():
    people = pd.DataFrame({"home": np.arange(40) // 4, "w": 10.0, "y": 1.0, "g": np.arange(40) % 3})
    targets = {"g": {0: 150, 1: 130, 2: 130}}
    for use in (
        lambda d: d.survey.households("home", add="y").survey.total("y"),
        lambda d: d.survey.calibrate(targets, integrate="home").survey.total("y"),
    ):
        with refused("different sampling units"):
            use(people.survey.design("w"))
        close(use(people.survey.design("w", psu="home")).se, 0, atol=1e-9)
