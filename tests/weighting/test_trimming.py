"""Trimming after steps that estimate factors, against replicates whose chain is redone by hand."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from support import agrees, close, designed, random_sample, refused, warned

UPPER = 11


def cases():
    frame = random_sample(0, strata=6).assign(person=lambda d: range(len(d)))
    chances = np.where(frame.g == 0, 0.4, 0.85)
    return frame.assign(answered=np.random.default_rng(0).random(len(frame)) < chances)


def adjusted(design):
    return design.survey.nonresponse("answered", by="g")


def trimmed(design):
    return design.survey.trim(upper=UPPER)


def by_hand(frame, counts):
    """The weights of a sample in which each row occurs `counts` times."""
    counted = frame.w * counts
    totals = [
        part.groupby(frame.g).transform("sum") for part in (counted, counted * frame.answered)
    ]
    each = frame.w * frame.answered * totals[0] / totals[1]
    c = brentq(lambda c: counts @ (np.minimum(c * each, UPPER) - each), 0.5, 50, xtol=1e-14)
    return counts * np.minimum(c * each, UPPER)


def expected_replicates(base):
    factors = base.survey.replicate_weights.div(base.w, axis=0)
    return factors.apply(lambda counts: by_hand(base, counts))


GENERATORS = {
    "jackknife": lambda s: s.jackknife(),
    "sampled jackknife": lambda s: s.jackknife(
        kind="sample", per_stratum=dict.fromkeys(range(6), 2)
    ),
    "fay": lambda s: s.brr(fay=0.3),
    "bootstrap": lambda s: s.bootstrap(8, seed=2),
    "sdr": lambda s: s.sdr(8),
}


@pytest.mark.parametrize("generate", GENERATORS.values(), ids=GENERATORS)
def test_the_limit_is_on_the_weight_of_one_count(generate):
    base = generate(designed(cases()).survey)
    saved = pd.read_parquet(io.BytesIO(adjusted(base).to_parquet()))
    close(trimmed(saved).survey.replicate_weights, expected_replicates(base), atol=1e-9)


def test_a_bootstrap_with_no_seed_can_be_made_again():
    base = cases().survey.design("w").survey.bootstrap(3)
    again = base.survey.poststratify("g", {0: 300, 1: 300, 2: 300}).survey.trim(upper=8)
    capped = again.survey.weights == 8
    counts = base.survey.replicate_weights.div(base.w, axis=0)[capped]
    close((again.survey.replicate_weights[capped] / counts.to_numpy()).max(), [8, 8, 8])


def test_replicates_may_come_last_or_be_supplied():
    base = designed(cases()).survey.jackknife()
    expected = expected_replicates(base)
    close(
        trimmed(adjusted(designed(cases()))).survey.jackknife().survey.replicate_weights, expected
    )
    supplied = pd.DataFrame(base.to_dict("list")).survey.design(
        "w", replicates=r"w_\d+", method="other", scale=0.5
    )
    respondents = adjusted(supplied).query("answered")[::-1]
    close(trimmed(respondents).survey.replicate_weights, expected.loc[respondents.index])
    with warned("limits of trim.. move.*no longer has 'w_1'"):
        trimmed(respondents.drop(columns="w_1"))


def test_a_filter_or_the_next_wave_may_come_between():
    base = designed(cases()).survey.jackknife()
    expected, respondents = expected_replicates(base), adjusted(base).query("answered")
    close(trimmed(respondents).survey.replicate_weights, expected.loc[respondents.index])
    later = cases()[::-1].assign(home=lambda d: d.person, old=True)
    later = later.survey.follow(adjusted(base), person="person")
    with warned("have no weight|weight 0"):
        alone = later.survey.weight_share("home", eligible="old")
    for frame in (later, alone):
        close(trimmed(frame).survey.replicate_weights, expected[::-1])


def test_a_calibrated_share_varies_once_its_rows_are_capped():
    """With the limit moving, this share had next to no error."""
    frame = designed(cases().assign(w=5.0)).survey.poststratify("g", {0: 600, 1: 250, 2: 250})
    frame = frame.survey.trim(upper=9).assign(first=frame.g == 0)
    expected = designed(cases().assign(w=9.0, first=frame["first"])).survey.total("first")
    agrees(frame.survey.total("first"), expected)
    agrees(frame.survey.jackknife().survey.total("first"), expected)


def test_replicates_that_cannot_be_made_again_get_a_warning_whose_fixes_work():
    rows = cases().survey.design("w", strata="h")
    respondents = adjusted(rows.survey.bootstrap(8, seed=1)).query("answered")
    with warned("limits of trim.. move.*dropped or reordered"):
        trimmed(respondents)
    respondents.survey.trim(upper=100)  # no row reaches the limit
    trimmed(adjusted(rows)).survey.bootstrap(8, seed=1).query("answered").survey.mean("y")
    saved = adjusted(designed(cases()).survey.jackknife())
    stored = json.loads(saved.attrs["survey"])
    del stored["replicates"]["generator"], stored["checksum"]  # as release 0.2.0 wrote it
    saved.attrs["survey"] = json.dumps(stored)
    with warned("does not tell how"):
        trimmed(saved)


def test_relabelled_rows_lose_their_random_signs_with_a_warning():
    frame = adjusted(designed(cases().assign(f=0.9), fpc="f").survey.brr(fay=0.5))
    agrees(trimmed(frame[::-1]).survey.mean("y"), trimmed(frame).survey.mean("y"))
    with warned("relabelled"):
        trimmed(frame[::-1].reset_index(drop=True))


def test_a_replicate_with_no_room_under_the_limit_keeps_its_total():
    frame = adjusted(designed(cases().assign(w=5.0)).survey.bootstrap(20, seed=1))
    highest = frame.survey.weights.max()
    with warned("replicate.*its rows all get that weight"):
        found = frame.survey.trim(upper=highest, by="g")
    close(found.survey.replicate_weights.sum(), frame.survey.replicate_weights.sum())
    with refused("of the sample the mean weight"):
        frame.survey.trim(upper=highest * 0.999, by="g")


@pytest.mark.parametrize("psu", ["psu", None], ids=["clusters", "rows"])
def test_trimming_after_a_second_phase_under_an_fpc(psu):
    """A capped row keeps its random signs. 1,000 replicates leave an error uncertain by 2.2%."""
    frame = random_sample(0, strata=30).assign(f=0.8)
    frame["selected"] = np.random.default_rng(0).random(len(frame)) < 0.4
    first = frame.survey.design("w", strata="h", psu=psu, fpc="f").survey.bootstrap(1000, seed=1)
    found = first.survey.subsample("selected", by="c").survey.trim(upper=17)
    assert (found.survey.weights == 17).sum() > 0.2 * frame.selected.sum()
    agrees(found.survey.total("y"), found.survey.total("y", variance="taylor"), 0.07)
