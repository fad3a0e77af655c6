"""Reads a `where` argument."""

import functools
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, did_you_mean, shown, warn
from pandas_survey.frame.attrs import without_attrs
from pandas_survey.frame.names import Name
from pandas_survey.frame.numbers import holds_numbers_as_categories, with_true_zeros
from pandas_survey.frame.operands import Operand, Operands, as_condition, as_plain, has_own_order
from pandas_survey.frame.scope import callers_scope
from pandas_survey.frame.values import as_floats, standard_column, widened
from pandas_survey.kernels.types import Mask

Where: TypeAlias = Any  # a query string, a boolean mask, a callable or a pd.col expression
_USE_A_CALLABLE = "Pass a query or a callable, such as where=lambda d: d.age >= 16."
_TEXT_OR_BACKTICKS = re.compile(r"""'(?:\\.|[^'])*'|"(?:\\.|[^"])*"|`([^`]*)`""")
_NEGATION = re.compile(r"!=|[~^+]|\b(not|ne|False)\b|\)\s*(==|<|-)|-\s*\(")
_OTHER_ROWS = re.compile(r"@|\.(?!(?:isna|notna|isnull|notnull|isin)\b)\w+\(")  # as in x.mean()
_SAMPLED_ROWS = 2_000
_MOST_CATEGORIES = 50  # a numeric column with more values counts as continuous


def where_mask(frame: pd.DataFrame, where: Where, needed: Sequence[Name] = ()) -> Mask:
    """The rows that `where` keeps. As in `query`, a missing answer leaves the row out.

    The verb leaves out rows that lack a `needed` column anyway, so no warning is given of those.
    """
    if where is None:
        return np.ones(len(frame), dtype=bool)
    if isinstance(where, str):
        variables = dict(callers_scope()) if "@" in where else {}
        mask = evaluate(frame, where, variables)
        warn_of_missing_values(frame, where, variables, needed)
    elif callable(where):
        mask = as_condition(called(where, as_operands(frame)))
        if is_expression(where):
            warn_of_missing_values(frame, where, {}, needed)
    else:
        mask = where
    if isinstance(mask, pd.Series):
        was_made_elsewhere = mask is where
        mask = _aligned(frame, mask, was_made_elsewhere=was_made_elsewhere)
    if isinstance(mask, dict | set) or np.ndim(mask) != 1 or len(mask) != len(frame):
        raise SurveyError(
            f"where= must give one True or False for each of the {len(frame):,} rows. Pass a query "
            "string, a boolean mask or a callable."
        )
    mask = pd.Series(mask)
    if len(mask) and pd.api.types.infer_dtype(mask, skipna=True) not in ("boolean", "empty"):
        raise SurveyError(
            f"where= gives {mask.dtype} values, not True and False. Write a comparison, such as "
            "where='adult == 1'."
        )
    return mask.to_numpy(dtype=bool, na_value=False)


def is_expression(value: Any) -> bool:
    """Whether this was made with `pd.col`. It has every attribute, so ask this first."""
    return isinstance(value, getattr(pd.api.typing, "Expression", ()))


def called(function: Any, frame: Any) -> Any:
    """What a callable, or an expression made with `pd.col`, gives for this frame."""
    if not is_expression(function):
        return function(frame)
    try:
        return function._eval_expression(frame)
    except (ValueError, TypeError, AttributeError, KeyError) as error:
        raise SurveyError(f"{function!r} cannot be evaluated: {error}") from error


