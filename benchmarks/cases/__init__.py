"""Each workload's frame, and each library's whole call on it.

A call starts from the pandas frame, declares the design, and returns a function that reads its
answers, so that reading them is not timed. Peers are imported in the call, because each has an
environment of its own.
"""

from cases import (
    areas,
    categories,
    choices,
    designs,
    estimates,
    mixed_logit,
    models,
    nested_choices,
    rare_areas,
    sampling,
    shapes,
    spatial_areas,
    survival,
    unit_level,
    weighting,
)

WORKLOADS = {
    name: workload
    for topic in (
        estimates,
        weighting,
        models,
        categories,
        choices,
        mixed_logit,
        nested_choices,
        areas,
        rare_areas,
        shapes,
        spatial_areas,
        unit_level,
        survival,
        sampling,
        designs,
    )
    for name, workload in topic.WORKLOADS.items()
}
