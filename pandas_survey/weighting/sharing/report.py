"""Counts what a weight-share step did."""

from collections import Counter
from dataclasses import replace

import numpy as np

from pandas_survey.errors import SurveyError, counted, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats
from pandas_survey.weighting.sharing.births import mothers_of
from pandas_survey.weighting.sharing.rule import SharingRule
from pandas_survey.weighting.sharing.shares import (
    households_of,
    movers_of,
    samples_of,
    shares_of,
    starting_weights,
)
from pandas_survey.weighting.sharing.step import WeightShare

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
_MOTHERLESS = "births whose mother has no row"


def report_of(source: Source, step: WeightShare) -> dict[str, float]:
    """The counts for `describe()`, from a source in which households are together."""
    rule, counts = step.rule, source.add(_counts, step)
    report: dict[str, float] = {what: counts[what] for what in _COUNTED}
    if not report["sampled persons"]:
        raise SurveyError(f"Every weight in {shown(step.before)} is 0, so there is none to share.")
    if not (rule.within or rule.regions):
        del report["movers"]
    if rule.within and all(sample.eligible is not None for sample in rule.top_ups):
        uncovered, covered = source.add(_population_by_cover, rule)
        if uncovered + covered:
            report["share of population not covered"] = uncovered / (uncovered + covered)
    if rule.mother is not None:
        report[_MOTHERLESS] = counts[_MOTHERLESS]
    if motherless := counts[_MOTHERLESS]:
        warn(
            f"Column {shown(rule.mother)} names a mother with no row for "
            f"{counted(motherless, 'birth')}. She brings no weight, so the child gets 0. That is "
            "right if she was not sampled. If she has died or left, or was not traced, such "
            "children are undercovered: name another parent in that column."
        )
    if weightless := report["households with no weight"]:
        warn(
            f"{weightless:,} of {report['households']:,} households hold no sampled person who can "
            "give them a weight, so they have weight 0 and count in no estimate. See describe()."
        )
    if negative := report["negative weights"]:
        warn(f"Negative shares or weights gave {negative:,} rows a negative weight.")
    return report


def _counts(columns: Columns, step: WeightShare) -> Counter[str]:
    rule = step.rule
    before, homes = starting_weights(columns, rule), households_of(columns, rule)
    after, eligible = step.shared_weights(columns), columns.flags(rule.eligible)
    is_sampled, regions = before != 0, rule.within or rule.regions
    is_present, has_weight = np.zeros((2, len(homes)), dtype=bool)
    is_present[homes.codes] = has_weight[homes.codes[after != 0]] = True
    marked = {
        "households": is_present,
        "sampled persons": is_sampled,
        "cohabitants": ~is_sampled & eligible,
        "entrants": ~is_sampled & ~eligible,
        "movers": movers_of(columns, regions, eligible) if regions else np.zeros(0, bool),
        "households with no weight": is_present & ~has_weight,
        "persons with no weight": after == 0,
        "negative weights": after < 0,
    }
    if rule.mother is not None:
        covered = samples_of(columns, rule).covered
        marked[_MOTHERLESS] = mothers_of(columns, rule).births_without_row(covered)
    return Counter({what: int(np.count_nonzero(marks)) for what, marks in marked.items()})


def _population_by_cover(columns: Columns, rule: SharingRule) -> Floats:
    """People in households that sharing by region misses, and in the others.

    Those hold no original resident of their region, and nobody whom a further sample could select.
    Sharing nationally reaches them, and so counts them, whatever the samples' shares.
    """
    national = replace(
        rule,
        within=[],
        own_shares=None,
        scheme="equal_person",
        panel_shares=[1.0] * (1 + len(rule.top_ups)),
    )
    weights = shares_of(columns, national).of(starting_weights(columns, rule))
    homes = households_of(columns, rule)
    is_covered = np.bincount(homes.codes, samples_of(columns, rule).covered, len(homes)) > 0
    return np.bincount(is_covered[homes.codes], weights, 2).astype(float)
