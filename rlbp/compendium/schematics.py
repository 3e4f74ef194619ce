"""The strokes that the notebooks' diagrams are drawn with."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch

from .plots import BLUE, GREEN, ORANGE

Place = tuple[float, float]
_ROWS = (1.1, 0.0, -1.1)  # the heights of the three replicas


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


def cluster(ax: Axes, a: Place, b: Place, colour: str, margin: float, dashes: str = "-") -> None:
    """Draw a tinted outline round the rectangle with the corners a and b."""
    corner, size = (min(a[0], b[0]), min(a[1], b[1])), (abs(a[0] - b[0]), abs(a[1] - b[1]))
    style: dict[str, Any] = {"facecolor": (colour, 0.12), "edgecolor": colour, "linestyle": dashes}
    ax.add_patch(FancyBboxPatch(corner, *size, boxstyle=f"round,pad={margin}", **style))


def replicas(
    ax: Axes, title: str, vertex_factor: str = "e", edge_factor: str = r"\psi_{12}"
) -> None:
    """Draw the factor graph of two vertices in three replicas."""
    canvas(ax, (-2.9, 2.9), (-1.8, 1.8), title)
    for replica, y in enumerate(_ROWS, 1):
        link(ax, (-2.2, 0), (-1, y), (1, y), (2.2, 0))
        node(ax, (0, y), f"${edge_factor}$", "square", "0.9")
        for i, x in ((1, -1), (2, 1)):
            node(ax, (x, y), f"$S_{i}^{replica}$")
    for i, far in ((1, -2.2), (2, 2.2)):
        node(ax, (far, 0), f"${vertex_factor}_{i}$", "square", "0.9")


def replica_clusters(ax: Axes) -> None:
    """Outline the three kinds of cluster of Eq. 11 on that graph, and name them for a legend."""
    columns = [((side, -1.1), (2.1 * side, 1.1)) for side in (-1, 1)]  # wide enough for the factor
    kinds: dict[str, tuple[str, str, float, Sequence[tuple[Place, Place]]]] = {
        "one spin": (GREEN, ":", 0.36, [((x, y), (x, y)) for x in (-1, 1) for y in _ROWS]),
        "all replicas of one vertex": (ORANGE, "--", 0.6, columns),
        "all vertices of one replica": (BLUE, "-", 0.47, [((-1, y), (1, y)) for y in _ROWS]),
    }
    for label, (colour, dashes, margin, boxes) in kinds.items():
        for corners in boxes:
            cluster(ax, *corners, colour, margin, dashes)
        ax.plot([], [], dashes, color=colour, label=label)
