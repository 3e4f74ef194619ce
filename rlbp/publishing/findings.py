"""What the result tables show about each of the paper's claims. claims.py has the criteria."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..compendium import largest_gaps

Read = Callable[[str], pd.DataFrame]
SD, SE = "in standard deviations", "in standard errors"
PAPERS_SETTING = {"alpha": 0.4, "sigma": 0.5}  # the only setting of the images that the paper gives


class Finding(NamedTuple):
    """What was measured for one claim."""

    measured: str
    parts: list[bool]  # whether each part of the claim meets the criterion
    gap_in_std: float = np.nan
    gap_in_sem: float = np.nan
    condition: str = ""  # where, or under which choice of ours, it holds


def _lowest_against_uniform(table: pd.DataFrame) -> pd.DataFrame:
    """Replica BP's lowest solution at each point (Eq. 22), and LBP from uniform messages."""
    if "start" not in table:
        return table
    point = [name for name in ("against", "J", "delta", "sigma") if name in table]
    lowest = table[table.method == "replica BP"].sort_values("mean").drop_duplicates(point)
    sampled = table.query("method == 'LBP' and start == 'uniform'")
    return pd.concat([lowest, sampled]).drop(columns="start")


def _gaps(read: Read, figure: int, x: str, where: str = "sigma > 0") -> pd.DataFrame:
    """The largest gaps at each x."""
    table = _lowest_against_uniform(read(f"fig{figure:02}").query(where))
    return largest_gaps(table, x).set_index(x).sort_index()


def _largest_gap(gaps: dict[int, pd.DataFrame], parts: list[bool], condition: str) -> Finding:
    """A Finding that gives each figure's largest gap."""
    worst = pd.DataFrame({figure: table.max() for figure, table in gaps.items()}).T
    measured = "; ".join(
        f"Fig. {figure}: {gap[SD]:.2f} SD, {gap[SE]:.0f} SE, {gap['in %']:.1f}%"
        for figure, gap in worst.iterrows()
    )
    return Finding(f"largest gap, {measured}", parts, worst[SD].max(), worst[SE].max(), condition)


def _holds_up_to(holds: pd.Series, symbol: str) -> str:
    """Say how far along its index, from the start, something holds."""
    if holds.all():
        return f"up to {symbol} = {holds.index[-1]:g} (the largest tried)"
    first = int(np.argmin(holds))
    before = f"up to {symbol} = {holds.index[first - 1]:g} but " if first else ""
    return f"{before}not at {symbol} = {holds.index[first]:g}"


def _by_figure(phrases: dict[int, str]) -> str:
    """Join each figure's phrase into one, naming together the figures that share a phrase."""
    shared: dict[str, list[int]] = {}
    for figure, phrase in phrases.items():
        shared.setdefault(phrase, []).append(figure)
    return ", and ".join(
        f"in Fig{'s' * (len(figures) > 1)}. {', '.join(map(str, figures))} {phrase}"
        for phrase, figures in shared.items()
    )


def agree_at_small_coupling(read: Read) -> Finding:
    """Compare the free energies of Figs. 4-6 and 10 up to J = 0.4."""
    gaps = {n: _gaps(read, n, "J", "sigma > 0 and J <= 0.4") for n in (4, 5, 6, 10)}
    whole = {n: _gaps(read, n, "J", "against == 'J'")[SD] <= 1 for n in gaps}
    condition = _by_figure({n: _holds_up_to(holds, "J") for n, holds in whole.items()})
    found = _largest_gap(gaps, [gap[SD].max() <= 1 for gap in gaps.values()], condition)
    without_prediction = read("fig04").query("against == 'sigma' and method != 'replica BP'")
    uncoupled_gaps = largest_gaps(without_prediction.replace("uncoupled", "replica BP"), "sigma")
    excess = read("coupling_share").set_index("sigma")["overestimate in %"]
    passes_from = uncoupled_gaps.sigma[uncoupled_gaps[SD] <= 1].min()
    caveat = (
        f". The test is easy: in Fig. 4, ignoring the couplings also passes it from σ = "
        f"{passes_from:g} on. Replica BP overestimates the couplings' "
        f"share of f by {excess[1]:.0f}% at σ = 1 and {excess[2]:.0f}% at σ = 2"
    )
    return found._replace(measured=found.measured + caveat)


