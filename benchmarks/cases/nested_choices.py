"""The nested logit."""

import warnings

import frames
from cases.choices import X, our_choice
from cases.workload import OURS, Workload, timed_only


def our_nested_choice(frame):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*outside")  # the true λ are 1, so a fit may exceed it
        fit = frame.survey.nlogit(
            "chosen ~ x1 + x2 + x3 + x4",
            nests={"first": [0, 1], "second": [2, 3, 4]},
            case="case",
            alternatives="alt",
            casevars=["z1", "z2", "z3"],
        )
    return lambda: [fit.llf, *fit.params[X]]


WORKLOADS = {
    "nlogit": Workload(
        "nlogit, 200k cases x 5 in two nests, 22 coefficients",
        frames.choices,
        200_000,
        {
            OURS: our_nested_choice,
            "our asclogit": timed_only(our_choice),
        },
        grows_in="cases",
    ),
}
