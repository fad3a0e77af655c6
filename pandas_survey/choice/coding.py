"""How a choice model's columns become arrays, for the estimation sample and for new data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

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
from pandas_survey.frame.model_matrix import ModelMatrix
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
        codes, present = compact(sample.grouping.take(key.codes), len(key))
        labels = key.labels.iloc[present].reset_index(drop=True)
        frequencies = np.repeat(sample.frequencies, sample.grouping.sizes)
        picks = np.flatnonzero(sample.chosen)
        times_chosen = np.bincount(codes[picks], frequencies[picks], len(labels)).astype(int)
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

    x: ModelMatrix  # (rows, p)
    z: ModelMatrix  # (cases, q)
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

    def to_written(self, count: int) -> Floats | None:
        """`Encoder.to_written` for β, α and any further parameters, `count` in all."""
        x, z = self.x_encoder.to_written, self.z_encoder.to_written
        if x is None and z is None:
            return None
        x = np.eye(len(self.x_encoder.names)) if x is None else x
        z = np.eye(len(self.z_encoder.names)) if z is None else z
        is_slope = np.array(self.x_encoder.names) != "Intercept"
        of_x, of_z = x[np.ix_(is_slope, is_slope)], z[np.ix_(self._z_columns, self._z_columns)]
        further = np.eye(count - self.n_coefficients)
        return linalg.block_diag(of_x, *[of_z] * (len(self.alternatives) - 1), further)

    def split(self, params: Floats) -> tuple[Floats, Floats]:
        """β, (p,), and α of every alternative, (alternatives, q), with zeros for the base.

        The further parameters of a wider model come last, and are ignored.
        """
        n_x, shape = len(self.x_names), (len(self.alternatives) - 1, len(self.z_names))
        alpha = params[n_x : self.n_coefficients].reshape(shape)
        return params[:n_x], np.insert(alpha, self.alternatives.base, 0, axis=0)

    def require_named_alternatives(self) -> None:
        if self.variables.alternative is None:
            raise SurveyError("clogit() has no named alternatives. Fit the model with asclogit().")

    def require_row_by_row(self) -> None:
        """Refuse to code other rows than the fit's, if a term would then change its meaning."""
        self.x_encoder.require_row_by_row()
        self.z_encoder.require_row_by_row()

    def encode(self, columns: Columns, grouping: Grouping) -> CodedRows:
        """Code the grouped rows."""
        x = self.x_encoder.coded(columns, grouping.used)
        return self.arrange(columns, grouping, x, self.z_encoder.coded(columns, grouping.is_first))

    def arrange(
        self, columns: Columns, grouping: Grouping, x: ModelMatrix, z: ModelMatrix
    ) -> CodedRows:
        """As `encode`, from the encoders' matrices of the used rows and the first rows."""
        self._require_case_variables(columns, grouping)
        if len(self.x_encoder.names) > len(self.x_names):
            x = _without_intercept(x)
        z = z.select(np.array(self._z_columns)) if self.constant else _without_intercept(z)
        if not isinstance(grouping.order, slice):
            x = x.take(grouping.order)
            z = z.take((np.cumsum(grouping.is_first) - 1)[grouping.first_rows])
        offset = self.variables.offset
        return CodedRows(
            x=x,
            z=z,
            alternatives=self.alternative_codes(columns, grouping),
            offset=np.zeros(0) if offset is None else grouping.take(columns.numbers(offset)),
        )

    def alternative_codes(self, columns: Columns, grouping: Grouping) -> Ints:
        """The position of each grouped row's alternative among the model's."""
        if self.variables.alternative is None:
            return np.zeros(len(grouping.rows), np.int32)
        key = columns.key([self.variables.alternative])
        codes_in_frame = grouping.take(key.codes)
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
        if (pairs[1:] > pairs[:-1]).all():
            return
        _, distinct_pairs = compact(pairs, len(case_labels) * len(self.alternatives))
        if len(distinct_pairs) < len(pairs):
            first_repeat = np.flatnonzero(pd.Index(pairs).duplicated())[:1]
            raise SurveyError(
                f"The case {groups_named(case_labels, cases[first_repeat])} lists "
                f"{groups_named(self.alternatives.labels, alternatives[first_repeat])} more than "
                "once. Give each case one row per alternative."
            )

    def _require_case_variables(self, columns: Columns, grouping: Grouping) -> None:
        """Refuse a variable of z that varies in a case."""
        for variable, name in self.z_encoder.formula_side.variables.items():
            is_factor = variable in self.z_encoder.levels
            values = columns.key([name]).codes if is_factor else columns.numbers(name)
            fix = f"casevars= are the same for all alternatives: move {shown(name)} to the formula."
            grouping.per_case(values, name, fix)


def _without_intercept(matrix: ModelMatrix) -> ModelMatrix:
    """The intercept is the first column, and the first of the numeric ones."""
    return ModelMatrix(matrix.numeric[1:], matrix.codes - 1, matrix.values, matrix.table[1:, 1:])


def _position_of_base(base: Any, labels: pd.DataFrame) -> int:
    position = int(locate([plain_label(base)], plain_labels(labels))[0])
    if position < 0:
        hint = did_you_mean(base, labels.iloc[:, 0].tolist())
        raise SurveyError(f"base={shown(base)} is not an alternative in these rows. {hint}")
    return position
