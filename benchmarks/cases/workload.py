"""What a workload is, and the declarations that several share."""

from collections.abc import Callable
from dataclasses import dataclass, field

OURS = "pandas-survey"


@dataclass(frozen=True)
class Workload:
    title: str
    frame: Callable  # makes the data from a size
    size: int
    calls: dict  # library or yardstick: a function, or R code that sets `answer`
    goals: dict = field(
        default_factory=dict
    )  # library or yardstick: least ratio of its time to ours
    tolerance: float = 1e-6
    grows_in: str | None = "rows"  # what `size` counts; None leaves out the run at ten times it


def timed_only(call):
    """A yardstick: another of our calls, whose answers are not compared."""

    def run(frame):
        call(frame)
        return list

    return run


def declared(frame, **options):
    return frame.survey.design("w", replicates=r"w\d+", method="sdr", **options)


def clustered(frame, psu="psu"):
    return frame.survey.design("w", strata="stratum", psu=psu)


def table(estimates):
    return lambda: [*estimates["estimate"], *estimates["se"]]


def coefficients(fit):
    return lambda: [*fit.params, *fit.bse]


def svy_sample(frame, replicates=True):
    import polars
    import svy

    if replicates:
        design = svy.Design(wgt="w", rep_wgts=svy.RepWeights(method="sdr", prefix="w", n_reps=80))
    else:
        design = svy.Design(wgt="w", stratum="stratum", psu="psu")
    return svy.Sample(polars.from_pandas(frame), design)
