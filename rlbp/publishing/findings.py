"""What the result tables show about each of the paper's claims. claims.py has the criteria."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..compendium import largest_gaps
from ..compendium.plots import SYMBOLS

Read = Callable[[str], pd.DataFrame]
SD, SE = "in standard deviations", "in standard errors"
ENERGIES = (4, 5, 6, 10)  # the figures with equal couplings


class MissingRows(LookupError):
    """A table lacks what a claim needs, as one from a copy of an earlier release's notebook may."""


class Finding(NamedTuple):
    """What was measured for one claim."""

    measured: str
    parts: list[bool]  # whether each point meets the criterion
    gap_in_std: float = np.nan
    gap_in_sem: float = np.nan
    condition: str = ""  # where, or under which choice of ours, it holds


def _rows(table: pd.DataFrame, where: str) -> pd.DataFrame:
    if (chosen := table.query(where)).empty:
        raise MissingRows(where)
    return chosen


def _gaps(read: Read, figure: int, by: list[str], where: str = "sigma > 0") -> pd.DataFrame:
    """The gaps between the two methods, from the lowest solution of each, by these columns."""
    table = read(f"fig{figure:02}").query(where)
    if "start" in table:
        _rows(table, "start == 'lowest' and method == 'LBP'")
        table = table.query("start == 'lowest'")
    return largest_gaps(table, by).set_index(by).sort_index()


def _within(gaps: dict[int, pd.DataFrame], condition: str = "") -> Finding:
    """Test each point against one standard deviation, and give each figure's largest gap."""
    worst = pd.DataFrame({figure: table.max() for figure, table in gaps.items()}).T
    largest = "; ".join(
        f"Fig. {figure}: {gap[SD]:.2f} SD, {gap['in %']:.1f}%" for figure, gap in worst.iterrows()
    )
    parts = [gap <= 1 for table in gaps.values() for gap in table[SD]]
    measured = (
        f"it holds at {sum(parts)} of {len(parts)} points. The largest gaps are, in {largest}"
    )
    return Finding(measured, parts, worst[SD].max(), worst[SE].max(), condition)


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
    """Compare the free energies of Figs. 4-6 and 10 at the coupling of their left panels."""
    found = _within({n: _gaps(read, n, ["sigma"], "against == 'sigma'") for n in ENERGIES})
    along_J = {n: _gaps(read, n, ["J"], "against == 'J'")[SD] <= 1 for n in ENERGIES}
    ranges = _by_figure({n: _holds_up_to(holds, "J") for n, holds in along_J.items()})
    excess = read("coupling_share").set_index("sigma")["overestimate in %"]
    more = (
        f". At σ = 1 they agree {ranges}. Yet in Fig. 4 replica BP overestimates the couplings' "
        f"share of f, which is f(J) − f(0), by {excess[1]:.0f}% at σ = 1 and {excess[2]:.0f}% at "
        "σ = 2"
    )
    return found._replace(measured=found.measured + more)


def part_at_large_coupling(read: Read) -> Finding:
    """Compare those free energies at the largest J."""
    last = pd.DataFrame({n: _gaps(read, n, ["J"], "against == 'J'").iloc[-1] for n in ENERGIES}).T
    gaps = (f"Fig. {n}: {gap[SD]:.2f} SD, {gap['in %']:.1f}%" for n, gap in last.iterrows())
    measured = f"the gaps there are, in {'; '.join(gaps)}"
    return Finding(measured, list(last[SD] > 1), last[SD].max(), last[SE].max())


def mismatch_remains(figures: tuple[int, ...], read: Read) -> Finding:
    """Test whether a mismatch is replica BP's own, or comes from LBP's choice of sign.

    The ordered start takes that choice away, and leaves replica BP's jump and Eq. 11 as they are.
    """
    shares = {}
    for n in figures:
        table = read(f"fig{n:02}").query("against == 'J'")
        mismatched = _gaps(read, n, ["J"], "against == 'J'").query(f"`{SD}` > 1").index
        f = table.pivot_table("mean", "J", ["method", "start"]).loc[mismatched]
        gap = f["replica BP"] - f["LBP"]
        shares[n] = gap["ordered"] / gap["lowest"]
    share = pd.concat(shares).dropna().droplevel(0)
    if share.empty:
        raise MissingRows("a mismatch")
    remains = share > 0.5

    def span(chosen: pd.Series) -> str:
        return f"J = {chosen.index.min():g} to {chosen.index.max():g}"

    phrases = [f"it remains at {remains.sum()} of {len(share)} points"]
    if remains.any():
        phrases[0] += f", from {span(share[remains])}"
    if not remains.all():
        gone = share[~remains]
        percent = max(np.ceil(100 * gone.max()), 1)
        phrases.append(f"From {span(gone)}, at most {percent:.0f}% of it remains")
    condition = f"from {span(share[remains])}" if 0 < remains.mean() < 1 else ""
    return Finding(". ".join(phrases), list(remains), condition=condition)


