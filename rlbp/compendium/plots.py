"""One style for every figure: theory as lines, samples as markers, colour-blind-safe colours."""

from __future__ import annotations

import re
import string
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ..support.types import Array

COLUMN, PAGE = 3.4, 7.0  # a journal's widths in inches
BLUE, ORANGE, GREEN, PURPLE, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555"
AMBER = "#E69F00"

# By method and start. Curves that often coincide differ in width, so that both can be seen.
_MARKS = {"linestyle": "none", "elinewidth": 0.7, "capsize": 1.5, "mew": 0.8}
LOOKS: dict[tuple[str, str], dict[str, Any]] = {
    ("LBP", "uniform"): _MARKS | {"color": BLUE, "marker": "o", "mfc": "none", "ms": 5},
    ("LBP", "lowest"): _MARKS | {"color": BLUE, "marker": "o", "mfc": "none", "ms": 5},
    ("LBP", "ordered"): _MARKS | {"color": BLUE, "marker": "s", "ms": 2.8, "zorder": 2.5},
    ("replica BP", "lowest"): {"color": ORANGE, "lw": 1.6, "zorder": 1.8},
    ("replica BP", "uniform"): {"color": AMBER, "lw": 2.6, "zorder": 1.5},
    ("replica BP", "ordered"): {"color": ORANGE, "linestyle": "--"},
    ("replica BP", "weak"): {"color": PURPLE, "linestyle": "--", "lw": 1.6},
    ("replica BP", "random"): {"color": GREY, "linestyle": "-."},
    ("moment BP", ""): {"color": GREEN, "linestyle": "--"},
    ("population", ""): _MARKS | {"color": "black", "marker": "x", "ms": 6, "mew": 0.6},
    ("exact", ""): {"color": "black", "lw": 0.8},
    ("uncoupled", ""): {"color": GREY, "linestyle": ":"},
}
_UNLABELLED = r"|_|_nolegend_|_child\d+|_container\d+"  # what matplotlib calls such curves
SYMBOLS = {"sigma": "σ", "delta": "δ", "alpha": "α"}
LABELS = {
    "sigma": "field width $\\sigma$",
    "noise": "noise level $\\sigma$",
    "J": "coupling $J$",
    "c": "mean coupling $c$",
    "alpha": "prior weight $\\alpha$",
    "n": "vertices $n$",
    "f": "free energy per vertex",
    "M": "magnetization $M$",
    "mse": "mean squared error",
}

STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, PURPLE, GREY]),
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "savefig.dpi": 170,
    "pdf.fonttype": 42,
}


def unset_style() -> dict[Any, Any]:
    """Return the part of our style that the reader has not set otherwise."""
    now, default = matplotlib.rcParams, matplotlib.rcParamsDefault
    return {key: value for key, value in STYLE.items() if now[key] == default[key]}


@contextmanager
def styled() -> Iterator[None]:
    """Draw in our style for a while. In a notebook, `Run` has already set it for good."""
    with matplotlib.rc_context(unset_style()):
        yield


