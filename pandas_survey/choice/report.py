"""A conditional logit's summary, laid out as Stata's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from pandas_survey.errors import SurveyError, listed
from pandas_survey.inference.summary import Summary

if TYPE_CHECKING:
    from pandas_survey.choice.result import ChoiceFit


def summary_of(fit: ChoiceFit, tidy: pd.DataFrame, odds_ratios: bool, header: bool) -> Summary:
    coding, table = fit._coding, fit._table(tidy)
    table = table.rename(columns={"estimate": "odds ratio"} if odds_ratios else {})
    title = "Conditional logit"
    if coding.alternative is not None:
        title = "Alternative-specific conditional logit"
        rows = [
            (str(coding.alternative), name, name) for name in coding.names[: len(coding.x_columns)]
        ]
        terms = [coding.z.names[j] for j in coding.z_columns]
        for j, label in enumerate(coding.labels if terms else []):
            own = [(label, term, f"{label}:{term}") for term in terms]
            rows += [(label, "(base alternative)", "")] if j == coding.base else own
        table = table.reindex([name for *_, name in rows])
        table.index = pd.MultiIndex.from_tuples([row[:2] for row in rows])
    notes = fit._notes()
    if (given := fit._model.constraints) is not None:
        equations = given.items() if isinstance(given, Mapping) else given
        notes.append(f"Constraints: {given if isinstance(given, str) else listed(equations, 99)}.")
    notes += [f"Left out: {count:,} {reason}." for reason, count in fit.dropped.items()]
    return Summary(title, _header(fit) if header else [], [table], notes)


def _header(fit: ChoiceFit) -> list[tuple[str, Any]]:
    coding, (least, most) = fit._coding, fit._sizes
    named = coding.alternative is not None
    facts: list[tuple[str, Any]] = [
        ("Case variable" if named else "Group variable", ", ".join(map(str, coding.case))),
        *[("Alternative variable", str(coding.alternative))] * named,
        ("Number of obs", fit.nobs),
        ("Number of cases" if named else "Number of groups", fit.n_cases),
        (
            "Alts per case" if named else "Rows per group",
            f"min = {least}, avg = {fit.nobs / fit.n_cases:.1f}, max = {most}",
        ),
    ]
    try:
        test = fit.wald_test()
    except SurveyError:
        facts.append(("Wald test", "not available"))
    else:
        kind, dof = ("chi2", "") if test.df_denom is None else ("F", f", {test.df_denom:g}")
        facts.append((f"Wald {kind}({test.df}{dof})", f"{test.statistic:.2f}"))
        facts.append((f"Prob > {kind}", f"{test.pvalue:.4f}"))
    facts.append(("Log likelihood" if fit.vce == "oim" else "Log pseudolikelihood", fit.llf))
    if not named:
        facts.append(("Pseudo R2", f"{1 - fit.llf / fit.llnull:.4f}"))
    if fit.vce != "oim":
        clusters = f", {fit.n_clusters:,} clusters" if fit.n_clusters else ""
        facts.append(("Standard errors", fit.vce + clusters))
    return facts