def agree_with_disorder(read: Read) -> Finding:
    """Compare the free energies of Figs. 8 and 12."""
    return _within({n: _gaps(read, n, ["delta", "sigma"]) for n in (8, 12)})


def restoration_agrees(read: Read) -> Finding:
    """Compare the errors of Figs. 16-19."""
    axes = {16: "alpha", 17: "sigma", 18: "alpha", 19: "sigma"}
    gaps = {n: _gaps(read, n, [x, "image"]) for n, x in axes.items()}
    phrases = {}
    for n, x in axes.items():
        on_every_image = gaps[n][SD].groupby(x).max() <= 1
        phrases[n] = _holds_up_to(on_every_image, SYMBOLS[x])
    return _within(gaps, _by_figure(phrases))


def _curve(read: Read, figure: int, method: str, start: str = "ordered") -> pd.Series:
    """A magnetization against J."""
    table = _rows(read(f"fig{figure:02}"), f"method == {method!r} and start == {start!r}")
    return table.set_index("J")["mean"]


def lbp_is_continuous(read: Read) -> Finding:
    """Find the largest step of LBP's magnetization in Figs. 7 and 11."""
    steps = [_curve(read, figure, "LBP").diff().max() for figure in (7, 11)]
    measured = "the largest step is {:.2f} in Fig. 7, and {:.2f} in Fig. 11".format(*steps)
    return Finding(measured, [step < 0.5 for step in steps])


def replica_jumps(read: Read) -> Finding:
    """Find the largest step of replica BP's magnetization in Figs. 7 and 11."""
    parts, phrases = [], {}
    for figure in (7, 11):
        texts = []
        for start in ("ordered", "weak"):
            steps = _curve(read, figure, "replica BP", start).diff()
            size, J = steps.max(), steps.idxmax()
            parts.append(size >= 0.5 and abs(J / 0.88 - 1) <= 0.1)
            texts.append(f"by {size:.2f} just below J = {J:g} from the {start} start")
        phrases[figure] = f"M steps {', and '.join(texts)}"
    return Finding(_by_figure(phrases), parts)


def graphs_are_alike(read: Read) -> Finding:
    """Compare the couplings at which the torus and the random graphs order."""
    parts, texts = [], []
    for method in ("LBP", "replica BP"):
        torus, regular = (_crossing(_curve(read, figure, method), 0.5) for figure in (7, 11))
        parts.append(abs(regular / torus - 1) <= 0.1)
        texts.append(f"{method} at J = {torus:.2f} on the torus and {regular:.2f} on random graphs")
    return Finding(f"it passes for {', and for '.join(texts)}", parts)


def _crossing(curve: pd.Series, level: float) -> float:
    """Where a rising curve first passes this level, by linear interpolation."""
    curve = curve.sort_index()
    return float(np.interp(level, curve.cummax(), curve.index))


def replica_bars_are_small(read: Read) -> Finding:
    """Compare replica BP's scatter over random models with that of LBP."""
    ratios = []
    for n in (8, 10, 12):
        table = read(f"fig{n:02}").query("sigma > 0 and start == 'lowest'")
        _rows(table, "method == 'LBP'")
        point = [name for name in ("delta", "J", "sigma") if name in table]
        spreads = table.pivot_table("std", point, "method")
        ratios.append((spreads["replica BP"] / spreads["LBP"]).droplevel(point[:-1]))
    ratio = pd.concat(ratios).dropna()
    holds = ratio < 0.5
    measured = f"it holds at {holds.sum()} of {len(ratio)} points, with a median ratio of "
    measured += f"{ratio.median():.2f} and a largest of {ratio.max():.2f}"
    condition = "" if holds.all() else f"for σ above {ratio[~holds].index.max():g}"
    return Finding(measured, list(holds), condition=condition)


def _by_delta(values: pd.Series, digits: int) -> str:
    return ", ".join(f"{value:.{digits}f} at δ = {delta:g}" for delta, value in values.items())


def _rises(read: Read, figure: int) -> pd.Series:
    """For each δ, the range of c over which replica BP's average M rises from 0.1 to 0.7."""
    where = "method == 'replica BP' and start == 'ordered' and quantity == 'M'"
    curves = _rows(read(f"fig{figure:02}"), where).set_index("c").groupby("delta")["mean"]
    return curves.agg(lambda curve: _crossing(curve, 0.7) - _crossing(curve, 0.1))


