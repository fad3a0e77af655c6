"""Strata with one sampled unit: finding them, and refusing them where no rule is given."""

import itertools

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.strata import Strata
from pandas_survey.design.unequal import Draw
from pandas_survey.errors import SurveyError
from pandas_survey.kernels.types import Mask


def has_lonely_strata(design: Design) -> bool:
    """Whether the first stage has a stratum with one unit that stands for others."""
    if design.links:
        return bool(design.links.stages[0].strata.lonely.any())
    strata, psus = design.stratum_level, design.psu_level
    drawn = list(zip(strata.counts, strata.fractions, strict=True))
    if design.probabilities and design.probabilities.draw == Draw.INDEPENDENT:
        drawn = []
    if psus:
        drawn += itertools.compress(zip(psus.counts, psus.fractions, strict=True), psus.certain)
    return any(count == 1 and fraction < 1 for count, fraction in drawn)


def refuse_lonely(stage: Strata, rule: str, used: Mask) -> None:
    """Refuse strata with one unit among the `used` ones, unless `rule` says what to do."""
    lonely = stage.lonely & used
    if lonely.any() and rule == "error":
        raise SurveyError(
            f"Only one unit was sampled in {stage.named(lonely)}, which gives no variance. Merge "
            "it with a similar one, or pass design(lonely_psu='certainty', 'adjust' or 'average'). "
            "If a filter caused this, filter after design()."
        )
    if lonely.any() and rule == "average" and not (stage.sizes[~stage.lonely] > 0).any():
        raise SurveyError(
            "Every stratum has one unit, so lonely_psu='average' has nothing to average. Merge "
            "strata, or use lonely_psu='adjust'."
        )


def average_inflation(stage: Strata, rule: str) -> float:
    """Under lonely_psu="average", all strata over those that give a variance."""
    strata, lonely = np.count_nonzero(stage.sizes), np.count_nonzero(stage.lonely)
    return float(strata / (strata - lonely)) if rule == "average" and lonely else 1.0
