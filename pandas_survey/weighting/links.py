"""Carries weights to other units: over a table of links (Lavallée), or to households."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.design.checks import checked_design
from pandas_survey.design.declare import weight_only
from pandas_survey.design.description import Design, LinkedStage, Links
from pandas_survey.design.linearised import Linearised
from pandas_survey.design.roster import recorded
from pandas_survey.design.stages import stages_of
from pandas_survey.design.unit_totals import UnitTotals
from pandas_survey.design.units import knows_units
from pandas_survey.design.weights import current_weights, refuse_missing_replicates, total_and_count
from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Key, groups_named, locate, lookup, plain_labels, varies_within
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.naming import new_column_name, replicate_names
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.weighting.calibration.auxiliary import CALIBRATING
from pandas_survey.weighting.chain import can_trace_units, through_steps
from pandas_survey.weighting.passes import reserve_weights, weight_reader
from pandas_survey.weighting.whole_households import require_whole_households


def link_weights(
    targets: Columns,
    sample: pd.DataFrame,
    links: pd.DataFrame,
    roles: dict[str, Any],
    name: str | None,
) -> pd.DataFrame:
    """w_k = Σ_j w_j θ_jk / θ_k, with both sums taken over a whole cluster if there is one."""
    if not (isinstance(sample, pd.DataFrame) and isinstance(links, pd.DataFrame)):
        raise SurveyError("The sample and the links must be pandas DataFrames.")
    if not len(targets):
        raise SurveyError("The frame has no rows. Check the filters before this step.")
    sources, table = Columns(sample), Columns(links)
    design = checked_design(sources)
    source_id, target_id = (as_names(roles[role], links) for role in ("source", "target"))
    start, end = _rows_linked(table, sources, source_id), _rows_linked(table, targets, target_id)
    pairs = table.key([*source_id, *target_id], ids=True).codes
    table.refuse(target_id[0], pd.Index(pairs).duplicated(), "repeats a link", "List each once.")
    strength = _strengths(table, one_name(roles["strength"], links))
    weighted = lookup(current_weights(sources, design), start, 0) != 0
    if not weighted.any():
        raise SurveyError(
            f"No link starts at a sampled unit. Check the labels in {listed(source_id)}."
        )
    fix = "Every unit that the sample reaches needs a row; adjust for its nonresponse afterwards."
    table.refuse(target_id[0], weighted & (end < 0), "names a unit that the frame lacks", fix)

    cluster = as_names(roles["cluster"], targets.frame) or target_id
    targets.require_key(cluster, None, "Every unit needs its cluster.", ids=True)
    groups, totals = targets.key(cluster, ids=True), _strengths(targets, roles["total"])
    listed_total = np.bincount(end[end >= 0], strength[end >= 0], len(targets))
    fix = "It must count the links from the whole population, sampled or not."
    short = listed_total > totals * (1 + 1e-9)
    targets.refuse(roles["total"], short, "is less than the links listed", fix)
    used = (start >= 0) & (end >= 0) & (strength > 0)
    group = groups.codes[end[used]]
    shares = strength[used] / np.bincount(groups.codes, totals)[group]
    matrix = sparse.csr_array((shares, (start[used], group)), shape=(len(sources), len(groups)))
    name = new_column_name(name, "linked_weight", targets.frame, len(design.replicate_columns), [])
    found = _carried(
        sources, design, matrix.tocsc()[:, groups.codes].tocsr(), targets, target_id, name
    )
    if lost := int((Columns(found).numbers(name) == 0).sum()):
        warn(f"{lost:,} of {len(found):,} rows have no link from a sampled unit, and get weight 0.")
    return found


def households(
    persons: Columns, household: Names, keep: Names | None, add: Names | None, name: str | None
) -> pd.DataFrame:
    design, frame = checked_design(persons), persons.frame
    names, summed = as_names(household, frame), as_names(add, frame)
    persons.require_key(names, None, "Every person needs a household.", ids=True)
    homes = persons.key(names, ids=True)
    read, weight_columns = (
        weight_reader(persons, design),
        [design.weight, *design.replicate_columns],
    )
    for r, column in enumerate(weight_columns):
        fix = "Use weight_share(), and calibrate with integrate=." if not r else "Declare psu=."
        _require_constant(read(r), column, homes, f"A household needs one weight. {fix}")
    if knows_units(persons, design):
        require_whole_households(persons, design, names)
    first = np.unique(homes.codes, return_index=True)[1]
    table = homes.labels.copy()
    for column in as_names(keep, frame):
        values = pd.factorize(persons.series(column))[0]
        _require_constant(values, column, homes, "Add it up with add=, or leave it out.")
        table[column] = persons.series(column).iloc[first].array
    for column in summed:
        if column in table.columns:
            raise SurveyError(f"{shown(column)} cannot be both kept and added up. Choose one.")
        table[column] = np.bincount(homes.codes, persons.numbers(column))
    shape = len(persons), len(homes)
    matrix = sparse.csr_array((np.ones(len(homes)), (first, np.arange(len(homes)))), shape=shape)
    name = new_column_name(name, "household_weight", table, len(design.replicate_columns), [])
    return _carried(persons, design, matrix, Columns(table), names, name)


def _require_constant(values: Any, name: Name, homes: Key, fix: str) -> None:
    if (varies := varies_within(values, homes.codes, len(homes))).any():
        where = groups_named(homes.labels, varies)
        raise SurveyError(f"Column {shown(name)} differs within {where}. {fix}")


def _strengths(columns: Columns, name: Name | None) -> Floats:
    if name is None:
        return np.ones(len(columns))
    values = columns.numbers(name)
    columns.refuse(name, ~(values >= 0), "is missing or negative", "Give a number from 0 up.")
    return values


def _rows_linked(links: Columns, units: Columns, names: list[Name]) -> Ints:
    """The row of `units` that each link names, or −1."""
    for columns in (links, units):
        columns.require_key(names, None, "Links and units need their identifiers.", ids=True)
    own, named = units.key(names, ids=True), links.key(names, ids=True)
    units.refuse(names[0], pd.Index(own.codes).duplicated(), "repeats a unit", "Give each one row.")
    found = locate(plain_labels(named.labels), plain_labels(own.labels))
    return lookup(np.argsort(own.codes), found)[named.codes]


def _carried(
    sources: Columns, design: Design, matrix: Sparse, targets: Columns, key: list[Name], name: str
) -> pd.DataFrame:
    """The targets with the weights matrix′w, and a design that knows which PSUs gave them."""
    count, read = 1 + len(design.replicate_columns), weight_reader(sources, design)
    reserve_weights(len(targets), count)
    across = matrix.T.tocsr()
    weights = np.stack([across @ read(r) for r in range(count)])
    if count > 1:
        refuse_missing_replicates(sources, design, weights[1:].T)
    names = replicate_names(name, count - 1)
    total, weighted = total_and_count(weights[0])
    after = replace(
        weight_only(len(targets), name),
        weighted_rows=weighted,
        weight_total=total,
        lonely_psu=design.lonely_psu,
        center=design.center,
        dof=design.dof,
        weightless_dof=design.weightless_dof or 0,
        replicates=design.replicates and replace(design.replicates, columns=names, owned=True),
    )
    traceable = knows_units(sources, design) and can_trace_units(sources, design)
    if traceable or (design.declared and not design.replicates):
        origin = _origin(sources, design, matrix, targets, key, weights[0])
        after = replace(after, links=origin, declared=True)
    frame = targets.extended(lambda _: weights, [name, *names], drop=[], attrs={})
    return recorded(Columns(frame), after, [])


def _origin(
    sources: Columns,
    design: Design,
    matrix: Sparse,
    targets: Columns,
    key: list[Name],
    weights: Floats,
) -> Links:
    ignored = [step.kind for step in design.steps if step.kind != "weight_share"]
    if not design.replicates and (lost := [kind for kind in ignored if kind in CALIBRATING]):
        warn(
            f"Taylor linearisation on the new rows holds the factors of {listed(lost)} fixed, "
            "which as a rule overstates variances. Make replicates first to have them count."
        )
    everyone = np.arange(len(targets))
    linear = Linearised(lambda _: matrix, sparse.eye_array(len(targets)), everyone, everyone)
    ids, feeds, names = targets.key(key, ids=True), [], []
    scores = through_steps(sources, design, linear, calibration=False)[1].scores
    for stage in stages_of(sources, design):
        table = UnitTotals(sources, stage, scores).table()
        entries, stratum_of = table.totals.tocoo(), table.strata
        used = weights[entries.col] != 0
        row, unit, given = entries.col[used], entries.row[used], entries.data[used]
        arrays = stage.sizes, stage.shares, stratum_of, ids.codes[row], unit, given / weights[row]
        feeds.append(LinkedStage(*(array.tolist() for array in arrays)))
        names.append([stage.name(h) for h in range(len(stage.sizes))])
    earlier = design.links.ignored_steps if design.links else []
    return Links(key, plain_labels(ids.labels), names, feeds, [*earlier, *ignored])
