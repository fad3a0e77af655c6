"""The replicates of the design weight, which a generator makes from the units at hand."""

import functools
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.description import Design, Generator
from pandas_survey.design.generators.balanced import brr, sdr
from pandas_survey.design.generators.bootstrap import bootstrap
from pandas_survey.design.generators.jackknife import jackknife
from pandas_survey.design.generators.plan import Plan, with_lonely_rule
from pandas_survey.design.generators.random_changes import random_signs
from pandas_survey.design.generators.units import SecondStage, Units
from pandas_survey.design.lineage import replicates_lineage, units_id
from pandas_survey.design.links import RESPONSE_STAGE
from pandas_survey.design.lonely_strata import refuse_lonely
from pandas_survey.design.stage import Stage
from pandas_survey.design.stages import linked_units, stages_of
from pandas_survey.design.units import weightless_dof
from pandas_survey.design.weights import base_weights
from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Label, lookup, plain_label
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.progress import progress
from pandas_survey.frame.source import Source
from pandas_survey.kernels.reweight import scale_by_cell
from pandas_survey.kernels.threads import in_threads, spans, thread_count
from pandas_survey.kernels.types import Floats

_GENERATORS: dict[str, Callable[..., Plan]] = {
    "brr": brr,
    "jackknife": jackknife,
    "bootstrap": bootstrap,
    "sdr": sdr,
}
_STEP_OF_THE_BAR = 30_000_000  # weights


