"""Formulas as R and Stata write them. They are only looked for in a formula that has failed."""

import re

# A pattern, and sentences on what to write in its place.
SPELLINGS = {
    r"[\w.]\([^()]*(\([^()]*\)[^()]*)*\^": "Write a power with **, as in I(x**2).",
    r"(?<![\w.])(as\.)?(factor|ordered)\(": "Write C(x) for a factor.",
    r"(?<![\w.])relevel\(": "Write C(x, contr.treatment(base='a')) to choose a factor's base.",
    r"(?<![\w.])offset\(": (
        "An offset is no term here. Make it a column with assign(), and pass its name as offset=."
    ),
    r"(?<![\w.])ifelse\(": "In a formula, write np.where(x > 0, 1, 0) for R's ifelse().",
    r"(?<![\w.])[ic]\.[^\W\d]\w*\b(?![.(])|#": (
        "Write C(x) for Stata's i.x, x for c.x, a:b for a#b, and a * b for a##b."
    ),
}
_QUOTED = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*\"""")


def formula_advice(formula: str) -> str:
    """Our spelling of all that is R's or Stata's in a formula or a part of one; "" for nothing."""
    code = _QUOTED.sub("x", formula)
    return " ".join(advice for pattern, advice in SPELLINGS.items() if re.search(pattern, code))


def variable_list_advice(formula: str) -> str:
    """The formula for a list of variables in Stata's manner, "y a b"; "" for any other text."""
    words = formula.split()
    if len(words) < 2 or not all(re.fullmatch(r"[\w.#]+", word) for word in words):
        return ""
    return f"Put ~ after the response and + between terms: '{words[0]} ~ {' + '.join(words[1:])}'."
