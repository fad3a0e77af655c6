"""Short hashes that tell whether two frames rest on the same sample, units or replicates."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.description import Design
from pandas_survey.design.generators.plan import Plan
from pandas_survey.design.links import RESPONSE_STAGE, Links, Sample
from pandas_survey.design.roster import marks_of
from pandas_survey.design.weights import base_weights
from pandas_survey.frame.attrs import without_attrs
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import plain
from pandas_survey.frame.names import has_column
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Ints

_COLUMNS_TRIED = 20


def digest(*parts: Any) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return hashed.hexdigest()[:16]


def sample_id(design: Design) -> str:
    """The declared sample. Filters and weighting steps do not change it."""
    rows = design.roster.tally.keys.astype("<u8") if design.roster else None
    return digest(design.rows, float(design.weight_total), design.stratum_level.counts, rows)


def units_id(source: Source, design: Design, order: Ints | None = None) -> str:
    """The sampling units at hand, as `stages_of` numbers them, or for rows in this `order`."""
    if design.links:
        return digest(_declared_samples(design.links))
    if design.psu:
        labels = source.labels([*design.psu_key, *design.ssu], ids=True)
        return digest(sample_id(design), marks_of(labels).astype("<u8"))
    assert isinstance(source, Columns)
    spread = (np.arange(len(source)) if order is None else order)[:: len(source) // 1000 + 1]
    identifiers = _identifiers(source, design)
    names = (source.frame.index if identifiers is None else identifiers).take(spread)
    weights = base_weights(source, design)[spread].astype("<f4")
    return digest(sample_id(design), len(source), list(map(plain, names)), weights)


def _declared_samples(links: Links) -> list[Sample]:
    """The samples as they would be with no stage for nonresponse."""
    if len(links.stages) <= RESPONSE_STAGE:
        return links.samples
    depth = 2 if links.stages[1].sizes.any() else 1
    return [
        replace(one, units=one.units[:depth], strata=one.strata[:depth])
        for one in links.samples
        if not one.is_response
    ]


def replicates_lineage(units: str, plan: Plan) -> str:
    """What a plan does to the units of this id."""
    return digest(units, plan.factors(0), plan.factors(len(plan.rscales) - 1))


def order_of_rows(columns: Columns, design: Design) -> Ints | None:
    """Where rows are the units, an order of them that sorting the frame does not change."""
    return None if design.links or design.psu else order_by_identifier(columns, design)


def order_by_identifier(columns: Columns, design: Design) -> Ints | None:
    if (identifiers := _identifiers(columns, design)) is None:
        return None
    return np.argsort(pd.factorize(identifiers, sort=True)[0], kind="stable")


def _identifiers(columns: Columns, design: Design) -> pd.Series | None:
    """A column that tells rows apart. Without one, varied weights and the index must do."""
    if design.identifier and has_column(columns.frame, design.identifier[0]):
        return columns.series(design.identifier[0])
    spread = slice(None, None, len(columns) // 1000 + 1)
    for _, values in without_attrs(columns.frame).iloc[:, :_COLUMNS_TRIED].items():
        is_text = pd.api.types.infer_dtype(values.iloc[spread]) == "string"
        if is_text and values.iloc[spread].is_unique:
            return values
    return None
