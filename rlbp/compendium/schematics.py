"""The strokes that the notebooks' diagrams are drawn with."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch

Place = tuple[float, float]


def canvas(ax: Axes, x: Place, y: Place, title: str = "") -> None:
    """Prepare axes for a diagram that spans these ranges of x and y."""
    ax.set(xlim=x, ylim=y, aspect="equal", title=title)
    ax.set_axis_off()


def node(ax: Axes, place: Place, text: str, shape: str = "circle", fill: str = "white") -> None:
    """Draw text in a circle, square or round box."""
    box = {"boxstyle": f"{shape},pad=0.3", "facecolor": fill, "linewidth": 0.8}
    ax.text(*place, text, ha="center", va="center", bbox=box, size=8, zorder=3)


def link(ax: Axes, *places: Place) -> None:
    """Draw a line through these places."""
    ax.plot(*zip(*places, strict=True), color="black", linewidth=0.8)


def arrow(ax: Axes, tail: Place, head: Place, text: str = "") -> None:
    """Draw an arrow, labelled above if it is level and to its right otherwise."""
    ax.annotate("", head, tail, arrowprops={"arrowstyle": "-|>", "color": "black", "lw": 0.8})
    middle = (tail[0] + head[0]) / 2, (tail[1] + head[1]) / 2
    level = tail[1] == head[1]
    align: dict[str, Any] = (
        {"ha": "center", "va": "bottom"} if level else {"ha": "left", "va": "center"}
    )
    ax.annotate(
        text, middle, (0, 4) if level else (5, 0), textcoords="offset points", size=8, **align
    )


def cluster(ax: Axes, a: Place, b: Place, colour: str, margin: float) -> None:
    """Draw a tinted outline round the rectangle with the corners a and b."""
    corner, size = (min(a[0], b[0]), min(a[1], b[1])), (abs(a[0] - b[0]), abs(a[1] - b[1]))
    style: dict[str, Any] = {"facecolor": (colour, 0.12), "edgecolor": colour, "linewidth": 1}
    ax.add_patch(FancyBboxPatch(corner, *size, boxstyle=f"round,pad={margin}", **style))