def as_operands(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame as a callable gets it."""
    operands = Operands(with_true_zeros(frame), copy=False)
    operands.attrs = frame.attrs
    return operands


def columns_named(where: Where, frame: Any) -> list[Name]:
    """The columns whose names occur in a query or `pd.col` expression; none for anything else."""
    if is_expression(where):
        text = repr(where)
        return [name for name in frame.columns if f"col({name!r})" in text]
    if not isinstance(where, str):
        return []
    return [
        name
        for name in frame.columns
        if str(name) in where and re.search(rf"(?<![\w@]){re.escape(str(name))}(?!\w)", where)
    ]


def evaluate(frame: pd.DataFrame, query: str, variables: dict[str, Any]) -> Any:
    """A query's value, on the numbers that the columns stand for."""
    all_names = frame.columns
    frame = with_true_zeros(_only(frame, columns_named(query, frame)))
    text, operands = _under_plain_names(query, frame)
    try:
        value = _evaluated(frame, text, operands, variables)
    except NameError as error:
        name = str(error).split("'")[1]
        hint = did_you_mean(name, all_names)
        raise SurveyError(f"where={query!r} names {name!r}, which is unknown. {hint}") from error
    except Exception as error:
        raise SurveyError(
            f"where={query!r} cannot be evaluated: {error}. Write it as for DataFrame.query, with "
            "backticks around names that hold spaces."
        ) from error
    return as_condition(value)


def _evaluated(
    frame: pd.DataFrame, text: str, operands: dict[str, Operand], variables: dict[str, Any]
) -> Any:
    run = functools.partial(frame.eval, text, local_dict=variables, global_dict={}, engine="python")
    try:
        return run(resolvers=[operands])
    except (TypeError, AttributeError):
        flags = {name: _Flags(one) for name, one in operands.items() if one.dtype.kind == "b"}
        # The categories of a reversed scale have no mean, but its numbers have.
        scales = {
            name: Operand(widened(as_plain(one)))
            for name, one in operands.items()
            if has_own_order(one)
        }
        if not (flags or scales):
            raise
        return run(resolvers=[operands | flags | scales])


class _Flags(Operand):
    """Booleans that pass for integers. pandas' parser refuses `k + a` if either is nullable."""

    @property
    def dtype(self) -> Any:
        return np.dtype(np.int8)

    @property
    def values(self) -> Any:
        return self.array.to_numpy(dtype=bool, na_value=False).astype(np.int8)


def has_negation(where: Where) -> bool:
    """Whether a query or `pd.col` expression can be true of a missing value: by "not", or a sum."""
    return bool(_NEGATION.search(str(where)))


def warn_of_missing_values(
    frame: pd.DataFrame, where: Where, variables: dict[str, Any], needed: Sequence[Name]
) -> None:
    """Warn if `s != 1` or the like keeps rows where `s` is NaN, and would drop them for NA."""
    if not has_negation(where):
        return
    named = columns_named(where, frame)
    frame = _only(frame, [*named, *needed])
    gaps = {name: column.isna().to_numpy() for name, column in frame.items()}
    gapped = [name for name in named if name not in needed and gaps[name].any()]
    if not gapped:
        return
    counts = np.logical_or.reduce([gaps[name] for name in gapped])
    for name in gaps.keys() & set(needed):
        counts &= ~gaps[name]
    if not _OTHER_ROWS.search(str(where)):
        frame, counts = frame[counts], counts[counts]
    try:
        as_nan, as_na = (
            _answers(_with_gaps_as(frame, gapped, nullable=nullable), where, variables)
            for nullable in (False, True)
        )
    except SurveyError:  # it works in only one kind of dtype, and so has one meaning
        return
    is_in_doubt = counts & as_nan.to_numpy(dtype=bool, na_value=False) & as_na.isna().to_numpy()
    if not is_in_doubt.any():
        return
    name = next((name for name in gapped if frame[name][is_in_doubt].hasnans), gapped[0])
    if isinstance(where, str):
        column = name if str(name).isidentifier() else f"`{name}`"
        fixes = f"'({{}}) and {column}.notna()'", f"'({{}}) or {column}.isna()'"
    else:
        column = f"pd.col({name!r})"
        fixes = f"({{}}) & {column}.notna()", f"({{}}) | {column}.isna()"
    is_dropped = getattr(standard_column(frame[name]).dtype, "na_value", None) is pd.NA
    warn(
        f"where={where!r} {'drops' if is_dropped else 'keeps'} rows in which {shown(name)} is "
        "missing, but only because of the column's dtype: pandas keeps NaN there, and drops NA. "
        f"To drop those rows write {fixes[0].format('…')}, and to keep them {fixes[1].format('…')}."
    )


def _answers(frame: pd.DataFrame, where: Where, variables: dict[str, Any]) -> pd.Series:
    if isinstance(where, str):
        return pd.Series(evaluate(frame, where, variables))
    return pd.Series(as_condition(called(where, as_operands(frame))))


def _with_gaps_as(frame: pd.DataFrame, names: list[Name], *, nullable: bool) -> pd.DataFrame:
    """The frame with these columns' missing values as NA, or else as NaN."""
    frame = frame.copy(deep=False)
    for name in names:
        column = widened(standard_column(frame[name]))
        if column.dtype.kind in "iuf":
            frame[name] = column.astype("Float64") if nullable else as_floats(column)
        elif nullable:
            values = column.astype(object)
            is_flag = pd.api.types.infer_dtype(values) == "boolean"
            frame[name] = values.astype("boolean" if is_flag else "string")
        else:
            frame[name] = column.astype(object).where(column.notna(), np.nan)
    return frame


def _only(frame: pd.DataFrame, names: list[Name]) -> pd.DataFrame:
    """These columns. `DataFrame.eval` would first make a Series of every one."""
    positions = np.flatnonzero(frame.columns.to_flat_index().isin(names))
    frame = without_attrs(frame)
    columns = {position: frame.iloc[:, position] for position in positions.tolist()}
    selected = pd.DataFrame(columns, index=frame.index, copy=False)
    selected.columns = frame.columns[positions]
    return selected


def _under_plain_names(query: str, frame: pd.DataFrame) -> tuple[str, dict[str, Operand]]:
    """The query without backticks, and the columns and index levels by their names in it."""
    levels = [name for name in frame.index.names if isinstance(name, str) and name in query]
    columns = {name: frame.index.get_level_values(name).to_series(frame.index) for name in levels}
    columns |= {str(name): column for name, column in frame.items()}
    operands = {}
    for name, column in columns.items():
        column = standard_column(column)
        is_numeric = holds_numbers_as_categories(column) and not has_own_order(column)
        operands[name] = Operand(widened(column) if is_numeric and ".cat" not in query else column)

    def renamed(match: re.Match[str]) -> str:
        if match[1] not in operands:
            return match[0]
        operands[name := f"_column_{match.start()}"] = operands[match[1]]
        return name

    return _TEXT_OR_BACKTICKS.sub(renamed, query), operands


def _aligned(frame: pd.DataFrame, mask: pd.Series, *, was_made_elsewhere: bool) -> pd.Series:
    """The mask in the frame's order, with a warning if its labels seem to name other rows."""
    index = frame.index
    if mask.index.is_(index):
        return mask
    may_be_renumbered = len(mask) > len(index) and index.equals(pd.RangeIndex(len(index)))
    if not mask.index.equals(index):
        if not (mask.index.is_unique and index.isin(mask.index).all()):
            raise SurveyError(
                f"The index of the where= mask does not match the frame's. {_USE_A_CALLABLE}"
            )
        mask = mask.reindex(index)
    if not was_made_elsewhere:
        return mask
    follows = _follows_its_column(frame, mask)
    if follows is False or (follows is None and may_be_renumbered):
        warn(
            "The where= mask was made on another frame, and its index labels may name other rows "
            f"in this one, as after reset_index() or a merge. {_USE_A_CALLABLE}"
        )
    return mask


def _follows_its_column(frame: pd.DataFrame, mask: pd.Series) -> bool | None:
    """A mask such as d.age >= 16 is named after its column, and should follow from its values.

    None if that cannot be told. A few categories can fit a mask by chance, so they never give True.
    """
    if mask.name is None or mask.name not in frame.columns or frame[mask.name].ndim != 1:
        return None
    rows = slice(None, None, len(frame) // _SAMPLED_ROWS + 1)
    column, answers = frame[mask.name].iloc[rows], mask.iloc[rows].astype("string").fillna("")
    if column.dtype.kind not in "iuf" or column.nunique() <= _MOST_CATEGORIES:
        is_mixed = answers.groupby(column.astype(str).to_numpy()).nunique() > 1
        return False if is_mixed.any() else None
    in_order = answers.to_numpy()[np.argsort(column.to_numpy(float, na_value=np.nan))]
    changes, share = np.count_nonzero(in_order[1:] != in_order[:-1]), (answers == "True").mean()
    # If a share p is True, unrelated answers change between neighbours with the chance 2p(1 − p).
    if changes > max(1.6 * share * (1 - share) * len(in_order), 20):
        return False
    return True if changes <= 3 else None  # a range of values, and the missing ones
