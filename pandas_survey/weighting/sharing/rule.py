"""The arguments of `weight_share()` that decide each person's share."""

from dataclasses import dataclass
from typing import Any, Literal

from pandas_survey.frame.names import Name

Scheme = Literal[
    "equal_person", "equal_household", "inverse_probability", "optimal", "original_sample"
]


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
    top_up: Name | None
    top_up_eligible: Name | None
    panel_share: float | None
