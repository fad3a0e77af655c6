"""The estimates and the test for one variable of a summary table, from the ordinary verbs."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import pandas as pd

from pandas_survey.errors import SurveyError, collected_warnings, shown, warn
from pandas_survey.estimation.overall import OVERALL
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.new_names import free_name
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import Where

Kind = Literal["mean", "median", "percent"]
TEST_NAMES = {"mean": "Wald test of means", "median": "rank test", "percent": "Rao–Scott test"}
_QUARTILES = {0.25: "q1", 0.5: "median", 0.75: "q3"}
_NUMBERS = ["estimate", "se", "ci_low", "ci_high", "n"]


@dataclass(frozen=True)
class Groups:
    """A frame whose column `key` holds the text of each row's group, if there are groups."""

    frame: Any  # of pandas or of Dask
    source_type: type[Source]
    key: Name | None
    where: Where
    variance: str | None
    conf_level: float

    def estimates(self, name: Name, kind: Kind) -> pd.DataFrame:
        """A row for each group, category and statistic. For a category, n is its own count."""
        survey = self.frame.survey
        options: dict[str, Any] = {
            "by": self.key,
            "overall": self.key is not None,
            "where": self.where,
            "variance": self.variance,
            "conf_level": self.conf_level,
        }
        if kind == "percent":
            table = survey.proportion(name, n_category=True, **options)
            table = table.assign(statistic="proportion", n=table["n_category"])
        elif kind == "median":
            table = survey.quantile(name, list(_QUARTILES), **options)
            table = table.assign(statistic=table["q"].map(_QUARTILES), category=None)
        else:
            with collected_warnings() as messages:  # both verbs would give each
                means, deviations = survey.mean([name], **options), survey.std([name], **options)
            for message in sorted(messages):
                warn(message)
            both = [means.assign(statistic="mean"), deviations.assign(statistic="sd")]
            table = pd.concat(both, ignore_index=True).assign(category=None)
        group = OVERALL if self.key is None else table[self.key].astype(object)
        table = table[["variable", "category", "statistic", *_NUMBERS]]
        table = table.astype({"variable": object, "category": object})
        table.insert(0, "group", group)
        table.attrs = {}
        return table

    def pvalue(self, name: Name, kind: Kind) -> float:
        """Of no difference between the groups. If there is no such test, a warning says why."""
        survey, options = self.frame.survey, {"where": self.where, "variance": self.variance}
        try:
            if kind == "percent":
                return survey.chisq(name, self.key, **options).pvalue
            if kind == "median":
                return survey.ranktest(name, by=self.key, **options).pvalue
            return self._wald_pvalue(name)
        except SurveyError as cause:
            warn(f"There is no test for {shown(name)}. {cause}")
            return float("nan")

    def _wald_pvalue(self, name: Name) -> float:
        """The formula has names of our own, so that none of the user's is read as code."""
        source = self.source_type(self.frame)
        response = free_name("response", source.frame, 0)
        frame = source.assigned(response, partial(_values, name))
        fit = frame.survey.glm(f"{response} ~ {self.key}", where=self.where, variance=self.variance)
        return fit.test_terms(self.key).pvalue


def _values(name: Name, columns: Columns) -> Any:
    return columns.series(name).array
