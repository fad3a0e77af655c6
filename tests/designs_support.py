"""The sample behind R's answers for unequal probabilities and two phases, and tiny populations."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd

from support import agrees, quietly

R = json.loads((Path(__file__).parent / "reference" / "designs.json").read_text())
SAMPLE = pd.DataFrame(R["sample"])
JOINT = pd.DataFrame(R["joint"], index=range(1, 25), columns=range(1, 25))
JOINTS = {"Brewer": None, "Poisson": "independent", "pairs": JOINT}


def by_size(joint, frame=SAMPLE, **options):
    return frame.survey.design(strata="h", psu="psu", probability="p", joint=joint, **options)


def agrees_with_r(frame, expected):
    calls = {
        "total": lambda: frame.survey.total("y"),
        "mean": lambda: frame.survey.mean("y"),
        "by": lambda: frame.survey.mean("y", by="g"),
        "glm": lambda: frame.survey.glm("y ~ x"),
    }
    for name, answer in expected.items():
        agrees(calls[name](), answer, 1e-8)


def samples_by_size(sizes, n):
    """Every sample of n with its chance, in proportion to the product of sizes, and the π_ij."""
    samples = np.array(list(itertools.combinations(range(len(sizes)), n)))
    chances = np.asarray(sizes, float)[samples].prod(axis=1)
    chances /= chances.sum()
    is_in = np.eye(len(sizes))[samples].sum(axis=1)
    return samples, chances, is_in.T @ (chances[:, None] * is_in)


def moments(results):
    """The mean and variance of estimates, and their variances' mean, from (chance, table) pairs."""
    chances = np.array([chance for chance, _ in results])
    estimates, errors = (np.array([t[name] for _, t in results]) for name in ("estimate", "se"))
    assert np.isclose(chances.sum(), 1)
    mean = chances @ estimates
    return mean, chances @ (estimates - mean) ** 2, chances @ errors**2


def replicate_form(frame):
    """The matrix A with which the replicates give weighted values z the variance z′Az."""
    stored = json.loads(frame.attrs["survey"])["replicates"]
    changes = (
        frame.survey.replicate_weights.to_numpy() / frame.survey.weights.to_numpy()[:, None] - 1
    )
    return stored["scale"] * (changes * stored["rscales"]) @ changes.T


def taylor_form(frame):
    """The same by Taylor linearisation."""
    each_row = frame.assign(each=range(len(frame)), one=1 / frame.survey.weights)
    with quietly():  # one row has no degrees of freedom
        table = each_row.survey.total("one", by="each", covariance=True, variance="taylor")
    return table.survey.covariance().to_numpy()
