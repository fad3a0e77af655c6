"""The JSON form of a design. Every key is spelt out here, so the classes' fields may be renamed.

Frames saved by any release must open in every later one. To change what a key means, raise FORMAT,
read the old form in `read_design`, and add frames to tests/design/stored.

Format 2 added "roster", "has_unique_index", "identifier", "has_every_unit", "weightless_dof",
"waves", "stacked_by", and the replicates' "seal", "lineage" and "sets". In "origin" it
packed the arrays, and added the samples and the estimated terms. A step's roles and options are
spelt out by its own class, in `weighting`.

Format 3 added "probabilities", and "unequal" to the stages of "origin". A design with neither is
written as format 2, so that releases which know no later one can still open it.

The replicates' "generator", "supplied" and "were_adjusted" are optional in both formats.
"""

from typing import Any

from pandas_survey.design.description import (
    Design,
    Generator,
    Level,
    Probabilities,
    Replicates,
    ReplicateSet,
    Roster,
    Seal,
    StepRecord,
)
from pandas_survey.design.stored_links import read_links, written_links
from pandas_survey.design.stored_values import (
    Json,
    read_matrix,
    read_name,
    read_names,
    written_matrix,
    written_name,
    written_names,
)
from pandas_survey.design.tally import Tally
from pandas_survey.design.unequal import Draw
from pandas_survey.errors import SurveyError
from pandas_survey.kernels.tally import MARK_ONLY, WHOLE_KEY

FORMAT = 3

# The values that JSON holds as they are: the stored key, and the field that it fills.
_DESIGN = {
    "rows": "rows",
    "weighted_rows": "weighted_rows",
    "weight_total": "weight_total",
    "has_fpc": "has_fpc",
    "lonely_psu": "lonely_psu",
    "center": "center",
    "dof": "dof",
    "declared": "declared",
    "has_unique_index": "has_unique_index",
    "has_every_unit": "has_every_unit",
    "weightless_dof": "weightless_dof",
    "waves": "waves",
    "stacked_by": "stacked_by",
}
_LEVEL = {"counts": "counts", "fractions": "fractions", "certain": "certain"}
_ROSTER = {"sizes_hash": "sizes_hash", "totals_hash": "totals_hash", "fpc_total": "fpc_total"}
_SEAL = {
    "rows": "rows",
    "weight_moments": "weight_moments",
    "replicate_moments": "replicate_moments",
}
_REPLICATES = {
    "method": "method",
    "fay": "fay",
    "scale": "scale",
    "rscales": "rscales",
    "dof": "dof",
    "generated": "generated",
    "owned": "owned",
    "lineage": "lineage",
    "varies_second_stage": "varies_second_stage",
    "were_adjusted": "were_adjusted",
}
_STEP = {"kind": "kind", "rows": "rows", "options": "options", "report": "report"}


def written_design(design: Design) -> Json:
    linked_stages = design.links.stages if design.links else []
    is_unequal = design.probabilities or any(stage.unequal for stage in linked_stages)
    return {
        "format": 3 if is_unequal else 2,
        **_written(design, _DESIGN),
        "base_weight": written_name(design.base_weight),
        "strata": written_names(design.strata),
        "psu": written_names(design.psu),
        "ssu": written_names(design.ssu),
        "certainty": written_names(design.certainty),
        "identifier": written_names(design.identifier),
        "stratum_level": _written_level(design.stratum_level),
        "psu_level": design.psu_level and _written_level(design.psu_level),
        "replicates": design.replicates and _written_replicates(design.replicates),
        "steps": [_written_step(step) for step in design.steps],
        "origin": design.links and written_links(design.links),
        "roster": design.roster and _written_roster(design.roster),
        "probabilities": design.probabilities and _written_probabilities(design.probabilities),
    }


def read_design(stored: Json) -> Design:
    if stored["format"] not in range(1, FORMAT + 1):
        raise SurveyError(
            f"This frame's design has format {stored['format']}, and this release reads up to "
            f"format {FORMAT}. Upgrade pandas-survey."
        )
    return Design(
        **_read(stored, _DESIGN),
        base_weight=read_name(stored["base_weight"]),
        strata=read_names(stored["strata"]),
        psu=read_names(stored["psu"]),
        ssu=read_names(stored["ssu"]),
        certainty=read_names(stored["certainty"]),
        identifier=read_names(stored.get("identifier", [])),
        stratum_level=_read_level(stored["stratum_level"]),
        psu_level=stored["psu_level"] and _read_level(stored["psu_level"]),
        replicates=stored["replicates"] and _read_replicates(stored["replicates"]),
        steps=[_read_step(step) for step in stored["steps"]],
        links=stored["origin"] and read_links(stored["origin"]),
        roster=_read_roster(stored["roster"]) if stored.get("roster") else None,
        probabilities=_read_probabilities(given)
        if (given := stored.get("probabilities"))
        else None,
    )