@styled()
def panels(
    columns: int = 1, rows: int = 1, height: float = 2.7, **options: Any
) -> tuple[Figure, Array]:
    """Make an empty figure in the compendium's style.

    Parameters
    ----------
    columns, rows : int, default 1
        The grid of panels. A single column is as wide as a journal's column, and more fill a page.
    height : float, default 2.7
        The height of a row, in inches.
    **options
        Passed on to ``Figure.subplots``, such as ``sharex=True``.

    Returns
    -------
    figure : Figure
        The figure, for `Run.save`.
    axes : ndarray of Axes, shape (rows × columns,)
        Its panels, row by row.

    Examples
    --------
    >>> from rlbp.compendium import plots
    >>> figure, (left, right) = plots.panels(2)
    """
    figure = Figure((COLUMN if columns == 1 else PAGE, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def look(method: str, start: str = "uniform") -> dict[str, Any]:
    """Return the options with which this method and start are drawn in every figure."""
    return LOOKS.get((method, ""), LOOKS.get((method, start), {}))


def curves(
    ax: Axes, table: pd.DataFrame, x: str, quantity: str, bars: str = "std", start: str = "uniform"
) -> None:
    """Draw a tidy table's curves, one for each method and start. `start` is the default start."""
    table = table[table["quantity"] == quantity]
    starts = table["start"] if "start" in table else np.full(len(table), start)
    for (method, start), curve in table.groupby([table["method"], starts], sort=False):
        is_only_start = start == "uniform" and "start" not in table
        style = look(method, "lowest" if is_only_start and method == "replica BP" else start)
        if not style and curve[bars].any():
            style = _MARKS | {"marker": "o"}
        needs_no_start = is_only_start or (method, "") in LOOKS
        label = _literal(method if needs_no_start else f"{method}, {start} start")
        if "capsize" in style:
            ax.errorbar(curve[x], curve["mean"], curve[bars], label=label, **style)
        else:
            ax.plot(
                curve[x], curve["mean"], marker="." if len(curve) == 1 else "", label=label, **style
            )
    xlabel = LABELS["noise"] if (x, quantity) == ("sigma", "mse") else LABELS.get(x, _literal(x))
    ax.set(xlabel=xlabel, ylabel=LABELS.get(quantity, _literal(quantity)))


def _literal(text: object) -> str:
    """A reader's words as a label that matplotlib does not take for mathematics."""
    return str(text).replace("$", r"\$")


def residuals(
    ax: Axes, table: pd.DataFrame, x: str, quantity: str, base_start: str = "uniform"
) -> None:
    """Draw each curve less sampled LBP from one start, and that LBP's standard deviation."""
    is_base = (table["method"] == "LBP") & (table.get("start", base_start) == base_start)
    base, others = table[is_base].set_index(x), table[~is_base]
    others = others.assign(mean=others["mean"] - base["mean"][others[x]].to_numpy())
    ax.fill_between(base.index, -base["std"], base["std"], color=BLUE, alpha=0.1, lw=0, zorder=0)
    ax.axhline(0, color=BLUE, linewidth=0.5, zorder=0)
    curves(ax, others, x, quantity, bars="sem")
    near = others["mean"][others["method"] != "uncoupled"]  # that one may leave the panel
    low, high = min(near.min(), -base["std"].max()), max(near.max(), base["std"].max())
    ax.set(ylim=(1.1 * low - 1e-9, 1.1 * high + 1e-9), ylabel="difference from\nsampled LBP")


@styled()
def comparison(parts: dict[str, tuple[pd.DataFrame, str]], quantity: str) -> Figure:
    """Plot curves above their residuals. `parts` maps the title of a column to its (table, x)."""
    figure, axes = panels(len(parts), 2, height=2.15, sharex="col", height_ratios=[3, 2])
    for top, bottom, (text, (table, x)) in zip(
        axes, axes[len(parts) :], parts.items(), strict=False
    ):
        curves(top, table, x, quantity)
        residuals(bottom, table, x, quantity)
        title(top, text)
        top.set_xlabel("")
        if top is not axes[0]:
            top.set_ylabel("")
            bottom.set_ylabel("")
    legend(figure)
    letters(figure)
    return figure


@styled()
def chart(
    table: pd.DataFrame, x: str, quantity: str, by: str | None = None, bars: str = "std"
) -> Figure:
    """Plot one quantity of a tidy table, with a curve for each method and start.

    Parameters
    ----------
    table : DataFrame
        A tidy table, as `Run.sweep` makes from `row`.
    x : str
        The column for the horizontal axis.
    quantity : str
        The quantity whose rows are plotted, such as "f".
    by : str, optional
        A column whose values get a panel each.
    bars : {"std", "sem"}, default "std"
        Whether the error bars are standard deviations or standard errors.

    Returns
    -------
    Figure
        The figure, for `Run.save`.

    Examples
    --------
    >>> import pandas as pd
    >>> from rlbp.compendium import plots, row
    >>> table = pd.DataFrame([{"J": J} | row("replica BP", "f", -J) for J in (0.1, 0.2)])
    >>> plots.chart(table, x="J", quantity="f").axes[0].get_ylabel()
    'free energy per vertex'
    """
    parts = [*table.groupby(by, sort=False)] if by else [("", table)]
    figure, axes = panels(len(parts), height=2.9, sharey=by == "delta")
    for ax, (value, part) in zip(axes, parts, strict=True):
        curves(ax, part, x, quantity, bars)
        shown = f"{value:g}" if isinstance(value, float) else str(value)
        title(ax, value if isinstance(value, str) else f"{SYMBOLS.get(str(by), by)} = {shown}")
        ax.set_ylabel(ax.get_ylabel() if ax is axes[0] else "")
    legend(figure)
    letters(figure)
    return figure


def letters(figure: Figure) -> None:
    """Mark the panels (a), (b) and so on, if there are several."""
    axes = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    for ax, letter in zip(axes if len(axes) > 1 else [], string.ascii_lowercase, strict=False):
        ax.set_title(f"({letter})", loc="left", fontweight="bold")


def legend(figure: Figure) -> None:
    """Put one legend above all the panels, where it hides nothing."""
    figure.legends.clear()
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        # matplotlib's own list omits any label that begins with "_", as a reader's method may.
        curves: list[Any] = [*ax.get_legend_handles_labels()[0], *ax.lines, *ax.containers]
        entries |= {
            label: curve
            for curve in curves
            if not re.fullmatch(_UNLABELLED, label := curve.get_label() or "")
        }
    narrow = figure.get_figwidth() < PAGE
    figure.legend(
        [*entries.values()],
        [*entries],
        loc="outside upper center",
        ncols=2 if narrow else 3 if len(entries) > 4 else 4,
    )


def title(ax: Axes, text: str) -> None:
    """Set a reader's words as a title, never as mathematics."""
    ax.set_title(text if len(text) < 28 else f"…{text[-26:]}", parse_math=False)


def picture(ax: Axes, levels: Array, q: int, text: str = "") -> None:
    """Draw an image of q levels, with a title."""
    ax.imshow(np.clip(levels / (q - 1), 0, 1), cmap="gray", vmin=0, vmax=1, interpolation="none")
    ax.set_axis_off()
    title(ax, text)
