"""A design in a few readable lines."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.checks import checked_design
from pandas_survey.design.description import Design, Replicates
from pandas_survey.design.stages import stages_of
from pandas_survey.design.unequal import Draw
from pandas_survey.design.units import knows_units, weightless_dof
from pandas_survey.design.weights import current_weights
from pandas_survey.estimation.spread_order import UNWEIGHTED, SpreadOrder, Variable, one_domain
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.inference.summary import Summarised, Summary, number
from pandas_survey.kernels.types import Floats
from pandas_survey.weighting.chain import steps_of
from pandas_survey.weighting.step import Step
from pandas_survey.weighting.subsample.step import Subsample

Facts = list[tuple[str, Any]]
_DRAWS = {
    Draw.FIXED_SIZE: "Brewer's approximation",
    Draw.INDEPENDENT: "Poisson sampling",
    Draw.JOINT: "with joint probabilities",
}


@dataclass(frozen=True, repr=False, eq=False)
class DesignSummary(Summarised):
    """What `describe()` says of a design. Print it, or read `facts` and `reports`.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> summary = datasets.schools().survey.design("pw", strata="stype").survey.describe()
    >>> summary.facts["dof"]
    197
    """

    _facts: Facts
    _steps: list[Step]
    _waves: list[dict[str, int]]
    _notes: list[str]

    @property
    def facts(self) -> pd.Series:
        """The lines of the summary, by name.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype")
        >>> schools.survey.describe().facts[["strata", "PSUs"]].tolist()
        [3, 200]
        """
        return pd.Series(dict(self._facts), dtype=object)

    @property
    def reports(self) -> dict[Name, dict[str, float]]:
        """What each weighting step counted, under the name of the weight that it made.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype")
        >>> schools.survey.trim(upper=40).survey.describe().reports
        {'trimmed_weight': {'rows at the upper limit': 100}}
        """
        return {step.after: dict(step.report) for step in self._steps}

    @property
    def waves(self) -> pd.DataFrame:
        """For each `follow`, the people who stayed, left, were not traced and joined.

        Those who left had a weight and have no row now, as after a death. Those not traced gave
        their weight to others in `nonresponse`. The first frame is wave 1.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> first = pd.DataFrame({"person": [1, 2, 3], "w": 10}).survey.design("w")
        >>> second = pd.DataFrame({"person": [1, 2, 4, 5]}).survey.follow(first, person="person")
        >>> second.survey.describe().waves.loc[2, ["stayed", "left", "joined"]].tolist()
        [2, 1, 2]
        """
        numbers = pd.RangeIndex(2, len(self._waves) + 2, name="wave")
        return pd.DataFrame(self._waves, numbers).fillna(0).astype(int)

    def summary(self) -> Summary:
        """The design as text or HTML. Printing the result itself gives the same.

        Returns
        -------
        Summary
            The facts, the steps with their counts, and notes on the standard errors.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype")
        >>> schools.survey.describe().summary().title
        'Survey design'
        """
        steps = [(f"step {k}", step.describe()) for k, step in enumerate(self._steps, 1)]
        reports = [
            f"{step.kind}: " + ", ".join(f"{what} {number(n)}" for what, n in step.report.items())
            for step in self._steps
            if step.report
        ]
        tables = [self.waves] if self._waves else []
        return Summary("Survey design", [*self._facts, *steps], tables, [*reports, *self._notes])


def describe(source: Source) -> DesignSummary:
    design = checked_design(source)
    facts: Facts = [("rows", len(source))]
    if len(source) < design.rows:
        facts.append(("rows declared", design.rows))
    if knows_units(source, design):
        facts += _unit_facts(source, design)
    if replicates := design.replicates:
        fay = f", fay={replicates.fay:g}" if replicates.fay else ""
        made = "generated" if replicates.generated else "supplied"
        facts += [
            ("variance", f"{replicates.method} replicates ({made}{fay})"),
            ("replicates", len(replicates.columns)),
            *([("scale", replicates.scale)] if _has_own_scale(replicates) else []),
            ("dof", design.dof or replicates.dof),
        ]
    elif design.declared:
        dof = design.dof or _taylor_dof(source, design)
        facts += [("variance", "Taylor linearisation"), ("dof", dof)]
    else:
        facts.append(("variance", "none: no strata or PSUs were declared"))
    count, total, squares = source.add(_weight_sums, design)
    facts += [("weight", str(design.weight)), ("rows of weight 0", len(source) - count)]
    if count:
        rounded = [float(f"{value:.5g}") for value in _weight_spread(source, design, count)]
        spread = zip(("min", "median", "max"), rounded, strict=True)
        facts += [
            ("sum of weights", total),
            ("weight spread", ", ".join(f"{name} {number(value)}" for name, value in spread)),
            ("Kish's effect", float(np.divide(count * squares, total**2))),
        ]
    return DesignSummary(facts, steps_of(design), design.waves, _notes(design))


def _taylor_dof(source: Source, design: Design) -> int:
    """Those of the phase that has fewer. A first phase with none is a census, and sets no limit."""
    dof = stages_of(source, design)[0].dof - weightless_dof(source, design)
    for step in steps_of(design):
        if isinstance(step, Subsample):
            return min(dof, step.classes.dof) if dof else step.classes.dof
    return dof


def _has_own_scale(replicates: Replicates) -> bool:
    """Whether a bootstrap's scale is not the 1/R that its readers would assume."""
    is_usual = np.isclose(replicates.scale * len(replicates.columns), 1)
    return replicates.generated and replicates.method == "bootstrap" and not is_usual