def part_at_large_coupling(read: Read) -> Finding:
    """Find the J at which those free energies first differ by a standard deviation."""
    gaps = {n: _gaps(read, n, "J", "J > 0.4") for n in (4, 5, 6, 10)}
    phrases, paramagnetic_gaps = {}, []
    for n, gap in gaps.items():
        paramagnetic = _gaps(read, n, "J", "J > 0.4 and start == 'uniform'")
        paramagnetic_gaps.append(f"{paramagnetic[SD].max():.2f}")
        if gap[SD].max() > 1:
            phrases[n] = f"first at J = {(gap[SD] > 1).idxmax():g}"
        elif paramagnetic[SD].max() > 1:
            phrases[n] = "only for replica BP's paramagnetic solution"
        else:
            phrases[n] = f"not up to J = {gap.index[-1]:g}"
    found = _largest_gap(gaps, [gap[SD].max() > 1 for gap in gaps.values()], _by_figure(phrases))
    more = f". The paramagnetic solution, unstable at large J: {', '.join(paramagnetic_gaps)} SD"
    return found._replace(measured=found.measured + more)


def agree_with_disorder(read: Read) -> Finding:
    """Compare the free energies of Figs. 8 and 12."""
    gaps = {n: _gaps(read, n, "sigma") for n in (8, 12)}
    holds = (gaps[8][SD] <= 1) & (gaps[12][SD] <= 1)
    return _largest_gap(
        gaps, [gap[SD].max() <= 1 for gap in gaps.values()], _holds_up_to(holds, "σ")
    )


def restoration_agrees(first: int, read: Read) -> Finding:
    """Compare the errors in the figure numbered `first`, and in the next."""
    gaps, judged, ranges = {}, [], []
    for figure, x, symbol in ((first, "alpha", "α"), (first + 1, "sigma", "σ")):
        gaps[figure] = _gaps(read, figure, x)
        holds = gaps[figure][SD] <= 1
        judged.append(gaps[figure][SD].iloc[: holds.index.get_loc(PAPERS_SETTING[x]) + 2].max())
        ranges.append(_holds_up_to(holds, symbol))
    found = _largest_gap(gaps, [gap <= 1 for gap in judged], ", and ".join(ranges))
    within = f"at most {max(judged):.2f} SD in that range. Along the whole axes: "
    return found._replace(measured=within + found.measured)


def _curve(read: Read, figure: int, method: str, start: str = "ordered") -> pd.Series:
    """A magnetization against J."""
    table = read(f"fig{figure:02}")
    return table[(table.method == method) & (table.start == start)].set_index("J")["mean"]


def lbp_is_continuous(read: Read) -> Finding:
    """Find the largest step of LBP's magnetization in Figs. 7 and 11."""
    steps = [_curve(read, figure, "LBP").diff().max() for figure in (7, 11)]
    measured = "largest step {:.2f} in Fig. 7, {:.2f} in Fig. 11".format(*steps)
    return Finding(measured, [step < 0.5 for step in steps])


def replica_jumps(read: Read) -> Finding:
    """Find the largest step of replica BP's magnetization in Figs. 7 and 11."""
    parts, texts = [], []
    for figure in (7, 11):
        steps = {s: _curve(read, figure, "replica BP", s).diff() for s in ("weak", "ordered")}
        parts.append(any(s.max() >= 0.5 and 0.86 <= s.idxmax() <= 0.9 for s in steps.values()))
        where = (
            f"a step of {s.max():.2f} just below J = {s.idxmax():g} ({start} start)"
            for start, s in steps.items()
        )
        texts.append(f"Fig. {figure}: {', '.join(where)}")
    return Finding(
        "; ".join(texts), parts, condition="if its first messages favour one sign only slightly"
    )


def graphs_are_alike(read: Read) -> Finding:
    """Compare the couplings at which the torus and the random graphs order."""
    shifts = []
    for method in ("LBP", "replica BP"):
        torus, regular = ((_curve(read, figure, method) > 0.5).idxmax() for figure in (7, 11))
        shifts.append(abs(torus - regular))
    measured = "shift {:.2f} for LBP, {:.2f} for replica BP".format(*shifts)
    return Finding(measured, [shift <= 0.1 for shift in shifts])


def replica_bars_are_small(read: Read) -> Finding:
    """Compare replica BP's scatter over random models with that of LBP."""
    tables = (read(f"fig{n:02}").query("sigma >= 0.4") for n in (8, 10, 12))
    spreads = (table.groupby("method")["std"].mean() for table in tables)
    ratios = [spread["replica BP"] / spread["LBP"] for spread in spreads]
    measured = "ratio {:.2f} in Fig. 8, {:.2f} in Fig. 10, {:.2f} in Fig. 12".format(*ratios)
    return Finding(measured, [ratio < 0.25 for ratio in ratios])


def _steps(read: Read, graph: str) -> tuple[str, pd.Series]:
    """For each δ, the median jump of the magnetization for one set of couplings."""
    table = read("jumps")
    steps = table[table.graph == graph].groupby("delta")["mean"].median()
    return "median step " + ", ".join(f"{s:.2f} at δ = {d}" for d, s in steps.items()), steps


def disordered_torus_jumps(read: Read) -> Finding:
    """Test whether single sets of couplings jump on the torus."""
    measured, steps = _steps(read, "torus")
    return Finding(measured, list(steps >= 0.5))


