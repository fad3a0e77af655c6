"""Counts what a weight-share step did."""

from dataclasses import replace

import numpy as np

from pandas_survey.design.description import Step
from pandas_survey.errors import SurveyError, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats
from pandas_survey.weighting.sharing.shares import (
    households_of,
    movers_of,
    remembered_shares,
    shares_of,
    starting_weights,
)

_COUNTED = (
    "households",
    "sampled persons",
    "cohabitants",
    "entrants",
    "movers",
    "households with no weight",
    "persons with no weight",
    "negative weights",
)


def report_of(source: Source, step: Step) -> dict[str, float]:
    regions = step.named("within") or step.named("regions")

    def count(columns: Columns) -> Floats:
        before, homes = starting_weights(columns, step), households_of(columns, step)
        after, eligible = (
            remembered_shares(columns, step).of(before),
            columns.flags(step.column("eligible")),
        )
        sampled = before != 0
        movers = movers_of(columns, regions, eligible) if regions else np.zeros_like(sampled)
        weighted = np.bincount(homes.codes, after != 0, len(homes)) > 0
        present = np.bincount(homes.codes, minlength=len(homes)) > 0
        marks = [present, sampled, ~sampled & eligible, ~sampled & ~eligible, movers]
        marks += [present & ~weighted, after == 0, after < 0]
        uncovered = covered = 0.0
        if step.named("within") and not step.named("top_up"):
            # Sharing nationally reaches these households, so it estimates how many they are.
            national = replace(
                step,
                columns=step.columns | {"within": [], "shares": []},
                options=step.options | {"scheme": "equal_person"},
            )
            weights = shares_of(columns, national).of(before)
            has_stayer = np.bincount(homes.codes, eligible & ~movers, len(homes)) > 0
            uncovered, covered = np.bincount(has_stayer[homes.codes], weights, 2)
        return np.array([*map(np.count_nonzero, marks), uncovered, covered], dtype=float)

    *counts, uncovered, covered = source.add(count)
    report: dict[str, float] = dict(zip(_COUNTED, map(int, counts), strict=True))
    if not report["sampled persons"]:
        raise SurveyError(f"Every weight in {shown(step.before)} is 0, so there is none to share.")
    if not regions:
        del report["movers"]
    if uncovered + covered:
        report["share of population not covered"] = uncovered / (uncovered + covered)
    if lost := report["households with no weight"]:
        warn(
            f"{lost:,} of {report['households']:,} households hold no sampled person who can give "
            "them a weight, so they have weight 0 and count in no estimate. See describe()."
        )
    if negative := report["negative weights"]:
        warn(f"Negative shares or weights gave {negative:,} rows a negative weight.")
    return report
