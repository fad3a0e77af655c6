"""Short hashes that tell whether two frames rest on the same sample, units or replicates."""

import hashlib
from typing import Any

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.roster import marks_of
from pandas_survey.design.weights import base_weights
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.source import Source


def digest(*parts: Any) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return hashed.hexdigest()[:16]


def sample_ids(design: Design) -> list[str]:
    """The declared samples behind a design. Filters and weighting steps do not change them."""
    if design.links:
        return design.links.sample_ids
    rows = design.roster.tally.keys.astype("<u8") if design.roster else None
    return [digest(design.rows, float(design.weight_total), design.stratum_level.counts, rows)]


def units_id(source: Source, design: Design) -> str:
    """The sampling units at hand, in the order in which `stages_of` numbers them."""
    if design.links:
        return design.links.units_id
    if design.psu:
        labels = source.labels([*design.psu_key, *design.ssu], ids=True)
        return digest(sample_ids(design), marks_of(labels).astype("<u8"))
    assert isinstance(source, Columns)
    spread = slice(None, None, len(source) // 1000 + 1)
    rows = source.frame.index[spread].tolist(), base_weights(source, design)[spread].astype("<f4")
    return digest(sample_ids(design), len(source), *rows)
