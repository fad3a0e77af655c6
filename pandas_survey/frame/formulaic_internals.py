"""All that this package assumes of formulaic beyond its documented interface.

The materializer overrides private methods, so that each level of a factor is coded once and not
each row. `require_working_formulaic` tries every assumption on a tiny frame before the first model.
"""

from __future__ import annotations

import ast
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.materializers import PandasMaterializer
from formulaic.materializers.types import FactorValues
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import Factor
from scipy import sparse

from pandas_survey.errors import SurveyError
from pandas_survey.frame.keys import compact
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.operands import Operand, as_plain
from pandas_survey.kernels.types import Floats, Ints, Sparse

FEWEST_CODED_COLUMNS = 5  # a narrower term is faster as numbers
_NUMBERED_LEVELS = "pandas_survey_levels"  # our key in the state that formulaic keeps for a factor


@dataclass(frozen=True)
class Operation:
    """A formula as it was written, before its terms are expanded."""

    symbol: str
    operands: list[Operation | str]


@dataclass(frozen=True)
class Materialized:
    matrix: ModelMatrix
    spec: Any  # formulaic's ModelSpec
    factor_values: dict[str, Any]  # by each factor's expression, before it was coded


def parsed(formula: str, names: Sequence[str]) -> Any:
    """formulaic's Formula, in which "." stands for these columns."""
    available = {"__formulaic_variables_available__": list(names)}
    return formulaic.Formula.from_spec(formula, context=available)


def operations(formula: str) -> Operation | str:
    """The operators of a formula, as a tree."""
    return _operation(DefaultFormulaParser().get_ast(formula))


def _operation(node: Any) -> Operation | str:
    if not hasattr(node, "operator"):
        text = "" if node is None else node.token
        is_odd_name = text and node.kind.value == "name" and not text.isidentifier()
        return f"`{text}`" if is_odd_name else text
    operands = [_operation(operand) for operand in node.args]
    return Operation(node.operator.symbol, operands) if operands else node.operator.symbol


def in_given_order(terms: Sequence[Any]) -> Any:
    """A formula of these terms, which formulaic would otherwise sort."""
    return formulaic.SimpleFormula(terms, _ordering="none")


def materialized(spec: Any, data: pd.DataFrame, context: Mapping[str, Any]) -> Materialized:
    """The matrix of a formula, or of a ModelSpec that was learnt from other rows."""
    materializer = _CodingMaterializer(data, context=context)
    result = materializer.get_model_matrix(spec, na_action="ignore", output="numpy")
    values = {expr: each.values.__wrapped__ for expr, each in materializer.factor_cache.items()}
    return Materialized(result.__wrapped__, result.model_spec, values)


def learnt_levels(spec: Any, expression: str) -> list[Any] | None:
    """The levels of a factor that was taken as categorical; None for any other."""
    kind, state = spec.encoder_state.get(expression, (None, {}))
    return state.get("categories") if kind is Factor.Kind.CATEGORICAL else None


def has_learnt_transform(spec: Any) -> bool:
    """Whether a transform such as center() has remembered something of the rows."""
    return any(spec.transform_state.values())


@functools.cache
def require_working_formulaic() -> None:
    """Refuse a release of formulaic on which a model matrix would be wrong."""
    try:
        _try_a_formula()
    except Exception as cause:
        raise SurveyError(
            f"pandas-survey cannot work with formulaic {formulaic.__version__}, whose internals "
            f"have changed ({type(cause).__name__}: {cause}). Upgrade pandas-survey, or install a "
            "release of formulaic from 1.2.0 to 1.2.2."
        ) from cause


