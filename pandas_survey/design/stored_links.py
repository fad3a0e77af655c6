"""The JSON form of a design's links, under the key "origin". `stored_form` has the rules."""

import numpy as np
from scipy import sparse

from pandas_survey.design.links import LinkedStage, Links, Sample
from pandas_survey.design.stored_values import (
    Json,
    read_array,
    read_matrix,
    read_names,
    written_array,
    written_matrix,
    written_names,
)
from pandas_survey.design.unequal import Unequal


def written_links(links: Links) -> Json:
    return {
        "key": written_names(links.key),
        "labels": links.labels,
        "stratum_names": [stage.stratum_names for stage in links.stages],
        "feeds": [_written_linked_stage(stage) for stage in links.stages],
        "loadings": written_matrix(links.loadings),
        "mixing": written_matrix(links.mixing),
        "ignored_steps": links.fixed_steps,
        "samples": [[s.sample_id, s.units_id, s.units, s.strata] for s in links.samples],
    }


def read_links(stored: Json) -> Links:
    labels = stored["labels"] and [tuple(label) for label in stored["labels"]]
    if "mixing" not in stored:
        stored = _links_of_format_1(stored)
    pairs = zip(stored["feeds"], stored["stratum_names"], strict=True)
    stages = [_read_linked_stage(stage, names) for stage, names in pairs]
    samples = [Sample(*sample) for sample in stored.get("samples", [])]
    return Links(
        key=read_names(stored["key"]),
        labels=labels,
        stages=stages,
        loadings=read_matrix(stored["loadings"]),
        mixing=read_matrix(stored["mixing"]),
        fixed_steps=stored["ignored_steps"],
        samples=samples or [Sample.of("", "", stages)],
    )


def _links_of_format_1(stored: Json) -> Json:
    """It lists each stage's links as triples, and holds the factors of all earlier steps fixed."""
    count, stages = len(stored["labels"]), []
    for stage in stored["feeds"]:
        units, places = len(stage["stratum_of"]), np.array([stage["target"], stage["unit"]], int)
        parts = sparse.csr_array((stage["part"], tuple(places)), shape=(count, units))
        none = sparse.csr_array((units, 0))
        stages.append(stage | {"parts": written_matrix(parts), "corrections": written_matrix(none)})
    return stored | {
        "feeds": stages,
        "loadings": written_matrix(sparse.csr_array((count, 0))),
        "mixing": written_matrix(sparse.csr_array((0, 0))),
    }


def _written_linked_stage(stage: LinkedStage) -> Json:
    return {
        "sizes": written_array(stage.sizes, "<i8"),
        "shares": written_array(stage.variance_factors, "<f8"),
        "stratum_of": written_array(stage.stratum_of, "<i4"),
        "parts": written_matrix(stage.parts),
        "corrections": written_matrix(stage.corrections),
        **({"unequal": _written_unequal(stage.unequal)} if stage.unequal else {}),
    }


def _written_unequal(unequal: Unequal) -> Json:
    assert unequal.relative_factors is not None
    return {
        "draws": written_array(unequal.draws, "<i1"),
        "relative_factors": written_array(unequal.relative_factors, "<f8"),
        "joint_form": None if unequal.joint_form is None else written_matrix(unequal.joint_form),
    }


def _read_unequal(stored: Json) -> Unequal:
    return Unequal(
        draws=read_array(stored["draws"], "<i1"),
        relative_factors=read_array(stored["relative_factors"], "<f8"),
        joint_form=stored["joint_form"] and read_matrix(stored["joint_form"]),
    )


def _read_linked_stage(stored: Json, stratum_names: list[str]) -> LinkedStage:
    return LinkedStage(
        sizes=read_array(stored["sizes"], "<i8"),
        variance_factors=read_array(stored["shares"], "<f8"),
        stratum_of=read_array(stored["stratum_of"], "<i4"),
        stratum_names=stratum_names,
        parts=read_matrix(stored["parts"]),
        corrections=read_matrix(stored["corrections"]),
        unequal=_read_unequal(stored["unequal"]) if "unequal" in stored else None,
    )