@dataclass(frozen=True)
class BaseReplicates:
    design: Design
    first: Stage
    second: Stage | None  # if the generator may resample it
    response: Stage | None  # an earlier frame's nonresponse
    units: Units
    plan: Plan
    holds_steps_fixed: bool = False  # whether to leave out what an earlier frame's steps estimated

    @classmethod
    def of(
        cls, source: Source, design: Design, generator: Generator, *, has_later_phase: bool
    ) -> "BaseReplicates":
        """With a later phase, even a census has replicates, to which that phase adds its signs."""
        first, *later = stages = stages_of(source, design)
        if first.stratum_of is None and not isinstance(source, Columns):
            raise SurveyError("On Dask, replicates are made for PSUs. Declare design(psu=...).")
        refuse_lonely(first, design.lonely_psu, first.units_at_hand(source) > 0)
        second = later[0] if later and not design.links else None
        units = _units(source, design, first, second)
        units.has_later_phase = has_later_phase or len(stages) > RESPONSE_STAGE
        if not first.varies.any() and not units.dof and not second:  # every row is certain
            units.dof = max(design.weighted_rows - 1, 1)
        plan = _GENERATORS[generator.name](units, **generator.options)
        plan = with_lonely_rule(plan, units, design.lonely_psu)
        if second and plan.varies_second_stage:
            refuse_lonely(second, design.lonely_psu, second.units_at_hand(source) > 0)
        return cls(design, first, second, next(iter(stages[RESPONSE_STAGE:]), None), units, plan)

    def lineage(self, source: Source) -> str:
        return replicates_lineage(units_id(source, self.design), self.plan)

    def weights(self, columns: Columns) -> Floats:
        """(replicates, rows)."""
        design, plan, declared = self.design, self.plan, self.units.at_hand
        placed = self.first.place(columns)
        inner_unit_of = np.zeros(0, np.int32)  # each row's declared unit of the second stage
        if self.second and (inner := self.units.second_stage):
            inner_unit_of = lookup(inner.units.at_hand, self.second.place(columns).units)
        unit_of = declared if self.first.stratum_of is None else lookup(declared, placed.units)
        responses = self.response.place(columns) if self.response else None
        links = design.links if design.links and design.links.has_corrections else None
        links = None if self.holds_steps_fixed else links
        linked_unit = linked_units(columns, links)(columns) if links else None
        weights = np.empty((len(plan.rscales), len(columns)))

        def fill(replicate: int) -> None:
            factors, out = plan.factors(replicate), weights[replicate]
            if placed.rows is None:
                scale_by_cell(placed.weights, unit_of, factors, out)
                if (inside := plan.second_stage_changes(replicate, factors)) is not None:
                    out += placed.weights * lookup(inside, inner_unit_of, 0.0)
                return
            parts = placed.weights * lookup(factors, unit_of, 1.0)
            out[:] = np.bincount(placed.rows, parts, len(columns))
            changes = {0: lookup(factors, declared, 1.0) - 1}
            if responses and responses.rows is not None:
                moves = changes[RESPONSE_STAGE] = self._response_changes(replicate)
                out += np.bincount(
                    responses.rows, responses.weights * moves[responses.units], len(out)
                )
            if links:  # the earlier frame's steps cannot be redone, but are known to first order
                out += base_weights(columns, design) * links.relative_changes(changes)[linked_unit]

        at_once = max(_STEP_OF_THE_BAR // max(len(columns), 1), thread_count())
        for span in progress(spans(len(weights), at_once), "replicates"):
            in_threads(fill, range(span.start, span.stop), work=weights[span].size)
        return weights

    def _response_changes(self, replicate: int) -> Floats:
        """Changes of variance 1, which are the same in all frames that rest on that response."""
        assert self.design.links is not None
        signs = []
        for sample in self.design.links.samples:
            rng = np.random.default_rng([zlib.crc32(sample.units_id.encode()), replicate])
            signs.append(random_signs(rng, sample.units[RESPONSE_STAGE]))
        return np.concatenate(signs) / np.sqrt(self.plan.scale * self.plan.rscales.sum())


def repeatable(generator: Generator) -> Generator:
    """The generator with a seed of its own if it has none, so that it can be run again."""
    if generator.name != "bootstrap" or generator.options["seed"] is not None:
        return generator
    seed = int(np.random.default_rng().integers(2**53))
    return Generator(generator.name, generator.options | {"seed": seed})


def storable(generator: Generator) -> Generator:
    """A generator whose options were accepted, with those as plain values."""
    return Generator(generator.name, {key: _plain(v) for key, v in generator.options.items()})


def _plain(option: Any) -> Any:
    if isinstance(option, Mapping | pd.Series):
        return {plain_label(label): int(count) for label, count in option.items()}
    return option if option is None or isinstance(option, str | int | np.integer) else float(option)


def _units(source: Source, design: Design, first: Stage, second: Stage | None) -> Units:
    stratum_of = first.stratum_of
    relative_factors = first.unequal.relative_factors if first.unequal else None
    if stratum_of is None:
        assert isinstance(source, Columns)
        placed = first.place(source)
        stratum_of, relative_factors = placed.units, placed.relative_factors
    reserve = functools.partial(_reserve, source.rows_in_memory(), bool(design.steps))
    dof = first.dof - weightless_dof(source, design)
    labels = _stratum_labels(design)
    units = Units(first, stratum_of, dof, reserve, relative_factors=relative_factors, labels=labels)
    if second:
        assert second.stratum_of is not None and second.psu_of is not None
        inside = Units(second, second.stratum_of, second.dof, reserve)
        psu_of, is_inside = np.full(len(inside), -1), inside.at_hand >= 0
        psu_of[inside.at_hand[is_inside]] = units.at_hand[second.psu_of[is_inside]]
        units.second_stage = SecondStage(inside, psu_of, design.lonely_psu)
    return units


def _stratum_labels(design: Design) -> list[Label] | None:
    """The label of each stratum, and then that of each PSU's stratum."""
    if not design.strata:
        return None
    psus = design.psu_level.labels if design.psu_level else []
    return [*design.stratum_level.labels, *(label[: len(design.strata)] for label in psus)]


def _reserve(rows: int, has_steps: bool, count: int) -> None:
    """A replayed step holds its old replicates beside its new ones."""
    fix = (
        "Use fewer: jackknife(kind='group', n_replicates=100), brr(n_replicates=80) or "
        "bootstrap(200). Taylor linearisation needs none."
    )
    count *= 2 if has_steps else 1
    require_memory(float(rows) * count, f"{count:,} weight columns of {rows:,} rows", fix)
