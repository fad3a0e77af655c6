"""The estimates and the test for one variable of a summary table, from the ordinary verbs."""

from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from pandas_survey.errors import SurveyError, collected_warnings, shown, warn
from pandas_survey.estimation.overall import OVERALL
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import Where
from pandas_survey.regression.group_means import means_test
from pandas_survey.variance.replicate_formula import VarianceMethod, uncorrected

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
    variance: VarianceMethod | None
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
        survey = self.frame.survey
        options: dict[str, Any] = {"where": self.where, "variance": uncorrected(self.variance)}
        try:
            if kind == "percent":
                return survey.chisq(name, self.key, **options).pvalue
            if kind == "median":
                return survey.ranktest(name, by=self.key, **options).pvalue
            source = self.source_type(self.frame)
            return means_test(source, name, by=self.key, **options).pvalue
        except SurveyError as cause:
            warn(f"There is no test for {shown(name)}. {cause}")
            return float("nan")
