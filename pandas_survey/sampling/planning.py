"""`sample_size()`: how many units a margin of error, or a test's power, calls for."""

import math

from scipy import optimize, stats

from pandas_survey.errors import SurveyError, check_fraction, check_positive, is_real, shown, warn

_USUAL_POWER = 0.8
_FEWEST = 2  # respondents, since one gives no standard error
_AS_NORMAL = 1e7  # units in a group, from which the t distribution adds only its leading term


def sample_size(
    *,
    margin: float | None,
    difference: float | None,
    sd: float | None,
    proportion: float | None,
    power: float | None,
    population_size: float | None,
    conf_level: float,
    design_effect: float,
    response_rate: float,
) -> int:
    if (margin is None) == (difference is None):
        raise SurveyError(
            "Give either margin=, the half-width of an interval, or difference=, the gap between "
            "two groups that a test should see."
        )
    if (sd is None) == (proportion is None):
        raise SurveyError(
            "Give either sd= for a mean, or proportion=. If the proportion is unknown, "
            "proportion=0.5 gives the largest sample."
        )
    if proportion is None:
        check_positive("sd", sd)
    else:
        check_fraction("proportion", proportion)
    check_fraction("conf_level", conf_level)
    check_positive("design_effect", design_effect)
    if not is_real(response_rate) or not 0 < response_rate <= 1:
        raise SurveyError(f"response_rate={shown(response_rate)} must be above 0 and at most 1.")
    if margin is not None:
        if power is not None:
            raise SurveyError("power= belongs to a test. Give it with difference=, not margin=.")
        needed = _for_margin(margin, sd, proportion, population_size, conf_level, design_effect)
    else:
        if population_size is not None:
            raise SurveyError(
                "population_size= applies only to margin=. Leave it out: a test of two groups "
                "is planned with no finite population correction."
            )
        assert difference is not None
        power = _USUAL_POWER if power is None else power
        needed = design_effect * _for_power(difference, sd, proportion, power, conf_level)
    respondents = max(needed, min(_FEWEST, population_size or _FEWEST))
    if not respondents / response_rate < 1e18:
        raise SurveyError("No sample is large enough. Check the units of margin= or difference=.")
    drawn = math.ceil(respondents / response_rate * (1 - 1e-14))
    if population_size is not None and drawn >= population_size + 1:
        raise SurveyError(
            f"margin={shown(margin)} needs {math.ceil(respondents):,} respondents, and at "
            f"response_rate={shown(response_rate)} the whole population gives only "
            f"{math.floor(population_size * response_rate):,}. Allow a wider margin."
        )
    return drawn


def _for_margin(
    margin: float,
    sd: float | None,
    proportion: float | None,
    population_size: float | None,
    conf_level: float,
    design_effect: float,
) -> float:
    """The n at which z² · design effect · (1 − n/N) · S²/n is the squared margin.

    For a proportion, S² is p(1 − p) · N/(N − 1).
    """
    check_positive("margin", margin)
    size = math.inf if population_size is None else population_size
    if not is_real(size) or not size >= _FEWEST:
        raise SurveyError(f"population_size={shown(size)} must be a number of at least 2.")
    if proportion is not None:
        if margin >= 1:
            raise SurveyError(
                f"margin={shown(margin)} is too wide for a proportion. For 3 percentage points, "
                "write margin=0.03."
            )
        if margin > min(proportion, 1 - proportion) * (1 + 1e-9):
            warn(
                f"margin={shown(margin)} around proportion={shown(proportion)} reaches past 0 or "
                "1. The normal interval fails there, so this sample is too small for that margin. "
                "Choose a narrower margin, or a proportion nearer to 0.5."
            )
        sd = math.sqrt(proportion * (1 - proportion) / (1 - 1 / size))
    assert sd is not None
    ratio = float(stats.norm.isf((1 - conf_level) / 2)) * sd / margin
    unlimited = design_effect * ratio * ratio
    return unlimited / (1 + unlimited / size)


def _for_power(
    difference: float, sd: float | None, proportion: float | None, power: float, conf_level: float
) -> float:
    """The size of each of two simple random samples, for a two-sided test."""
    if not is_real(difference) or not 0 < abs(difference) < math.inf:
        raise SurveyError(f"difference={shown(difference)} must be a finite number other than 0.")
    check_fraction("power", power)
    if power <= 1 - conf_level:
        raise SurveyError(
            f"power={shown(power)} is no more than the test has when there is no difference. It "
            "is the chance of seeing the difference, as in power=0.8."
        )
    tail = (1 - conf_level) / 2
    if proportion is not None:
        return _for_proportions(proportion, difference, power, tail)
    assert sd is not None
    return _for_means(sd / abs(difference), power, tail)


def _for_proportions(first: float, difference: float, power: float, tail: float) -> float:
    """The normal approximation, with a pooled variance under the null and no continuity term."""
    second = first + difference
    if not 0 <= second <= 1:
        raise SurveyError(
            f"proportion={shown(first)} and difference={shown(difference)} put the other group at "
            f"{second:g}. For 5 percentage points less, write difference=-0.05."
        )
    pooled = (first + second) / 2
    if_equal = math.sqrt(2 * pooled * (1 - pooled))
    if_different = math.sqrt(first * (1 - first) + second * (1 - second))
    ratio = float(stats.norm.isf(tail) * if_equal + stats.norm.ppf(power) * if_different)
    return ratio * ratio / difference / difference


def _for_means(sd_per_difference: float, power: float, tail: float) -> float:
    """Student's test, by the noncentral t. A rejection in the wrong direction does not count."""

    def shortfall(n: float) -> float:
        dof, shift = 2 * n - 2, math.sqrt(n / 2) / sd_per_difference
        return power - float(stats.nct.sf(stats.t.isf(tail, dof), dof, shift))

    z = float(stats.norm.isf(tail))
    ratio = (z + float(stats.norm.ppf(power))) * sd_per_difference
    if (by_normal := 2 * ratio * ratio) > _AS_NORMAL:
        return by_normal + z * z / 4
    if not shortfall(_FEWEST) > 0:
        return _FEWEST
    return optimize.brentq(shortfall, _FEWEST, by_normal + z * z + 10, xtol=1e-10)