def the_average_rounds(read: Read) -> Finding:
    """Follow the width of the rise in Fig. 13 as δ grows."""
    widths = _rises(read, 13)
    return Finding(f"that range is {_by_delta(widths, 3)}", list(widths.diff().dropna() > 0))


def the_graphs_differ(read: Read) -> Finding:
    """Compare the widths of the rises in Figs. 9 and 13."""
    torus, regular = _rises(read, 9), _rises(read, 13)
    steps = read("jumps").query("delta > 0").groupby("graph")["mean"].median()
    measured = (
        f"on the torus that range is {_by_delta(torus, 3)}. On random graphs it is "
        f"{_by_delta(regular, 3)}. Single sets of couplings jump on both, by a median of "
        f"{steps['torus']:.2f} and {steps['random regular']:.2f}"
    )
    return Finding(measured, list(regular >= 2 * torus))


def disorder_removes_metastability(read: Read) -> Finding:
    """Follow the metastable range of single sets of couplings on random graphs, as δ grows."""
    table = _rows(read("metastable"), "graph == 'random regular'")
    ranges = table.groupby("delta")["mean"].median()
    return Finding(f"that range is {_by_delta(ranges, 3)}", list(ranges.iloc[1:] < ranges[0]))


def small_after_the_jump(read: Read) -> Finding:
    """Compare the jumps on the torus with and without disorder."""
    steps = _rows(read("jumps"), "graph == 'torus' and delta > 0")["mean"]
    full = _rows(read("jumps"), "graph == 'torus' and delta == 0")["mean"].median()
    where = "method == 'replica BP' and c == c.max() and quantity == '|M|'"
    last = _rows(read("fig09"), where)["mean"]
    measured = (
        f"it jumps by {steps.min():.2f} to {steps.max():.2f}, against {full:.2f} without disorder. "
        f"At the largest c, the mean |M| is at least {last.min():.2f}"
    )
    return Finding(measured, list(steps < full / 2))


def only_replica_bp_jumps(read: Read) -> Finding:
    """Compare the two methods on random graphs, where only Eq. 11 and replica symmetry differ."""
    ours, theirs = (_curve(read, 11, method).diff().max() for method in ("replica BP", "LBP"))
    width = _rows(read("metastable"), "graph == 'random regular' and delta == 0")["mean"].median()
    measured = f"the range is {width:.3f} wide, and M steps by {ours:.2f} against {theirs:.2f}"
    return Finding(measured, [width > 0 and ours >= 0.5 > theirs])


def identity(name: str, prefix: str, bound: float, read: Read) -> Finding:
    """Test the rows of a table whose quantity has this prefix, and which should all be zero."""
    table = read(name)
    gaps = table[table.quantity.str.startswith(prefix)].groupby("quantity")["mean"].max()
    exponent = int(np.ceil(np.log10(max(gaps.max(), 1e-12))))  # rounding noise varies by CPU
    return Finding(f"the largest gap is at most 1e{exponent}", list(gaps <= bound))


def same_order_of_cost(read: Read) -> Finding:
    """Follow the cost of replica BP over that of LBP as the lattice grows."""
    ratios = _rows(read("reduction"), "quantity == 'cost ratio'")["mean"]
    first, last = ratios.iloc[[0, -1]]
    measured = f"it takes {first:.1f} times the multiplications on 8×8, and {last:.1f} on 128×128"
    return Finding(measured, list(ratios.iloc[1:] <= 2 * first))


def marginals(kind: str, read: Read) -> Finding:
    """Compare the "vertex" or the "pair" marginals with the averaged beliefs."""
    table = _rows(read("marginals"), f"quantity == {kind!r}")
    gap = (table["replica BP"] - table["mean"]).abs()
    in_std, in_sem = gap / table["std"], gap / table["sem"]
    worst = ", ".join(f"{size:.3f} at J = {J}" for J, size in gap.groupby(table.J).max().items())
    guess = {"vertex": 0.5, "pair": 0.25}[kind]
    lucky = (table["mean"] - guess).abs() <= table["std"]
    measured = (
        f"the largest gap is {worst}, and never over {in_std.max():.2f} SD. Those gaps say more "
        f"than the verdict, since the constant {guess} passes at {lucky.mean():.0%} of the points"
    )
    return Finding(measured, list(in_std <= 1), in_std.max(), in_sem.max())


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