def _try_a_formula() -> None:
    x, g = np.arange(12.0) ** 2, np.arange(12) % 6
    data = pd.DataFrame({"x": x, "g": pd.Categorical(g)})
    text = "np.where(x > cut, 'a', 'b')"
    terms = parsed(f"cr(x, df=3) + g:center(x) + {text} + .", ["g"])
    result = materialized(in_given_order(list(terms)), data, {"cut": 9})
    levels, spline = np.eye(6)[g], formulaic.model_matrix("0 + cr(x, df=3)", data).to_numpy()
    by_name = dict(zip(result.spec.column_names, result.matrix.toarray().T, strict=True))
    expected = {f"g[{k}]:center(x)": levels[:, k] * (x - x.mean()) for k in range(6)}
    expected |= {f"g[T.{k}]": levels[:, k] for k in range(1, 6)}
    expected |= {"Intercept": np.ones(len(x)), f"{text}[T.b]": 1.0 * (x <= 9)}
    expected |= {f"cr(x, df=3)[{k + 1}]": spline[:, k] for k in range(2)}
    if by_name.keys() != expected.keys() or len(result.matrix.codes) != 2:
        raise RuntimeError("a model matrix has other columns than it should")
    again = materialized(result.spec, data[:2], {"cut": 9}).matrix.toarray()
    is_right = all(np.allclose(by_name[name], expected[name]) for name in expected)
    if not is_right or not np.allclose(again, result.matrix.toarray()[:2]):
        raise RuntimeError("a model matrix has the wrong values")
    if list(learnt_levels(result.spec, text) or ()) != ["a", "b"]:
        raise RuntimeError("the levels of a factor are lost")
    if not has_learnt_transform(result.spec) or len(result.factor_values[text]) != len(x):
        raise RuntimeError("what was learnt of the rows is lost")
    if operations("x**2") != Operation("+", ["1", Operation("**", ["x", "2"])]):
        raise RuntimeError("a formula is parsed in another way")


class _Contrasts(dict[str, Any]):
    """A factor's columns by name, each with an entry for each level, and the rows' levels."""

    def __init__(self, columns: dict[str, Any], codes: Ints) -> None:
        super().__init__({name: np.asarray(column, float) for name, column in columns.items()})
        self.codes = codes

    def table(self) -> Sparse:
        return sparse.csr_array(np.array(list(self.values())).T)

    def by_row(self) -> dict[str, Floats]:
        return {name: column[self.codes] for name, column in self.items()}


@dataclass(frozen=True, eq=False)
class _CodedTerm:
    """Some factors times one numeric column."""

    cells: Ints  # (rows,)
    values: Floats | float  # (rows,)
    table: Sparse  # (cells, the term's columns)


@dataclass(frozen=True)
class _CodedColumn:
    term: _CodedTerm
    position: int  # in the term's table


