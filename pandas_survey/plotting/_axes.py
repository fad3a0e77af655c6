"""What all plots share."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from pandas_survey.errors import SurveyError
from pandas_survey.frame.values import printed_label

Axes: TypeAlias = Any  # matplotlib's, which may not be installed
MOST_COLOURS = 10


def axes_or_new(ax: Axes | None, *, height: float = 4.2) -> Axes:
    """The user's axes, or else those of a new figure that is `height` inches high."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it, or the extra `plot`.") from error
    _, ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain_label(*values: Any) -> str:
    """The values with commas between, as text that matplotlib will not read as mathematics."""
    return ", ".join(str(printed_label(value)) for value in values).replace("$", r"\$")


def colours_for(title: str, count: int) -> list[str]:
    """A colour of the current style for each of `count` groups."""
    if count > MOST_COLOURS:
        raise SurveyError(
            f"A plot can tell {MOST_COLOURS} colours apart, and '{title}' has {count:,} groups. "
            "Plot fewer groups at a time."
        )
    return [f"C{group}" for group in range(count)]


def add_legend(ax: Axes, handles: Sequence[Any], names: Sequence[str], title: str) -> None:
    """A legend beside the plot, where it hides nothing."""
    blanks = [" "] * len(names)  # matplotlib would leave out a name that starts with "_"
    legend = ax.legend(
        handles, blanks, title=title, frameon=False, loc="upper left", bbox_to_anchor=(1, 1)
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)
