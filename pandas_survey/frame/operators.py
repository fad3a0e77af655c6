"""Warns of an operator of the formula language that was probably meant as arithmetic."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from pandas_survey.errors import warn
from pandas_survey.frame.formulaic_internals import Operation

_LEADING_ROWS = 1000


def warn_of_arithmetic(tree: Operation | str, frame: Any) -> None:
    """x**2 and x*x are x, y − z is y, and x/z is x + x:z."""
    for message in dict.fromkeys(_mistakes(tree, frame)):
        warn(message)


def _mistakes(node: Operation | str, frame: Any) -> Iterator[str]:
    if isinstance(node, str):
        return
    if len(node.operands) == 2 and (meaning := _meaning(node, frame)):
        written = _text(node)
        yield (
            f"In a formula, {written} {meaning}. For arithmetic, write "
            f"I({written.replace(' ^ ', ' ** ').replace(' : ', ' * ')})."
        )
        return
    for operand in node.operands:
        yield from _mistakes(operand, frame)


def _meaning(operation: Operation, frame: Any) -> str | None:
    """What the operation does, if nobody would write it for that."""
    symbol, (left, right) = operation.symbol, operation.operands
    before, after = _factors(left), _factors(right)
    if "." in before | after:
        return None
    if symbol in ("**", "^") and (len(before) == 1 or _is_one_term(left)):
        return "is no power: it crosses a term with itself, which gives that term alone"
    if symbol in ("*", ":") and any(
        len(one) == 1 and one <= before & after for one in (before, after)
    ):
        return "crosses a term with itself, which gives that term and not its square"
    if symbol == "-" and right not in ("0", "1") and not (after and after <= before):
        return "subtracts nothing: it removes a term, and there is no such term to remove"
    if symbol == "/" and isinstance(left, str) and _is_measured(left.strip("`"), frame):
        return "is no ratio: it gives the first term, and its interaction with the second"
    return None


def _factors(node: Operation | str) -> set[str]:
    """The factors in the terms that a part of a formula gives. Numbers are none."""
    if isinstance(node, str):
        return set() if node.replace(".", "", 1).isdigit() else {node}
    operands = node.operands[:1] if node.symbol == "-" else node.operands
    return set().union(*map(_factors, operands))


def _is_one_term(node: Operation | str) -> bool:
    return isinstance(node, str) or (node.symbol == ":" and all(map(_is_one_term, node.operands)))


def _is_measured(name: str, frame: Any) -> bool:
    """Nesting in a factor or in a yes/no column is sound. A Dask frame shows only its dtypes."""
    column = frame[name] if name in frame.columns else None
    if not isinstance(column, pd.Series) or column.dtype.kind not in "iuf":
        return False
    return column.head(_LEADING_ROWS).nunique() > 2 if len(column) else column.dtype.kind == "f"


def _text(node: Operation | str, *, inside: bool = False) -> str:
    """The operation as it was written. Of a + b − c it gives b − c."""
    if isinstance(node, str):
        return node
    first, *others = node.operands
    if not inside and node.symbol == "-" and not isinstance(first, str) and first.symbol == "+":
        first = first.operands[-1]
    text = f" {node.symbol} ".join(_text(part, inside=True) for part in (first, *others))
    return f"({text})" if inside else text
