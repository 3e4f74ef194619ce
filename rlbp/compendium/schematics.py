"""The strokes that the notebooks' diagrams are drawn with."""

from typing import Any

from matplotlib.patches import FancyBboxPatch

Place = tuple[float, float]


def canvas(ax: Any, x: Place, y: Place, title: str = "") -> None:
    ax.set(xlim=x, ylim=y, aspect="equal", title=title)
    ax.set_axis_off()


def node(ax: Any, place: Place, text: str, shape: str = "circle", fill: str = "white") -> None:
    """Text in a circle, square or round box."""
    box = {"boxstyle": f"{shape},pad=0.3", "facecolor": fill, "linewidth": 0.8}
    ax.text(*place, text, ha="center", va="center", bbox=box, size=8, zorder=3)


def link(ax: Any, *places: Place) -> None:
    ax.plot(*zip(*places, strict=True), color="black", linewidth=0.8)


def arrow(ax: Any, tail: Place, head: Place, text: str = "") -> None:
    """An arrow, labelled above if it is level and to its right otherwise."""
    ax.annotate("", head, tail, arrowprops={"arrowstyle": "-|>", "color": "black", "lw": 0.8})
    middle, level = ((tail[0] + head[0]) / 2, (tail[1] + head[1]) / 2), tail[1] == head[1]
    align = {"ha": "center", "va": "bottom"} if level else {"ha": "left", "va": "center"}
    ax.annotate(
        text, middle, (0, 4) if level else (5, 0), textcoords="offset points", size=8, **align
    )


def cluster(ax: Any, a: Place, b: Place, colour: str, margin: float) -> None:
    """A tinted outline round the rectangle with corners a and b."""
    corner, size = (min(a[0], b[0]), min(a[1], b[1])), (abs(a[0] - b[0]), abs(a[1] - b[1]))
    style: dict[str, Any] = {"facecolor": (colour, 0.12), "edgecolor": colour, "linewidth": 1}
    ax.add_patch(FancyBboxPatch(corner, *size, boxstyle=f"round,pad={margin}", **style))