def _written(record: Any, fields: dict[str, str]) -> Json:
    return {key: getattr(record, field) for key, field in fields.items()}


def _read(stored: Json, fields: dict[str, str]) -> Json:
    """A key that an earlier format lacks leaves its field at the default."""
    return {field: stored[key] for key, field in fields.items() if key in stored}


def _written_level(level: Level) -> Json:
    return {"labels": level.labels, **_written(level, _LEVEL)}


def _read_level(stored: Json) -> Level:
    return Level(labels=[tuple(label) for label in stored["labels"]], **_read(stored, _LEVEL))


def _written_probabilities(given: Probabilities) -> Json:
    return {
        "column": written_name(given.column),
        "draw": int(given.draw),
        "certain_rows": given.certain_rows,
        "labels": given.labels,
        "pair_weights": None if given.pair_weights is None else written_matrix(given.pair_weights),
    }


def _read_probabilities(stored: Json) -> Probabilities:
    return Probabilities(
        column=read_name(stored["column"]),
        draw=Draw(stored["draw"]),
        certain_rows=stored["certain_rows"],
        labels=stored["labels"] and [tuple(label) for label in stored["labels"]],
        pair_weights=stored["pair_weights"] and read_matrix(stored["pair_weights"]),
    )


def _written_tally(tally: Tally) -> Json:
    return {"table": tally.packed(), "limit": tally.limit}


def _read_tally(stored: Json, deciding_bits: int) -> Tally:
    return Tally.unpacked(stored["table"], stored["limit"], deciding_bits)


def _written_roster(roster: Roster) -> Json:
    tally, fpc = _written_tally(roster.tally), written_names(roster.fpc)
    return {"tally": tally, "fpc": fpc, **_written(roster, _ROSTER)}


def _read_roster(stored: Json) -> Roster:
    tally, fpc = _read_tally(stored["tally"], WHOLE_KEY), read_names(stored["fpc"])
    return Roster(tally=tally, fpc=fpc, **_read(stored, _ROSTER))


def _written_replicates(replicates: Replicates) -> Json:
    seal = replicates.seal
    return {
        "columns": written_names(replicates.columns),
        "seal": seal and {"tally": _written_tally(seal.tally), **_written(seal, _SEAL)},
        "sets": [[one.lineage, one.count, one.dof] for one in replicates.sets],
        "generator": replicates.generator and _written_generator(replicates.generator),
        "supplied": written_names(replicates.supplied),
        **_written(replicates, _REPLICATES),
    }


def _written_generator(generator: Generator) -> Json:
    """An option by stratum is a list of pairs, since JSON's keys must be text."""
    options = generator.options.items()
    plain = {
        key: list(value.items()) if isinstance(value, dict) else value for key, value in options
    }
    return {"name": generator.name, "options": plain}


def _read_generator(stored: Json) -> Generator:
    options = dict(stored["options"])
    for key, value in options.items():
        if isinstance(value, list):
            options[key] = {tuple(label): count for label, count in value}
    return Generator(stored["name"], options)


def _read_replicates(stored: Json) -> Replicates:
    seal = stored.get("seal")
    return Replicates(
        columns=read_names(stored["columns"]),
        seal=Seal(tally=_read_tally(seal["tally"], MARK_ONLY), **_read(seal, _SEAL))
        if seal
        else None,
        sets=[ReplicateSet(*one) for one in stored.get("sets", [])],
        generator=_read_generator(made) if (made := stored.get("generator")) else None,
        supplied=read_names(stored.get("supplied", [])),
        **_read(stored, _REPLICATES),
    )


def _written_step(step: StepRecord) -> Json:
    return {
        "before": written_name(step.before),
        "after": written_name(step.after),
        "columns": {role: written_names(names) for role, names in step.columns.items()},
        **_written(step, _STEP),
    }


def _read_step(stored: Json) -> StepRecord:
    return StepRecord(
        before=read_name(stored["before"]),
        after=read_name(stored["after"]),
        columns={role: read_names(names) for role, names in stored["columns"].items()},
        **_read(stored, _STEP),
    )
