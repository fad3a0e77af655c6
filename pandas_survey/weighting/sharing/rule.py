"""The arguments of `weight_share()` that decide each person's share."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from pandas_survey.frame.keys import Label
from pandas_survey.frame.names import Name

Scheme = Literal[
    "equal_person", "equal_household", "inverse_probability", "optimal", "original_sample"
]
PanelShare: TypeAlias = float | Name  # a float is the share itself, and anything else its column


@dataclass(frozen=True)
class TopUp:
    """A further sample, drawn independently of the first panel."""

    drawn: Name  # yes for people whose weight comes from it
    eligible: Name | None  # yes for members of its population; None for everyone


@dataclass(frozen=True, kw_only=True)
class SharingRule:
    """The fields are `weight_share()`'s arguments, checked."""

    weight: Name  # to be shared
    missing_is_zero: bool  # in that weight
    scheme: str
    household: list[Name]
    eligible: Name
    origin: list[Name]
    probability: Name | None
    joint: list[Any] | None  # of (origins, probability)
    own_shares: Name | None
    within: list[Name]
    regions: list[Name]
    person: Name | None
    mother: Name | None
    top_ups: list[TopUp]
    # One for each sample, or the first panel's alone if there are two, or none if none overlap.
    panel_shares: list[PanelShare]
    # Named by births, and with no row in any part. It is not stored: a stored step is checked
    # against the weight that it made.
    absent_mothers: frozenset[Label] | None = None
