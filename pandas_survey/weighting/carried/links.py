"""`link_weights()`: Lavallée's generalised weight share method, over a table of links."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.design.checks import checked_design
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Key, locate, lookup, plain_labels
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.new_names import new_column_name
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.weighting.carried.weights import Transfer


@dataclass(frozen=True)
class _LinkTable:
    """Each field is (links,). A row of −1 is a unit that its frame lacks."""

    source_rows: Ints
    target_rows: Ints
    strengths: Floats


def link_weights(
    targets: Columns,
    sample: pd.DataFrame,
    links: pd.DataFrame,
    *,
    source: Names,
    target: Names,
    total: Name,
    strength: Name | None,
    cluster: Names | None,
    name: str | None,
) -> pd.DataFrame:
    """w_k = Σ_j w_j θ_jk / θ_k, with both sums taken over a whole cluster if there is one."""
    if not (isinstance(sample, pd.DataFrame) and isinstance(links, pd.DataFrame)):
        raise SurveyError("The sample and the links must be pandas DataFrames.")
    if not len(targets):
        raise SurveyError("The frame has no rows. Check the filters before this step.")
    sources, table = Columns(sample), Columns(links)
    design = checked_design(sources)
    source_id, target_id = as_names(source, links), as_names(target, links)
    linked = _LinkTable(
        source_rows=_rows_linked(table, sources, source_id),
        target_rows=_rows_linked(table, targets, target_id),
        strengths=_strengths(table, one_name(strength, links)),
    )
    pairs = table.key([*source_id, *target_id], ids=True).codes
    table.refuse(target_id[0], pd.Index(pairs).duplicated(), "repeats a link", "List each once.")
    is_sampled = lookup(current_weights(sources, design), linked.source_rows, 0) != 0
    if not is_sampled.any():
        raise SurveyError(
            f"No link starts at a sampled unit. Check the labels in {listed(source_id)}."
        )
    table.refuse(
        target_id[0],
        is_sampled & (linked.target_rows < 0),
        "names a unit that the frame lacks",
        "Every unit that the sample reaches needs a row; adjust for its nonresponse afterwards.",
    )

    cluster_id = as_names(cluster, targets.frame) or target_id
    targets.require_key(cluster_id, None, "Every unit needs its cluster.", ids=True)
    clusters = targets.key(cluster_id, ids=True)
    matrix = _parts(linked, len(sources), clusters, _population_totals(targets, total, linked))
    name = new_column_name(name, "linked_weight", targets.frame, len(design.replicate_columns), [])
    transfer = Transfer(
        sources=sources, design=design, matrix=matrix, targets=targets, key=target_id
    )
    frame = transfer.weighted_targets(name)
    if unreached := int((Columns(frame).numbers(name) == 0).sum()):
        warn(
            f"{unreached:,} of {len(frame):,} rows have no link from a sampled unit, and get "
            "weight 0."
        )
    return frame


def _rows_linked(links: Columns, units: Columns, names: list[Name]) -> Ints:
    """The row of `units` that each link names, or −1."""
    for columns in (links, units):
        columns.require_key(names, None, "Links and units need their identifiers.", ids=True)
    of_units, of_links = units.key(names, ids=True), links.key(names, ids=True)
    is_repeat = pd.Index(of_units.codes).duplicated()
    units.refuse(names[0], is_repeat, "repeats a unit", "Give each one row.")
    position = locate(plain_labels(of_links.labels), plain_labels(of_units.labels))
    return lookup(np.argsort(of_units.codes), position)[of_links.codes]


def _strengths(columns: Columns, name: Name | None) -> Floats:
    if name is None:
        return np.ones(len(columns))
    values = columns.numbers(name)
    columns.refuse(name, ~(values >= 0), "is missing or negative", "Give a number from 0 up.")
    return values


def _population_totals(targets: Columns, total: Name, linked: _LinkTable) -> Floats:
    totals, is_at_hand = _strengths(targets, total), linked.target_rows >= 0
    in_table = np.bincount(
        linked.target_rows[is_at_hand], linked.strengths[is_at_hand], len(targets)
    )
    fix = "It must count the links from the whole population, sampled or not."
    targets.refuse(total, in_table > totals * (1 + 1e-9), "is less than the links listed", fix)
    return totals


def _parts(linked: _LinkTable, source_count: int, clusters: Key, totals: Floats) -> Sparse:
    """The part of each source's weight that each target gets, (sources, targets)."""
    used = (linked.source_rows >= 0) & (linked.target_rows >= 0) & (linked.strengths > 0)
    cluster = clusters.codes[linked.target_rows[used]]
    parts = linked.strengths[used] / np.bincount(clusters.codes, totals)[cluster]
    shape = source_count, len(clusters)
    by_cluster = sparse.csr_array((parts, (linked.source_rows[used], cluster)), shape=shape)
    return by_cluster.tocsc()[:, clusters.codes].tocsr()
