"""Values of options as R's survey package and Stata spell them."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Synonyms:
    """Other programs' words for one value of one of our options."""

    option: str
    value: str
    guesses: str  # separated by spaces
    remark: str = ""  # a sentence on what else the user must do or know


SYNONYMS = (
    Synonyms("method", "brr", "fay", "Give Fay's coefficient, R's rho, as in fay=0.5."),
    Synonyms("method", "sdr", "successive-difference acs"),
    Synonyms("method", "bootstrap", "subbootstrap mrbbootstrap boot"),
    Synonyms(
        "method",
        "jk1",
        "jackknife jk",
        "That is the unstratified jackknife: the paired one is 'jk2', and the stratified 'jkn'.",
    ),
    Synonyms("method", "raking", "rake multiplicative"),
    Synonyms("method", "linear", "greg regress"),
    Synonyms("method", "simple", "srs srswor random"),
    Synonyms("method", "systematic", "sys pps pps_sys UPsystematic"),
    Synonyms("method", "sampford", "pps_sampford UPsampford rao-sampford"),
    Synonyms("family", "binomial", "quasibinomial logit logistic bernoulli"),
    Synonyms("family", "binomial", "probit", "Add link='probit'."),
    Synonyms("family", "poisson", "quasipoisson"),
    Synonyms("family", "gaussian", "normal linear"),
    Synonyms("lonely_psu", "error", "fail missing"),
    Synonyms("lonely_psu", "certainty", "remove", "The stratum then adds no first-stage variance."),
    Synonyms("lonely_psu", "adjust", "centered centred"),
    Synonyms("lonely_psu", "average", "scaled"),
    Synonyms("center", "estimate", "mse"),
    Synonyms("center", "replicates", "mean"),
    Synonyms("ci", "korn_graubard", "beta kg exact clopper-pearson"),
    Synonyms("ci", "logit", "xlogit"),
    Synonyms("ci", "wald", "mean normal"),
    Synonyms("ci", "woodruff", "mean"),
    Synonyms("ci", "replicates", "quantile", "The design must have replicates."),
    Synonyms("share", "cell", "all total"),
    Synonyms("share", "row", "index"),
    Synonyms("share", "column", "col"),
    Synonyms("variance", "taylor", "linearized linearised linearization linearisation"),
    Synonyms(
        "variance",
        "replicates",
        "brr fay jackknife bootstrap sdr",
        "The design must have them: declare them with design(replicates=...), or make them with "
        "brr(), jackknife(), bootstrap() or sdr().",
    ),
    Synonyms("vce", "robust", "sandwich"),
    Synonyms("weight_type", "probability", "pweight pw"),
    Synonyms("weight_type", "frequency", "fweight fw"),
    Synonyms("weight_type", "importance", "iweight iw"),
)


def folded(word: str) -> str:
    """A word without case or punctuation, so that na.rm is na_rm and Gamma() is gamma."""
    return re.sub(r"[\W_]", "", word).casefold()


def is_among(word: str, guesses: str) -> bool:
    """Whether a word is one of the space-separated guesses, whatever its case or punctuation."""
    return folded(word) in map(folded, guesses.split())


def value_advice(option: str, guess: str, allowed: Collection[Any]) -> str | None:
    """Sentences that give our spelling of a guessed value, if it is among the `allowed` ones."""
    for value in allowed:
        if isinstance(value, str) and folded(value) == folded(guess):
            return f"Write {option}={value!r}."
    for entry in SYNONYMS:
        if entry.option == option and entry.value in allowed and is_among(guess, entry.guesses):
            return f"Write {option}={entry.value!r}. {entry.remark}".rstrip()
    return None
