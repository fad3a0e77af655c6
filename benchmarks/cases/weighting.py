"""Raking, weight sharing and following a panel."""

import frames
from cases.workload import OURS, Workload, declared, svy_sample, timed_only


def first_weights(frame):
    return lambda: frame[["new", "new_1", "new_80"]].head(200).to_numpy().ravel()


def with_targets(rows):
    frame = frames.persons(rows)
    frame = frame.astype(dict.fromkeys(["w", *frames.REPLICATES], float))  # svy rakes no integers
    return frame, frames.targets(frame)


def our_rake(data, **options):
    frame, margins = data
    return first_weights(declared(frame).survey.rake(margins, name="new", **options))


def with_numeric_target(rows):
    frame, margins = with_targets(rows)
    return frame, margins | {"hours": 1.05 * (frame["w"] @ frame["hours"])}


def our_margins_alone(data):
    frame, targets = data
    return our_rake((frame, {name: targets[name] for name in frames.MARGINS}))


def in_households(rows):
    frame = frames.households(rows)
    return frame, frames.targets(frame)


def svy_rake(data):
    raked = svy_sample(data[0]).weighting.rake(controls=data[1], wgt_name="new", tol=1e-8)
    return lambda: raked.data.select("new", "new1", "new80").head(200).to_numpy().ravel()


def shared(design):
    return first_weights(design.survey.weight_share("household", eligible="eligible", name="new"))


def our_next_wave(waves):
    first, second = waves
    return shared(second.survey.follow(declared(first), person="person"))


def pandas_share(frame):
    homes = frame.groupby("household")
    shared = homes[["w", *frames.REPLICATES]].transform("sum")
    shared = shared.div(homes["eligible"].transform("sum").clip(lower=1), axis=0)
    return lambda: shared[["w", "w1", "w80"]].head(200).to_numpy().ravel()


WORKLOADS = {
    "rake": Workload(
        "rake 4 margins, 200k rows x 80 replicates",
        with_targets,
        200_000,
        {OURS: our_rake, "svy": svy_rake},
        {"svy": 12},
    ),
    "rake_numeric": Workload(
        "rake 4 margins and one numeric total, 200k rows x 80 replicates",
        with_numeric_target,
        200_000,
        {OURS: our_rake, "ours to margins alone": timed_only(our_margins_alone)},
        {"ours to margins alone": 1 / 4},
    ),
    "rake_integrated": Workload(
        "rake 4 margins with one weight for each household, 200k rows x 80 replicates",
        in_households,
        200_000,
        {
            OURS: lambda data: our_rake(data, integrate="household"),
            "ours to margins alone": timed_only(our_rake),
        },
        {"ours to margins alone": 1 / 4},
    ),
    "share": Workload(
        "weight share, 1M persons x 80 replicates",
        frames.later_wave,
        1_000_000,
        {OURS: lambda d: shared(declared(d)), "pandas groupby": pandas_share},
        {"pandas groupby": 7},
    ),
    "follow": Workload(
        "follow and weight share, 1M persons x 80 replicates",
        frames.two_waves,
        1_000_000,
        {
            OURS: our_next_wave,
            "ours sharing alone": timed_only(lambda waves: shared(declared(waves[0]))),
        },
        {"ours sharing alone": 1 / 2},
        grows_in=None,
    ),
    "follow_shuffled": Workload(
        "the same, with the files in unrelated orders",
        lambda rows: frames.two_waves(rows, shuffled=True),
        1_000_000,
        {OURS: our_next_wave},
        grows_in=None,
    ),
}
