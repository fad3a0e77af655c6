"""What all plots share."""

from typing import Any, TypeAlias

Axes: TypeAlias = Any  # matplotlib's, which may not be installed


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
    return ", ".join(map(str, values)).replace("$", r"\$")
