"""LBP on 8 or 16 realisations at once, one per vector lane, in float32 probabilities.

Every factor is at most 1, so nothing overflows and underflow loses less than 1e-38. A lane
reports the smallest numbers that it relied on, so that the caller can redo it in float64.
"""

from typing import NamedTuple

import numpy as np

from . import series, simd
from .jit import Array, helper, kernel
from .layout import STALE, Wiring, fetch_ahead, table_of, visit
from .simd import LANES, load, store

BLOCK = 8  # enough independent sums to keep the multipliers busy
# The rows of a report. The entries and peaks are taken before they are normalised.
LEAST_ENTRY, LAST_SWEEP, LEAST_PEAK = range(3)  # of a message; that moved; of a belief


class Problem(NamedTuple):
    """What all the realisations share."""

    graph: Wiring
    tables: Array  # as Pairs.linear
    start: Array  # (slots, q): the first messages
    damping: float
    tol: float
    max_sweeps: int
    size: Array  # from simd.constant(q)


class Buffers(NamedTuple):
    messages: Array  # (slots, q, LANES)
    later: Array  # (max_degree, q, LANES): products of one vertex's messages


class Batches(NamedTuple):
    """What goes in and comes out, for each batch of realisations."""

    unary: Array  # (batches, n, q, LANES); replaced by the beliefs, if `norms` is not empty
    report: Array  # (batches, 3, LANES)
    best: Array  # (batches, n, LANES): each vertex's likeliest state
    norms: Array  # (batches, n + edges or 0, LANES): the factors of Z


@kernel
def transpose(h: Array, start: int, fields: Array) -> None:
    """fields[i, k] = h[k, start + i], with h's last row for the lanes that are left over."""
    for block in range(0, len(fields), simd.WIDTH):  # a cache line of each sample at a time
        for k in range(fields.shape[1]):
            for i in range(block, min(block + simd.WIDTH, len(fields))):
                fields[i, k] = simd.at(h, (min(k, len(h) - 1), start + i))


@kernel
def pack(phi: Array, beta: float, bias: Array, start: int, unary: Array, offset: Array) -> None:
    """Turn phi (q, vertices from `start`, samples) into factors (batches, n, q, LANES).

    Their maximum is 1, and `offset` gains the sum of the maxima taken out, per sample.
    """
    q, count, _ = phi.shape
    for batch in range(len(unary)):
        left, right = batch * LANES, (batch + 1) * LANES - simd.WIDTH  # the same, with 8 lanes
        for i in range(count):
            own = bias[min(start + i, len(bias) - 1)]
            low = beta * load(phi, (0, i, left)) + own[0]
            high = beta * load(phi, (0, i, right)) + own[0]
            for s in range(1, q):
                low = simd.maximum(low, beta * load(phi, (s, i, left)) + own[s])
                high = simd.maximum(high, beta * load(phi, (s, i, right)) + own[s])
            sums = load(offset, (left,)) + low, load(offset, (right,)) + high
            store(offset, (left,), sums[0])
            store(offset, (right,), sums[1])
            for s in range(q):
                one = beta * load(phi, (s, i, left)) + own[s] - low
                other = beta * load(phi, (s, i, right)) + own[s] - high
                store(unary, (batch, start + i, s, 0), series.exp(simd.narrow(one, other)))


@helper
def _transform(tables: Array, table: int, cavity: Array, new: Array, size: Array) -> None:
    """new = table.T @ cavity, a block of states at a time so that the sums stay in registers."""
    sums = simd.registers(size)
    q, block = len(sums), min(len(sums), BLOCK)
    for first in range(0, q, block):
        first = min(first, q - block)  # the last block may overlap the one before
        for t in range(block):
            store(sums, (t, 0), load(cavity, (0, 0)) * simd.at(tables, (table, 0, first + t)))
        for s in range(1, q):
            weight = load(cavity, (s, 0))
            for t in range(block):
                term = weight * simd.at(tables, (table, s, first + t))
                store(sums, (t, 0), load(sums, (t, 0)) + term)
        for t in range(block):
            store(new, (first + t, 0), load(sums, (t, 0)))


