"""Text as LaTeX that pdflatex compiles with no package and no choice of font encoding."""

import re
import unicodedata


def _commands(template: str, listing: str) -> dict[str, str]:
    """From words that each hold a character and then the name of its command."""
    return {word[0]: template % word[1:] for word in listing.split()}


_MATHEMATICS = (
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa "
    "λlambda μmu µmu νnu ξxi πpi ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi "
    "χchi ψpsi ωomega ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega "
    "≥geq ≧geq ⩾geq ≤leq ≦leq ⩽leq ≠neq ≈approx ≃simeq ≅cong ≡equiv ∼sim ∝propto ≪ll ≫gg ±pm ∓mp "
    "×times ÷div ⋅cdot ∙bullet ∗ast ∘circ ∞infty √surd ∑sum ∏prod ∫int ∂partial ∇nabla ∈in ∉notin "
    "⊂subset ⊃supset ⊆subseteq ⊇supseteq ∩cap ∪cup ∅emptyset ∧wedge ∨vee ∀forall ∃exists ⊥perp "
    "∣mid ∥parallel ⊕oplus ⊗otimes →rightarrow ←leftarrow ↔leftrightarrow ↑uparrow ↓downarrow "
    "⇒Rightarrow ⇐Leftarrow ⇔Leftrightarrow ↗nearrow ↘searrow ℓell ★star ●bullet ○circ ✓surd "
    "✔surd ✗times ✘times △triangle ▽bigtriangledown"
)
_ONLY_IN_T1 = (
    "ðdh ÐDH þth ÞTH đdj ĐDJ ŋng ŊNG «guillemotleft »guillemotright ‹guilsinglleft "
    "›guilsinglright „quotedblbase ‚quotesinglbase"
)
_SIGNS = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash ", "~": r"\textasciitilde ", "^": r"\textasciicircum "},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\t": r"\quad{}"},
    **{"[": "{[}", "*": "{*}"},  # after a row's end, LaTeX would read these as options
    **{"–": "--", "‐": "-", "‑": "-", "−": "$-$", "′": "$'$", "″": "$''$", "⁄": "/", "∕": "/"},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),  # Greek that looks like Latin
    **_commands("$\\%s$", _MATHEMATICS),
    **_commands(r"\UseTextSymbol{T1}{\%s}", _ONLY_IN_T1),
}
_ACCENTS = {
    **_commands("\\%s", "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0305= \u0306u \u0307. \u0308\""),
    **_commands("\\%s", "\u030ar \u030bH \u030cv \u0323d \u0326c \u0327c \u0331b"),
    "\u0328": r"\UseTextAccent{T1}{\k}",
}
_MATHEMATICAL_ACCENTS = _commands(
    "\\%s", "\u0301acute \u0302hat \u0303tilde \u0304bar \u0305bar \u0307dot \u0308ddot"
)
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
_WITH_ITS_ACCENTS = re.compile(".[\u0300-\u036f]*", re.DOTALL)
_COMMAND_THEN_SPACE = re.compile(r"(\\text(?:backslash|asciitilde|asciicircum) ) ")


def latex_text(text: str) -> str:
    """Other scripts, such as Cyrillic and Chinese, stay as they are for XeLaTeX or LuaLaTeX."""
    letters = _WITH_ITS_ACCENTS.findall(unicodedata.normalize("NFC", text))
    return _COMMAND_THEN_SPACE.sub(r"\1\\space ", "".join(map(_letter, letters)))


def _letter(letter: str) -> str:
    """One character, with any accents that follow it."""
    if letter in _SIGNS:
        return _SIGNS[letter]
    if len(letter) == 1 and letter <= "ÿ":  # LaTeX knows the rest of Latin-1
        return letter
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if accents:
        return _accented(base, accents) or letter
    # Such as ₂, ⅓ and ℃, which Unicode also spells with simpler characters.
    simpler = unicodedata.normalize("NFKC", letter)
    if simpler == letter:
        return letter
    script = _SCRIPTS.get(unicodedata.decomposition(letter).split()[0])
    return f"{script}{{{latex_text(simpler)}}}" if script else latex_text(simpler)


def _accented(base: str, accents: list[str]) -> str | None:
    text = _letter(base)
    if text.startswith("$"):
        commands, text, around = {**_MATHEMATICAL_ACCENTS, "\u0338": r"\not"}, text[1:-1], "$"
    elif text.isascii() or base <= "ÿ":
        commands, around = _ACCENTS, ""
    else:
        return None
    if not all(accent in commands for accent in accents):
        return None
    for accent in accents:
        text = f"{commands[accent]}{{{text}}}"
    return around + text + around
