"""Brings targets that were published as rounded figures, or as shares, to one scale."""

from dataclasses import replace

import numpy as np

from pandas_survey.errors import SurveyError, warn
from pandas_survey.weighting.calibration.targets import Margin


def agreeing(margins: list[Margin]) -> list[Margin]:
    """The margins, all scaled to the first one's grand total if only rounding sets them apart."""
    counted = [margin for margin in margins if margin.labels]
    if not counted:
        return margins
    first, total = counted[0], sum(counted[0].totals)
    for margin in counted[1:]:
        gap = abs(sum(margin.totals) - total)
        facts = (
            f"{first.title} adds up to {total:,.10g} and {margin.title} to "
            f"{sum(margin.totals):,.10g}"
        )
        if gap > _rounding(first.totals + margin.totals, total):
            raise SurveyError(f"The margins disagree: {facts}. Scale them to one population.")
        if gap > 1e-7 * total:
            warn(f"The margins differ as if rounded: {facts}. It is scaled to match the first.")
    return [_scaled(m, total / sum(m.totals)) if m.labels else m for m in margins]


def on_scale_of_weights(
    margins: list[Margin], weight_total: float, bounds: list[float | None]
) -> list[Margin]:
    """Shares or percentages as totals of the present weights, if the bounds rule out any other."""
    counted = [margin for margin in margins if margin.labels]
    if not counted or weight_total <= 0:
        return margins
    total, (low, high) = sum(counted[0].totals), bounds
    rounding = _rounding(counted[0].totals, total)
    are_shares = min(abs(total - 1), abs(total - 100)) <= rounding
    if not are_shares or (low or 0) < total / weight_total < (high or np.inf):
        return margins
    warn(
        f"The targets add up to {total:.6g}, so they are taken as shares of the weights' present "
        f"total, {weight_total:,.7g}. Standard errors of totals then treat that as the known "
        "population size. If you know the size, multiply the targets by it."
    )
    return [_scaled(margin, weight_total / total) for margin in margins]


def _scaled(margin: Margin, factor: float) -> Margin:
    return replace(margin, totals=(np.array(margin.totals) * factor).tolist())


def _rounding(figures: list[float], total: float) -> float:
    """Half a unit in the last digit of each figure, kept between 0.2% and 2% of the total."""
    digits = next((d for d in range(6) if np.allclose(np.round(figures, d), figures, 1e-12, 0)), 6)
    return float(np.clip(len(figures) * 10.0**-digits / 2, 0.002 * total, 0.02 * total)) * 1.000001