class _CodingMaterializer(PandasMaterializer):  # type: ignore[misc]
    """Gives a `ModelMatrix`, with the columns and names that formulaic's own would give."""

    REGISTER_NAME = None  # formulaic's other users keep its own materializer
    INTERFACE_EXPLICIT_OVERRIDES = False

    def _evaluate(self, expr: str, metadata: Any, spec: Any) -> Any:
        values, variables = super()._evaluate(expr, metadata, spec)
        if isinstance(values, FactorValues):
            if expr.startswith(("cr(", "cc(", "cs(")) and _adds_up_to_one(expr):
                # As with a factor's levels, one column is then redundant beside an intercept.
                values = FactorValues(values, spans_intercept=True, drop_field=list(values)[-1])
        elif _is_text(values):  # formulaic takes only a Series for a factor
            values = pd.Series(np.asarray(values, dtype=object), dtype=object)
        elif isinstance(values, Operand):
            values = as_plain(values)
        return values, variables

    def _encode_evaled_factor(
        self, factor: Any, spec: Any, drop_rows: Any, reduced_rank: bool = False
    ) -> Any:
        values = factor.values.__wrapped__
        is_factor = factor.metadata.kind is Factor.Kind.CATEGORICAL and not factor.metadata.encoded
        if not is_factor or getattr(values, "ndim", None) != 1:
            return super()._encode_evaled_factor(factor, spec, drop_rows, reduced_rank)
        codes, levels = _factorized(pd.Series(values, copy=False))
        # Totals add over the parts of a Dask frame only if all number the levels alike.
        known = spec.encoder_state.get(factor.expr, (None, {}))[1].get(_NUMBERED_LEVELS)
        if known is not None and not known.equals(levels):
            places = pd.Index(known, dtype=object).get_indexer(pd.Index(levels, dtype=object))
            if (places >= 0).all():
                codes, levels = places[codes], known
        factor = factor.replace(values=FactorValues(levels, metadata=factor.metadata))
        columns = super()._encode_evaled_factor(factor, spec, drop_rows, reduced_rank)
        if factor.expr in spec.encoder_state:
            spec.encoder_state[factor.expr][1].setdefault(_NUMBERED_LEVELS, levels)
        return _Contrasts(columns, codes)

    def _get_columns_for_term(self, factors: Any, spec: Any, scale: float = 1) -> Any:
        coded = [factor for factor in factors if isinstance(factor, _Contrasts)]
        if not all(factors):
            return {}
        if not coded or math.prod(map(len, coded)) < FEWEST_CODED_COLUMNS:
            by_row = [each.by_row() if isinstance(each, _Contrasts) else each for each in factors]
            return super()._get_columns_for_term(by_row, spec, scale)
        cells, table = coded[0].codes, coded[0].table()
        for factor in coded[1:]:  # the first factor varies fastest, in cells and in columns
            cells = cells + np.int64(table.shape[0]) * factor.codes
            table = sparse.csr_array(sparse.kron(factor.table(), table, format="csr"))
        numeric = [j for j, factor in enumerate(factors) if not isinstance(factor, _Contrasts)]
        terms: dict[tuple[str, ...], _CodedTerm] = {}
        positions = {}
        for chosen in itertools.product(*(factors[j] for j in numeric)):
            parts = [
                np.asarray(factors[j][name], float) for j, name in zip(numeric, chosen, strict=True)
            ]
            terms[chosen] = _CodedTerm(cells, math.prod(parts, start=scale), table)
            positions[chosen] = itertools.count()
        columns = {}
        for backwards in itertools.product(*reversed(factors)):
            names = backwards[::-1]
            chosen = tuple(names[j] for j in numeric)
            columns[":".join(names)] = _CodedColumn(terms[chosen], next(positions[chosen]))
        return columns

    def _combine_columns(self, cols: Any, spec: Any, drop_rows: Any) -> Any:
        numeric_at: list[int] = []
        places: dict[_CodedTerm, dict[int, int]] = {}
        for j, (_, column) in enumerate(cols):
            if isinstance(column, _CodedColumn):
                places.setdefault(column.term, {})[column.position] = j
            else:
                numeric_at.append(j)
        numeric = np.empty((len(numeric_at), self.nrows))
        for row, j in zip(numeric, numeric_at, strict=True):
            try:
                row[:] = np.asarray(cols[j][1])
            except (TypeError, ValueError) as error:
                raise NotNumericError(str(error)) from error
        shape = len(places), self.nrows
        codes, values = np.empty(shape, np.int32), np.empty(shape)
        tables = [_placing(dict(enumerate(numeric_at)), len(numeric_at), len(cols))]
        for k, (term, place) in enumerate(places.items()):
            codes[k], values[k] = term.cells, term.values
            codes[k] += sum(table.shape[0] for table in tables)
            tables.append(term.table @ _placing(place, term.table.shape[1], len(cols)))
        table = sparse.csr_array(sparse.vstack(tables, format="csr"))
        return ModelMatrix(numeric, codes, values, table)


class NotNumericError(Exception):
    """A term that is no factor holds something other than numbers."""


def _adds_up_to_one(spline: str) -> bool:
    """Whether the columns of a cubic spline do, as they do unless it is constrained or cut off."""
    call = ast.parse(spline, mode="eval").body
    if not isinstance(call, ast.Call) or len(call.args) > 5:
        return False
    options = {keyword.arg: ast.unparse(keyword.value) for keyword in call.keywords}
    return options.get("constraints", "None") == "None" and options.get("extrapolation") != "'zero'"


def _is_text(values: Any) -> bool:
    if isinstance(values, list):
        values = np.array(values, dtype=object)
    if getattr(values, "ndim", None) != 1 or values.dtype.kind not in "OUST":
        return False
    return pd.api.types.infer_dtype(values) == "string"


def _factorized(values: pd.Series) -> tuple[Ints, pd.Series]:
    """Codes, and the level of each. An unused category, such as an empty bin, is no level."""
    if isinstance(values.dtype, pd.CategoricalDtype) and not values.hasnans:
        codes, used = compact(values.array.codes, len(values.cat.categories))
        levels = pd.Categorical.from_codes(used, dtype=values.dtype)
        return codes, pd.Series(levels.remove_unused_categories())
    codes, found = pd.factorize(values, use_na_sentinel=False)
    return codes, pd.Series(found, dtype=values.dtype)


def _placing(places: dict[int, int], count: int, width: int) -> Sparse:
    """The (count, width) matrix that moves each column to its place."""
    where = np.array(list(places), int), np.array(list(places.values()), int)
    return sparse.csr_array((np.ones(len(places)), where), shape=(count, width))
