"""How a choice model's columns become arrays, for the estimation sample and for new data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.choice.grouping import Grouping
from pandas_survey.choice.sample import EstimationSample
from pandas_survey.choice.variables import Variables
from pandas_survey.errors import SurveyError, did_you_mean, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder
from pandas_survey.frame.keys import (
    compact,
    groups_named,
    locate,
    lookup,
    plain_label,
    plain_labels,
)
from pandas_survey.frame.names import Name
from pandas_survey.kernels.codes import pair_up
from pandas_survey.kernels.types import Floats, Ints


@dataclass(frozen=True)
class Alternatives:
    """The alternatives of the estimation sample. clogit has one, nameless, which is the base."""

    labels: pd.DataFrame  # (alternatives, 1), sorted; in clogit it has no column
    times_offered: Ints  # (alternatives,)
    times_chosen: Ints  # (alternatives,)
    base: int  # its position in `labels`

    @classmethod
    def of(
        cls, columns: Columns, column: Name | None, sample: EstimationSample, base: Any
    ) -> "Alternatives":
        """Count the alternatives. With no `base`, the most chosen one is the base."""
        key = columns.key([] if column is None else [column])
        codes, present = compact(key.codes[sample.grouping.rows], len(key))
        labels = key.labels.iloc[present].reset_index(drop=True)
        frequencies = sample.frequencies[sample.grouping.cases.codes]
        times_chosen = np.bincount(codes, frequencies * sample.chosen).astype(int)
        return cls(
            labels=labels,
            times_offered=np.bincount(codes, frequencies).astype(int),
            times_chosen=times_chosen,
            base=int(times_chosen.argmax()) if base is None else _position_of_base(base, labels),
        )

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def names(self) -> list[str]:
        """The labels as text, as they appear in the names of coefficients."""
        return [str(label[0]) if label else "" for label in plain_labels(self.labels)]

    def table(self) -> pd.DataFrame:
        counts = {
            "cases": self.times_offered.copy(),
            "chosen": self.times_chosen.copy(),
            "share": self.times_chosen / self.times_chosen.sum(),
        }
        # Labels under the name of a count would be overwritten by it.
        return self.labels.rename(columns=dict.fromkeys(counts, "alternative")).assign(**counts)


@dataclass(frozen=True)
class CodedRows:
    """The arrays of some rows, which lie case by case."""

    x: Floats  # (rows, p)
    z: Floats  # (cases, q)
    alternatives: Ints  # (rows,) positions in `Alternatives.labels`
    offset: Floats  # (rows,), or empty if the model has none


@dataclass(frozen=True)
class Coding:
    """The coding that was learnt from the estimation sample."""

    variables: Variables
    alternatives: Alternatives
    x_encoder: Encoder  # its intercept only sets how factors are coded
    z_encoder: Encoder
    constant: bool  # whether each alternative but the base has an intercept

    @property
    def x_names(self) -> list[str]:
        return [name for name in self.x_encoder.names if name != "Intercept"]

    @property
    def z_names(self) -> list[str]:
        return [self.z_encoder.names[column] for column in self._z_columns]

    @property
    def _z_columns(self) -> list[int]:
        """The encoder puts the constant first. In z it comes last, as in Stata."""
        slopes = list(range(1, len(self.z_encoder.names)))
        return [*slopes, 0] if self.constant else slopes

    @property
    def n_coefficients(self) -> int:
        return len(self.x_names) + (len(self.alternatives) - 1) * len(self.z_names)

    @property
    def names(self) -> list[str]:
        """The names of the coefficients: "cost" for β, and "bus:income" for α."""
        names, z_names = self.x_names, self.z_names
        for position, alternative in enumerate(self.alternatives.names):
            if position != self.alternatives.base:
                names += [f"{alternative}:{term}" for term in z_names]
        return names

    def split(self, params: Floats) -> tuple[Floats, Floats]:
        """β, (p,), and α of every alternative, (alternatives, q), with zeros for the base."""
        n_x = len(self.x_names)
        alpha = params[n_x:].reshape(len(self.alternatives) - 1, len(self.z_names))
        return params[:n_x], np.insert(alpha, self.alternatives.base, 0, axis=0)

    def require_named_alternatives(self) -> None:
        if self.variables.alternative is None:
            raise SurveyError("clogit() has no named alternatives. Fit the model with asclogit().")

    def require_row_by_row(self) -> None:
        """Refuse to code other rows than the fit's, if a term would then change its meaning."""
        self.x_encoder.require_row_by_row()
        self.z_encoder.require_row_by_row()

    def encode(
        self, columns: Columns, grouping: Grouping, x_matrix: Floats | None = None
    ) -> CodedRows:
        """Code the grouped rows. `x_matrix` is `x_encoder`'s matrix of them, if it is at hand."""
        if x_matrix is None:
            x_matrix = self.x_encoder.matrix(columns, grouping.used)
        first_slope = len(self.x_encoder.names) - len(self.x_names)
        offset = self.variables.offset
        return CodedRows(
            x=np.array(x_matrix[grouping.order, first_slope:], order="C"),
            z=self._case_matrix(columns, grouping),
            alternatives=self.alternative_codes(columns, grouping),
            offset=np.zeros(0) if offset is None else columns.numbers(offset)[grouping.rows],
        )

    def alternative_codes(self, columns: Columns, grouping: Grouping) -> Ints:
        """The position of each grouped row's alternative among the model's."""
        if self.variables.alternative is None:
            return np.zeros(len(grouping.rows), np.int32)
        key = columns.key([self.variables.alternative])
        codes_in_frame = key.codes[grouping.rows]
        positions = locate(plain_labels(key.labels), plain_labels(self.alternatives.labels))
        codes = lookup(positions, codes_in_frame)
        if (codes < 0).any():
            unknown = groups_named(key.labels, np.unique(codes_in_frame[codes < 0]))
            raise SurveyError(f"The model was fitted without {unknown}. Remove those rows.")
        self._refuse_repeated_alternatives(grouping.cases.codes, codes, grouping.cases.labels)
        return codes

    def _refuse_repeated_alternatives(
        self, cases: Ints, alternatives: Ints, case_labels: pd.DataFrame
    ) -> None:
        pairs = pair_up(cases, alternatives, len(self.alternatives))
        _, distinct_pairs = compact(pairs, len(case_labels) * len(self.alternatives))
        if len(distinct_pairs) < len(pairs):
            first_repeat = np.flatnonzero(pd.Index(pairs).duplicated())[:1]
            raise SurveyError(
                f"The case {groups_named(case_labels, cases[first_repeat])} lists "
                f"{groups_named(self.alternatives.labels, alternatives[first_repeat])} more than "
                "once. Give each case one row per alternative."
            )

    def _case_matrix(self, columns: Columns, grouping: Grouping) -> Floats:
        """z, (cases, q), from each case's first row. Refuses a variable that varies in a case."""
        for variable, name in self.z_encoder.formula_side.variables.items():
            is_factor = variable in self.z_encoder.levels
            values = columns.key([name]).codes if is_factor else columns.numbers(name)
            fix = f"casevars= are the same for all alternatives: move {shown(name)} to the formula."
            grouping.per_case(values, name, fix)
        is_first = grouping.is_first
        in_frame_order = self.z_encoder.matrix(columns, is_first)
        in_case_order = in_frame_order[(np.cumsum(is_first) - 1)[grouping.first_rows]]
        return np.ascontiguousarray(in_case_order[:, self._z_columns])


def _position_of_base(base: Any, labels: pd.DataFrame) -> int:
    position = int(locate([plain_label(base)], plain_labels(labels))[0])
    if position < 0:
        hint = did_you_mean(base, labels.iloc[:, 0].tolist())
        raise SurveyError(f"base={shown(base)} is not an alternative in these rows. {hint}")
    return position