@helper
def sweep_once(
    problem: Problem, buffers: Buffers, unary: Array, report: Array, stale: Array, sweep: int
) -> bool:
    """One sweep, with the skipping rule of the float64 kernel. Returns whether any lane moved."""
    graph, tables, _, damping, tol, _, size = problem
    messages, later = buffers
    earlier, cavity, new = simd.registers(size), simd.registers(size), simd.registers(size)
    q = len(new)
    unary, messages = simd.known_shape(unary, q, LANES), simd.known_shape(messages, q, LANES)
    later, tables = simd.known_shape(later, q, LANES), simd.known_shape(tables, q, q)
    smallest = load(report, (LEAST_ENTRY, 0))
    moved = smallest * 0.0
    for step in range(2 * len(stale)):
        i, a, b, bit = visit(graph, step, stale)
        if a == b:
            continue
        fetch_ahead(graph, step, unary, messages)
        for s in range(q):
            store(earlier, (s, 0), load(unary, (i, s, 0)))
        for slot in range(graph.first[i], graph.first[i + 1]):
            if not a <= slot < b:
                for s in range(q):
                    store(earlier, (s, 0), load(earlier, (s, 0)) * load(messages, (slot, s, 0)))
        for slot in range(b - 2, a, -1):  # later[slot - a] is the product from slot to b
            rest, row = (messages, b - 1) if slot == b - 2 else (later, slot - a + 1)
            for s in range(q):
                product = load(messages, (slot, s, 0)) * load(rest, (row, s, 0))
                store(later, (slot - a, s, 0), product)
        for slot in range(a, b):
            target = graph.reverse[slot]
            if slot == b - 1:
                for s in range(q):
                    store(cavity, (s, 0), load(earlier, (s, 0)))
            else:
                rest, row = (messages, b - 1) if slot == b - 2 else (later, slot - a + 1)
                for s in range(q):
                    store(cavity, (s, 0), load(earlier, (s, 0)) * load(rest, (row, s, 0)))
                    store(earlier, (s, 0), load(earlier, (s, 0)) * load(messages, (slot, s, 0)))
            _transform(tables, table_of(graph, tables, slot), cavity, new, size)
            top = least = load(new, (0, 0))
            for t in range(1, q):
                top = simd.maximum(top, load(new, (t, 0)))
                least = simd.minimum(least, load(new, (t, 0)))
            smallest = simd.minimum(smallest, least)
            scale = 1.0 / simd.maximum(top, 1e-37)
            excess = scale * 0.0
            for t in range(q):
                value = load(new, (t, 0)) * scale
                store(new, (t, 0), value)
                change = simd.distance(value, load(messages, (target, t, 0)))
                excess = simd.maximum(excess, change - tol * value)
            if simd.any_exceeds(excess, 0.0):
                moved = simd.maximum(moved, excess)
                stale[graph.neighbour[slot]] = STALE
                if damping > 0:
                    stale[i] |= bit
                    for t in range(q):
                        old = load(messages, (target, t, 0))
                        store(new, (t, 0), damping * old + (1 - damping) * load(new, (t, 0)))
                for t in range(q):
                    store(messages, (target, t, 0), load(new, (t, 0)))
    store(report, (LEAST_ENTRY, 0), smallest)
    last = simd.maximum(load(report, (LAST_SWEEP, 0)), simd.exceeds(moved, 0.0) * (sweep + 1))
    store(report, (LAST_SWEEP, 0), last)
    return simd.any_exceeds(moved, 0.0)


@helper
def _beliefs(
    graph: Wiring, unary: Array, messages: Array, report: Array, best: Array, norms: Array, q: int
) -> None:
    """Replace unary by the beliefs (Eq. 6), noting each one's normaliser and likeliest state."""
    for i in range(len(unary)):
        norm = top = state = load(report, (LAST_SWEEP, 0)) * 0.0
        for s in range(q):
            value = load(unary, (i, s, 0))
            for slot in range(graph.first[i], graph.first[i + 1]):
                value *= load(messages, (slot, s, 0))
            store(unary, (i, s, 0), value)
            norm += value
            state = simd.maximum(state, simd.exceeds(value, top) * s)
            top = simd.maximum(top, value)
        store(best, (i, 0), state)
        store(report, (LEAST_PEAK, 0), simd.minimum(load(report, (LEAST_PEAK, 0)), top))
        if len(norms):
            store(norms, (i, 0), norm)
            scale = 1.0 / norm
            for s in range(q):
                store(unary, (i, s, 0), load(unary, (i, s, 0)) * scale)


@helper
def _edge_norms(
    graph: Wiring, tables: Array, beliefs: Array, messages: Array, norms: Array, size: Array
) -> None:
    """The normaliser of each pair belief, written in the form of Eq. 29."""
    cavity = simd.registers(size)
    q = len(cavity)
    for i in range(len(beliefs)):
        for slot in range(graph.first[i], graph.first[i + 1]):
            j, table = graph.neighbour[slot], table_of(graph, tables, slot)
            if j < i:
                for s in range(q):
                    store(cavity, (s, 0), load(beliefs, (i, s, 0)) / load(messages, (slot, s, 0)))
                norm = load(cavity, (0, 0)) * 0.0
                for t in range(q):
                    sent = load(cavity, (0, 0)) * tables[table, 0, t]
                    for s in range(1, q):
                        sent += load(cavity, (s, 0)) * tables[table, s, t]
                    stored = load(messages, (graph.reverse[slot], t, 0))
                    norm += sent / stored * load(beliefs, (j, t, 0))
                store(norms, (len(beliefs) + (graph.side[slot] >> 1), 0), norm)


@kernel
def solve(problem: Problem, buffers: Buffers, batches: Batches, stop: Array) -> None:
    """Solve each batch in turn, unless stop[0] turns true."""
    mode = simd.swap_denormal_mode(simd.FLUSH_TO_ZERO)
    graph, messages = problem.graph, buffers.messages
    q = len(simd.registers(problem.size))
    stale = np.empty(len(graph.order), np.uint8)
    for batch in range(len(batches.unary)):
        unary, report, norms = batches.unary[batch], batches.report[batch], batches.norms[batch]
        stale[:] = STALE
        store(report, (LEAST_ENTRY, 0), 1.0)
        store(report, (LAST_SWEEP, 0), 0.0)
        store(report, (LEAST_PEAK, 0), 1.0)
        for slot in range(len(messages)):
            for s in range(q):
                store(messages, (slot, s, 0), simd.at(problem.start, (slot, s)))
        for sweep in range(problem.max_sweeps):
            if stop[0] or not sweep_once(problem, buffers, unary, report, stale, sweep):
                break
        _beliefs(graph, unary, messages, report, batches.best[batch], norms, q)
        if len(norms):
            _edge_norms(graph, problem.tables, unary, messages, norms, problem.size)
    simd.swap_denormal_mode(mode)