def _weight_sums(columns: Columns, design: Design) -> tuple[int, float, float]:
    """The number, the sum and the sum of squares of the weights that are not 0."""
    weights = current_weights(columns, design)
    used = weights[weights != 0]
    return len(used), float(used.sum()), float(used @ used)


def _weight_spread(source: Source, design: Design, count: int) -> Floats:
    """The least, the median and the greatest of the `count` weights that are not 0."""
    if isinstance(source, Columns):
        weights = current_weights(source, design)
        return np.quantile(weights[weights != 0], [0, 0.5, 1])
    variable = Variable(partial(_weights_or_nan, design), one_domain, 1)
    ranks = np.array([[1, (count + 1) // 2, count // 2 + 1, count]])
    order = SpreadOrder(source, variable, [UNWEIGHTED])
    least, lower, upper, greatest = order.quantiles((ranks - 0.5) / count)[0, 0]
    return np.array([least, (lower + upper) / 2, greatest])


def _weights_or_nan(design: Design, columns: Columns) -> Floats:
    weights = current_weights(columns, design)
    return np.where(weights != 0, weights, np.nan)


def _unit_facts(source: Source, design: Design) -> Facts:
    stages = stages_of(source, design)
    first, level = stages[0], design.psu_level
    certain = sum(level.certain) if level else 0
    certain += design.probabilities.certain_rows if design.probabilities else 0
    counts = first.sizes if design.links else np.array(design.stratum_level.counts)
    facts: Facts = [
        ("strata", int(np.count_nonzero(counts))),
        ("PSUs", int(counts.sum()) + certain),
    ]
    roles = {"strata": design.strata, "psu": design.psu, "ssu": design.ssu}
    if named := [f"{role} {', '.join(map(str, names))}" for role, names in roles.items() if names]:
        facts.append(("columns", "; ".join(named)))
    if certain:
        facts.append(("certainty PSUs", certain))
    if given := design.probabilities:
        facts.append(("probabilities", f"{given.column} ({_DRAWS[given.draw]})"))
    elif design.has_fpc:
        facts.append(("fpc", "at both stages" if len(stages) > 1 else "at the first stage"))
    lonely = "; ".join(stage.named(stage.lonely) for stage in stages if stage.lonely.any())
    return [*facts, ("lonely strata", f"{lonely} ({design.lonely_psu})" if lonely else "none")]


def _notes(design: Design) -> list[str]:
    steps = steps_of(design)
    notes = list(dict.fromkeys(note for step in steps for note in step.notes()))
    if design.links and design.links.fixed_steps:
        kinds = ", ".join(dict.fromkeys(design.links.fixed_steps))
        notes.append(f"Taylor variance holds the factors of the earlier frame's {kinds} fixed.")
    return notes
