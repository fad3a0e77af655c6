"""The Python expression of a formula's factor, with the caller's values taken into it."""

from __future__ import annotations

import ast
import contextlib
import copy
import functools
import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from formulaic.transforms import TRANSFORMS
from numba import cloudpickle

from pandas_survey.errors import SurveyError, warn
from pandas_survey.frame.scope import callers_scope, is_installed
from pandas_survey.guesses.formulas import formula_advice

# Functions and methods that are meant for missing values, and so must be shown them.
FILLERS = frozenset(
    {"fillna", "combine_first", "ffill", "bfill", "interpolate", "replace", "nan_to_num"}
    | {"fmax", "fmin", "isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
    | {"nansum", "nanmean", "nanmedian", "nanmin", "nanmax", "nanprod"}
)
CHOOSERS = frozenset({"where", "mask", "select"})
_TYPES = ("int", "float", "bool", "str", "object")  # the builtins that are used as values
_LOOKUPS = ("map", "isin", "replace", "cut", "digitize", "interp", "searchsorted")
_SETTINGS = ("knots", "levels", "bins", "labels", "categories", "contrasts")


class Constants(dict[str, Any]):
    """The caller's values by their plain names. Lambdas and local functions are pickled too."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (cloudpickle.dumps(dict(self)),)


def _unpickled(pickled: bytes) -> Constants:
    return Constants(pickle.loads(pickled))


@dataclass(frozen=True)
class Input:
    """A column as one place in an expression reads it."""

    variable: str
    shows_gaps: bool = False  # whether it goes to something that may fill or recode it


@dataclass(frozen=True, eq=False)
class Expression:
    """A factor's code, in which columns and the caller's values have plain names of their own."""

    code: str
    inputs: dict[str, Input]
    constants: Constants


class Scope:
    """The caller's variables. They are looked for only if a formula names something unknown."""

    def __init__(self) -> None:
        self.used: dict[str, Any] = {}

    @functools.cached_property
    def names(self) -> Mapping[str, Any]:
        return callers_scope()

    def provides(self, name: str, *, called: bool) -> bool:
        """Whether the name is the caller's. A variable `log` or `scale` hides no transform."""
        if name == "pd" and name not in self.names:
            self.used[name] = pd
            return True
        if name in ("np", "contr") or name not in self.names:
            return False
        value = self.names[name]
        if name in TRANSFORMS and (called or callable(value)):
            if called and is_own_function(value) and not is_installed(value.__code__):
                warn(
                    f"{name}() in a formula is the formula language's own, and not your function "
                    "of that name. To use yours, give it another name."
                )
            return False
        if called and not callable(value):
            return False
        self.used[name] = value
        return True


class UnknownNameError(Exception):
    """A name is no column, and nothing of the caller's that a term could use."""


def read_expression(
    code: str, columns: Mapping[str, str], scope: Scope, *, label: str, prefix: str, n_rows: int
) -> Expression:
    """Bind `code`, in which `columns` are the plain names of variables. `label` is the user's."""
    tree = ast.parse(code, mode="eval")
    binder = _Binder(tree, columns, scope, label, prefix, n_rows)
    code = ast.unparse(binder.visit(tree))
    return Expression(code, binder.inputs, binder.constants)


def function_name(call: ast.Call, constants: Mapping[str, Any]) -> str | None:
    """The name of the called method, or of a function of numpy, pandas or the formula language."""
    if isinstance(call.func, ast.Attribute):
        return call.func.attr
    if not isinstance(call.func, ast.Name):
        return None
    if call.func.id not in constants:
        return call.func.id
    function = constants[call.func.id]
    return None if is_own_function(function) else getattr(function, "__name__", None)


def is_own_function(value: Any) -> bool:
    """Whether this is a function that the user wrote."""
    module = str(getattr(value, "__module__", "")).partition(".")[0]
    libraries = ("numpy", "pandas", "scipy", "formulaic", "patsy")
    return hasattr(value, "__code__") and module not in libraries


class _Binder(ast.NodeTransformer):
    """Works out the parts that read no column, such as `self.cuts`, once and for all.

    A fit then predicts with the values that it was fitted with, wherever it is used, and holds
    `df.x.mean()` but not `df`.
    """

    def __init__(
        self,
        tree: ast.AST,
        columns: Mapping[str, str],
        scope: Scope,
        label: str,
        prefix: str,
        n_rows: int,
    ) -> None:
        self._columns, self._label, self._prefix, self._n_rows = columns, label, prefix, n_rows
        self.inputs: dict[str, Input] = {}
        self.constants = Constants()
        nodes = list(ast.walk(tree))
        self._parents = {child: node for node in nodes for child in ast.iter_child_nodes(node)}
        names = [node for node in nodes if isinstance(node, ast.Name)]
        self._local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        self._local |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
        free = [node for node in names if node.id not in columns and node.id not in self._local]
        self._callers = [node for node in free if self._is_callers(node, scope)]
        if self._callers and not columns:
            raise UnknownNameError(min(self._callers, key=self._is_called).id)
        self._scope = scope

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.expr) and self._is_constant(node):
            return self._bound(node)
        if isinstance(node, ast.Name) and node.id in self._columns and node.id not in self._local:
            read = Input(self._columns[node.id], self._shows_gaps(node))
            name = f"{node.id}gaps_" if read.shows_gaps else node.id
            self.inputs[name] = read
            return ast.Name(name, ast.Load())
        if isinstance(node, ast.Name) and node.id in self._columns:  # a lambda's argument as well
            self.inputs[node.id] = Input(self._columns[node.id])
        return super().visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        """On whole numbers x^2 would be computed, as an exclusive or of their bits."""
        if isinstance(node.op, ast.BitXor) and getattr(node.right, "value", None) in range(2, 10):
            raise SurveyError(f"{self._label!r} cannot be evaluated. {formula_advice('I(x^2)')}")
        return self.generic_visit(node)

    def _visit_closure(self, node: Any) -> ast.Call:
        """Pass in what a comprehension or lambda reads: `eval` hides its locals from them."""
        inside = ast.walk(self.generic_visit(node))
        read = {each.id for each in inside if isinstance(each, ast.Name)}
        names = ", ".join(sorted(read & {*self.inputs, *self.constants, *TRANSFORMS}))
        code = f"(lambda {names}: {ast.unparse(node)})({names})"
        return ast.parse(code, mode="eval").body  # type: ignore[return-value]

    visit_ListComp = visit_GeneratorExp = visit_DictComp = visit_Lambda = _visit_closure

    def _is_called(self, node: ast.AST) -> bool:
        return getattr(self._parents[node], "func", None) is node

    def _is_callers(self, node: ast.Name, scope: Scope) -> bool:
        called = self._is_called(node)
        if scope.provides(node.id, called=called):
            return True
        if called or node.id in TRANSFORMS or node.id in _TYPES:
            return False  # an unknown function is reported when it is called, with advice
        raise UnknownNameError(node.id)

    def _is_constant(self, node: ast.expr) -> bool:
        root = node
        while isinstance(root, ast.Attribute | ast.Subscript | ast.Call):
            root = root.func if isinstance(root, ast.Call) else root.value
        if not isinstance(root, ast.Lambda) and root not in self._callers:
            return False
        inside = list(ast.walk(node))
        names = {each.id for each in inside if isinstance(each, ast.Name)}
        names -= {each.arg for each in inside if isinstance(each, ast.arg)}
        return not names & {*self._columns, *self._local}

    def _bound(self, node: ast.expr) -> ast.Name:
        inside = [each for each in ast.walk(node) if each in self._callers]
        known = {each.id: self._scope.used[each.id] for each in inside}  # type: ignore[attr-defined]
        source = ast.unparse(node)
        try:
            value = eval(source, TRANSFORMS | known)
        except Exception as error:
            raise SurveyError(
                f"{self._label!r} cannot be evaluated: {source} raises {error!r}."
            ) from error
        if self._stands_for_a_column(node, value):
            raise SurveyError(
                f"In {self._label!r}, {source} has a value for each row but is no column, so it "
                "cannot follow the rows into a domain or a prediction. Make it a column with "
                "assign(), and name that."
            )
        if not callable(value):
            with contextlib.suppress(TypeError):  # a module cannot be copied
                value = copy.deepcopy(value)
        name = f"{self._prefix}{len(self.constants)}_"
        self.constants[name] = value
        return ast.Name(name, ast.Load())

    def _stands_for_a_column(self, node: ast.expr, value: Any) -> bool:
        """A table to look values up in does not, whatever its length."""
        is_pandas = isinstance(value, pd.Series | pd.DataFrame)
        is_array = isinstance(value, list | tuple) or (
            not callable(value) and getattr(value, "ndim", 0) > 0
        )
        parent = self._parents[node]
        if not is_array or isinstance(parent, ast.Subscript | ast.Attribute):
            return False
        if isinstance(parent, ast.keyword):
            if parent.arg in _SETTINGS:
                return False
            parent = self._parents[parent]
        if isinstance(parent, ast.Call):
            name = function_name(parent, self.constants)
            if name in _LOOKUPS:
                return False
            is_pandas &= name is not None  # the user's own function may want a table
        return is_pandas or len(value) == self._n_rows > 0

    def _shows_gaps(self, node: ast.AST) -> bool:
        parent = self._parents[node]
        if isinstance(parent, ast.BinOp | ast.UnaryOp):  # as in (a * x).fillna(0)
            return self._shows_gaps(parent)
        if getattr(parent, "attr", None) == "astype":
            return self._shows_gaps(self._parents[parent])
        if isinstance(parent, ast.Attribute):
            return parent.attr in {*FILLERS, *CHOOSERS, "map", "apply"}
        if not isinstance(parent, ast.Call):
            return False
        return function_name(parent, self.constants) in {None, *FILLERS}
