"""The people of a mixed logit, who are the units of its likelihood and of its standard errors."""

from dataclasses import dataclass, replace

import numpy as np

from pandas_survey.choice.grouping import Grouping
from pandas_survey.choice.problem import ChoiceProblem
from pandas_survey.choice.sample import EstimationSample
from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named, varies_within
from pandas_survey.frame.names import Name
from pandas_survey.frame.where import Where, where_mask
from pandas_survey.kernels.types import Ints, Mask, Numbers


class _ByPerson(Grouping):
    """Rows person by person. The shared standard errors take each person as one case."""

    def per_case(self, values: Numbers, name: Name, fix: str) -> Numbers:
        try:
            return super().per_case(values, name, fix)
        except SurveyError:
            varies = varies_within(self.take(values), self.cases.codes, len(self.cases))
            raise SurveyError(
                f"Column {shown(name)} varies within the person "
                f"{groups_named(self.cases.labels, varies)}. A person's choices are one unit of "
                "the likelihood, so they must share their weights, stratum, PSU and cluster. "
                "Weight whole people, and use people, or groups of them, as PSUs or clusters."
            ) from None


@dataclass(frozen=True)
class People:
    """Who made each choice. Without a panel, each case is a person."""

    sample: EstimationSample  # with people in the place of cases
    of_case: Ints  # (cases,)

    @classmethod
    def of(cls, problem: ChoiceProblem, panel: list[Name], where: Where) -> "People":
        sampling, sample, columns = problem.sampling, problem.sample, problem.sampling.columns
        if not panel:
            return cls(sample, np.arange(len(sample.weights)))
        columns.require_key(panel, sample.grouping.used, "Every case needs a person.", ids=True)
        if (sampling.row_weights() == 0).any():
            # Cases of weight 0 have left the sample, which would hide a weight that varies.
            sampling.case_weights(_ByPerson.of(columns, panel, _named_rows(columns, panel, where)))
        grouping = _ByPerson.of(columns, panel, sample.grouping.used)
        weights = sampling.case_weights(grouping)
        person_of_row = np.zeros(len(columns), np.int64)
        person_of_row[grouping.rows] = grouping.cases.codes
        of_case = person_of_row[sample.grouping.first_rows]
        is_chosen = np.zeros(len(columns), bool)
        is_chosen[sample.grouping.rows] = sample.chosen
        by_person = replace(
            sample,
            grouping=grouping,
            chosen=grouping.take(is_chosen),
            n_chosen=np.bincount(of_case),
            weights=weights,
            frequencies=weights
            if sampling.options.has_frequency_weights
            else np.ones(len(weights)),
        )
        return cls(by_person, of_case)

    def __len__(self) -> int:
        return len(self.sample.weights)


def require_cases_within_people(
    columns: Columns, case: list[Name], panel: list[Name], where: Where
) -> None:
    """Refuse a case of several people, as when each person's tasks are numbered from 1."""
    rows = _named_rows(columns, panel, where) & (columns.key(case, ids=True).codes >= 0)
    if rows.any():
        Grouping.of(columns, case, rows).per_case(
            columns.key(panel, ids=True).codes,
            tuple(panel),
            f"A case belongs to one person. If each numbers their own, write case={panel + case}.",
        )


def _named_rows(columns: Columns, panel: list[Name], where: Where) -> Mask:
    return where_mask(columns.frame, where) & (columns.key(panel, ids=True).codes >= 0)
