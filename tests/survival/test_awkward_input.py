"""Times and events as they come from real files."""

import numpy as np
import pandas as pd
import pytest

from support import agrees, close, designed, random_sample, refused, warned
from survival_support import people


def test_rounding_error_does_not_split_ties():
    exact = designed(people()).assign(time=lambda d: d.time / 10, entry=lambda d: d.entry / 10)
    born = 1990 + exact.x
    noisy = exact.assign(time=exact.time + born - born, entry=exact.entry + exact.w - exact.w)
    noisy["time"] *= 1 + 1e-15 * exact.level
    options, both = {"event": "event", "start": "entry"}, (noisy.survey, exact.survey)
    fits = [s.cox("time ~ x", **options) for s in both]
    agrees(*fits)
    close(*(fit.predict_survival(exact.head(2), [0.3, 1.2, 3.9]) for fit in fits))
    for at in (None, [0.3, 1.2, 3.9]):
        agrees(*(s.kaplan_meier("time", at=at, **options) for s in both))
    close(*(s.logrank("time", by="g", **options).statistic for s in both))


def test_the_advice_does_not_turn_rs_events_around():
    with refused("the event is 2"):
        designed(people()).assign(event=lambda d: d.event + 1).survey.cox("time ~ x", event="event")


@pytest.mark.parametrize("origin", [pd.Timedelta(0), pd.Timestamp("2020")])
def test_dates_and_durations_need_a_unit(origin):
    survey = designed(people()).assign(time=lambda d: origin + pd.to_timedelta(d.time, "D")).survey
    with refused("Choose a unit"):
        survey.cox("time ~ x", event="event")
    with refused("Choose a unit"):
        survey.kaplan_meier("time", event="event")


def test_too_few_events_are_noticed():
    sample = designed(people())
    with warned("1 event for 1 coefficient"):
        sample.assign(event=sample.index == sample.x.abs().idxmin()).survey.cox(
            "time ~ x", event="event"
        )
    with warned("events lie in one PSU"):
        sample.assign(event=sample.psu == 0).survey.cox("time ~ x", event="event")


def test_cox_takes_the_users_degrees_of_freedom():
    frame = random_sample(0).assign(died=lambda d: d.c == "a").survey.design("w")
    fit = frame.survey.cox("x ~ y", event="died", dof=np.inf)
    close(fit.conf_int().iloc[:, 1] - fit.params, 1.959963984540054 * fit.bse)
    with refused("dof=0"):
        frame.survey.cox("x ~ y", event="died", dof=0)
