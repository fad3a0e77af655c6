"""A conditional logit's summary: the facts that Stata gives, labelled as in our other models."""

from typing import Any

import pandas as pd

from pandas_survey.choice.coding import Coding
from pandas_survey.choice.state import FittedState
from pandas_survey.inference.summary import Summary, pvalue_text
from pandas_survey.inference.tests import HypothesisTest

Facts = list[tuple[str, Any]]


def summary_of(
    state: FittedState, table: pd.DataFrame, *, header: Facts, notes: list[str]
) -> Summary:
    """`table` has a row per coefficient, ready to print. The state's notes follow `notes`."""
    title = "Conditional logit"
    if state.coding.variables.alternative is not None:
        title = "Alternative-specific conditional logit"
        table = _grouped_by_alternative(table, state.coding)
    if state.rule is not None:
        title = state.rule.title
    notes = list(notes)
    if state.constraints is not None:
        notes.append(f"Constraints: {state.constraints}.")
    notes += [f"Left out: {count:,} {reason}." for reason, count in state.sample.dropped.items()]
    return Summary(title, header, [table], notes)


def header_of(state: FittedState, wald_test: HypothesisTest | None) -> Facts:
    """The facts above the table. `wald_test` is None if the slopes cannot be tested."""
    return [*_sample_facts(state), *_wald_facts(wald_test), *_likelihood_facts(state)]


def _grouped_by_alternative(table: pd.DataFrame, coding: Coding) -> pd.DataFrame:
    """β under the name of the alternatives' column, then each alternative's α under its label."""
    row_labels = [(str(coding.variables.alternative), name) for name in coding.x_names]
    coefficient_names = list(coding.x_names)
    if terms := coding.z_names:
        for position, alternative in enumerate(coding.alternatives.names):
            if position == coding.alternatives.base:
                row_labels.append((alternative, "(base alternative)"))
                coefficient_names.append("")  # no coefficient has this name, so the row is blank
            else:
                row_labels += [(alternative, term) for term in terms]
                coefficient_names += [f"{alternative}:{term}" for term in terms]
    # A wider model's further parameters, such as "ground:lambda", come last.
    for name in table.index[coding.n_coefficients :]:
        owner, _, term = name.rpartition(":")
        row_labels.append((owner, term))
        coefficient_names.append(name)
    return table.reindex(coefficient_names).set_axis(pd.MultiIndex.from_tuples(row_labels))


def _sample_facts(state: FittedState) -> Facts:
    variables, sample = state.coding.variables, state.sample
    case = ", ".join(map(str, variables.case))
    sizes, mean_size = sample.grouping.sizes, sample.nobs / sample.n_cases
    size_range = f"min = {sizes.min()}, avg = {mean_size:.1f}, max = {sizes.max()}"
    if variables.alternative is None:
        return [
            ("group variable", case),
            ("rows used", sample.nobs),
            ("groups", sample.n_cases),
            ("rows per group", size_range),
        ]
    return [
        ("case variable", case),
        ("alternative variable", str(variables.alternative)),
        ("rows used", sample.nobs),
        ("cases", sample.n_cases),
        ("alternatives per case", size_range),
    ]


def _wald_facts(test: HypothesisTest | None) -> Facts:
    if test is None:
        return [("Wald test", "not available")]
    if test.df_denom is None:
        distribution, dof = "chi2", f"{test.df}"
    else:
        distribution, dof = "F", f"{test.df}, {test.df_denom:g}"
    return [
        (f"Wald {distribution}({dof})", f"{test.statistic:.2f}"),
        ("p-value", pvalue_text(test.pvalue)),
    ]


def _likelihood_facts(state: FittedState) -> Facts:
    maximum, is_true_likelihood = state.maximum, state.vce == "oim"
    name = "log-likelihood" if is_true_likelihood else "pseudo-log-likelihood"
    facts: Facts = [(name, maximum.llf)]
    if state.coding.variables.alternative is None:
        facts.append(("pseudo R2", f"{1 - maximum.llf / maximum.llnull:.4f}"))
    if not is_true_likelihood:
        clusters = f", {state.n_clusters:,} clusters" if state.n_clusters else ""
        facts.append(("variance", state.vce + clusters))
    return facts