def disorder_removes_the_jump(read: Read) -> Finding:
    """Test whether single sets of couplings stop jumping on random graphs."""
    measured, steps = _steps(read, "random regular")
    return Finding(measured, [steps.iloc[-1] < 0.25])


def the_average_rounds(read: Read) -> Finding:
    """Measure the range of c over which the average magnetization of Fig. 13 rises."""
    table = read("fig13").query("method == 'replica BP' and start == 'ordered' and quantity == 'M'")
    curves = {delta: part.sort_values("c") for delta, part in table.groupby("delta")}
    widths = {d: np.ptp(np.interp([0.1, 0.7], c["mean"].cummax(), c.c)) for d, c in curves.items()}
    weak, strong = min(curves), max(curves)
    step = curves[strong]["mean"].diff().max()
    measured = "it rises over " + ", ".join(f"{w:.3f} in c at δ = {d}" for d, w in widths.items())
    parts = [widths[strong] > widths[weak], step < 0.5]
    return Finding(
        f"{measured}; largest step {step:.2f}",
        parts,
        condition="if its first messages strongly favour one sign",
    )


def small_after_the_jump(read: Read) -> Finding:
    """Compare the magnetization at the largest c with that of Fig. 7."""
    sizes = read("parallel_updates").query("c == c.max()").set_index(["graph", "delta"])["mean"]
    sequential = read("fig09").query(
        "method == 'replica BP' and c == c.max() and quantity == '|M|'"
    )
    full = _curve(read, 7, "replica BP").iloc[-1]
    measured = "; ".join(
        f"{graph}: " + ", ".join(f"{size:.2f} at δ = {d}" for d, size in sizes[graph].items())
        for graph in ("torus", "random regular")
    )
    least = sequential["mean"].min()
    measured += f"; with messages updated one after another, {least:.2f} on the torus"
    parts = (sizes["torus"] < 0.75 * full) & (sizes["random regular"] > 0.75 * full)
    return Finding(
        measured,
        list(parts),
        condition="only if all messages are updated at once, from random values",
    )


def identity(name: str, prefix: str, bound: float, read: Read) -> Finding:
    """Test the rows of a table whose quantity has this prefix, and which should all be zero."""
    table = read(name)
    gaps = table[table.quantity.str.startswith(prefix)].groupby("quantity")["mean"].max()
    exponent = int(np.ceil(np.log10(max(gaps.max(), 1e-12))))  # rounding noise varies by CPU
    return Finding(f"largest gap at most 1e{exponent}", list(gaps <= bound))


def same_order_of_cost(read: Read) -> Finding:
    """Follow the cost of replica BP over that of LBP as the lattice grows."""
    ratios = read("reduction").query("quantity == 'cost ratio'")["mean"]
    first, last = ratios.iloc[[0, -1]]
    measured = f"{first:.1f} times the multiplications on 8×8, {last:.1f} times on 128×128"
    return Finding(measured, [ratios.max() <= 2 * first])


def marginals(kind: str, read: Read) -> Finding:
    """Compare the "vertex" or the "pair" marginals with the averaged beliefs."""
    table = read("marginals")
    table = table[table.quantity == kind]
    gap = (table["replica BP"] - table["mean"]).abs()
    worst = gap.groupby(table.J).max()
    std, sem = (gap / table["std"]).max(), (gap / table["sem"]).max()
    measured = "largest gap " + ", ".join(f"{g:.3f} at J = {J}" for J, g in worst.items())
    measured += f"; at most {std:.2f} SD, {sem:.0f} SE"
    return Finding(measured, list(worst <= 0.05), std, sem, _holds_up_to(worst <= 0.05, "J"))


def mean_field_is_exact(read: Read) -> Finding:
    """Fit the power of n with which replica BP approaches the mean-field solution."""
    table = read("mean_field_convergence").query("method == 'replica BP'")
    ends = (curve.tail(2) for _, curve in table.groupby(["case", "quantity"]))
    slopes = [np.polyfit(np.log(end.n), np.log(end.gap), 1)[0] for end in ends]
    measured = f"slopes from {min(slopes):.2f} to {max(slopes):.2f}"
    return Finding(measured, [abs(slope + 1) <= 0.1 for slope in slopes])


def eq_36_as_printed(read: Read) -> Finding:
    """Compare replica BP with Eq. 36, when that has the printed βm²/2."""
    table = read("mean_field_convergence").query("method == 'replica BP' and n == n.max()")
    f, m = (table[table.quantity == name].set_index("case") for name in ("f", "m"))
    gaps = (f["limit"] + (f.beta - 1) * m["limit"] ** 2 / 2 - f["mean"]).abs()
    measured = f"off by at least {gaps.min():.2f}; with m²/2, by at most {f.gap.max():.4f}"
    return Finding(measured, list(gaps <= 0.01))
