"""Gives rows the weights that they took over from another frame, with that frame's design."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pandas_survey.design.declare import weight_only
from pandas_survey.design.description import Design, Replicates
from pandas_survey.design.links import Links
from pandas_survey.design.roster import recorded
from pandas_survey.design.weights import WeightTotal, refuse_missing_replicates
from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import plain_labels
from pandas_survey.frame.names import Name
from pandas_survey.frame.new_names import free_name, replicate_names
from pandas_survey.frame.output import with_columns
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.weighting.carried.sensitivity import Sensitivity
from pandas_survey.weighting.chain import can_trace_units, has_estimated_factors
from pandas_survey.weighting.passes import nth_weight, reserve_weights


def passes_on_units(columns: Columns, design: Design) -> bool:
    """Whether Taylor variance can go with the weights. With no replicates it must, or fail."""
    if design.has_second_phase:
        if design.replicates:
            return False
        raise SurveyError(
            "The variance of a second phase cannot go to another frame by Taylor linearisation. "
            "Make replicates first, with jackknife() or bootstrap(), which carry it."
        )
    return can_trace_units(columns, design) or (design.declared and not design.replicates)


def with_carried_weights(
    frame: pd.DataFrame, weights: Floats, name: str, earlier: Design, links: Links | None
) -> pd.DataFrame:
    """The frame with `weights`, (1 + replicates, rows), and the options of the earlier design."""
    names, total = replicate_names(name, len(weights) - 1), WeightTotal.of(weights[0])
    design = replace(
        weight_only(len(frame), name),
        weighted_rows=total.weighted_rows,
        weight_total=total.total,
        lonely_psu=earlier.lonely_psu,
        center=earlier.center,
        dof=earlier.dof,
        weightless_dof=earlier.weightless_dof or 0,
        replicates=_carried_replicates(earlier, names),
        links=links,
        declared=links is not None,
        waves=earlier.waves,
        stacked_by=earlier.stacked_by,
    )
    return recorded(Columns(with_columns(frame, weights, [name, *names], [], {})), design, [])


def _carried_replicates(earlier: Design, names: list[Name]) -> Replicates | None:
    if (replicates := earlier.replicates) is None:
        return None
    were_adjusted = replicates.were_adjusted or has_estimated_factors(earlier)
    return replace(replicates, columns=names, owned=True, supplied=[], were_adjusted=were_adjusted)


def with_links_by_kind(
    frame: pd.DataFrame, sensitivity: Sensitivity, weights: Floats, rows: Ints, name: str
) -> tuple[pd.DataFrame, Links]:
    """Links for a frame whose rows take over these `rows` of the weights, or −1 for none.

    Most rows' weights move like many others', so only the kinds are stored. A new column, named
    after the weight, holds each row's kind.
    """
    kind_of, kinds = pd.factorize(sensitivity.fingerprints(weights))
    example = np.full(len(kinds) + 1, -1)  # the last kind has no weight
    example[kind_of] = np.arange(len(weights))
    column = free_name(f"{name}_source", frame, 0)
    codes = np.append(kind_of, len(kinds)).astype(np.int32)[rows]
    links = sensitivity.as_links(example, weights, [column], None)
    return with_columns(frame, codes[None], [column], [], {}), links


@dataclass(frozen=True, kw_only=True)
class Transfer:
    """The targets' weights are matrix′ · (the sources' weights). Each target has its own label."""

    sources: Columns
    design: Design  # the sources'
    matrix: Sparse  # (sources, targets)
    targets: Columns
    key: list[Name]  # identifies a target

    def weighted_targets(self, name: str) -> pd.DataFrame:
        """The targets with their weight as `name`, and a design that knows which PSUs gave it."""
        design, count = self.design, len(self.design.weight_columns)
        reserve_weights(len(self.targets), count)
        to_targets = self.matrix.T.tocsr()
        weights = np.stack([to_targets @ nth_weight(self.sources, design, r) for r in range(count)])
        if design.replicates:
            refuse_missing_replicates(self.sources, design, weights[1:].T)
        links = None
        if passes_on_units(self.sources, design):
            ids = self.targets.key(self.key, ids=True)
            sensitivity = Sensitivity.of(self.sources, design).mapped(to_targets)
            in_label_order = np.argsort(ids.codes)
            links = sensitivity.as_links(
                in_label_order, weights[0], self.key, plain_labels(ids.labels)
            )
        return with_carried_weights(self.targets.frame, weights, name, design, links)
