"""The messages of LBP (Eq. 5) and of replica BP (Eq. 26): one loop for both, in float64.

Write Eq. 26 with i as the sender, which exchanges the paper's i and j. With the effective
potential u of averages.py, Q_i = exp(u_i) Π_k μ_ki. The quotient Q_i / μ_ji is then exp(u_i) times
the messages from all neighbours but j. Its logarithm is the *cavity* of the edge: the vertex as
it would be without that neighbour. So

    ln μ_ij(t) = ln Σ_s exp(cavity(s) + βψ(s, t)) + constant.

This is Eq. 5 with u_i in place of βφ_i, and no message is ever divided out. Messages are kept as
logarithms whose maximum is 0. `sweep` is the main loop; the helpers follow in the order it calls
them. A loop over `range(0, q, WIDTH)` treats all q states with vectors (see simd.py).
"""

import math
from typing import NamedTuple

import numpy as np

from ..support.types import Array
from . import simd, vector_math
from .averages import TINY, average, log_dot
from .jit import helper, kernel
from .layout import (
    CSRGraph,
    PairTables,
    QuadratureTable,
    aligned,
    edges_of,
    pair_index,
    sum_messages,
)
from .schedule import BOTH_PASSES, fetch_ahead, visit
from .simd import WIDTH, load, load_first, store, store_first

LOWEST_LOG = -1e100  # keeps a vanishing message from overflowing into an impossible one
IMPROBABLE_LOG = -7.0  # the logarithm of about a thousandth
HUGE_LOG = 1e3  # the rounding error of a larger logarithm would exceed a fine tolerance


class Workspace(NamedTuple):
    """Room for one vertex's calculation. Each row has q numbers, padded to whole vectors."""

    incoming: Array  # β(bias + Λ_i)
    u: Array  # the effective potential, to which `_cavity` adds messages in place
    cavities: Array  # a row for each message that the vertex sends
    weights: Array  # the exponential of one cavity
    message: Array  # the newly computed log-message


def workspace(graph: CSRGraph, q: int) -> Workspace:
    """Make the Workspace for a kernel."""
    rows = aligned(4 + graph.max_degree, math.ceil(q / WIDTH) * WIDTH, dtype=float)
    return Workspace(
        incoming=rows[0], u=rows[1], weights=rows[2], message=rows[3], cavities=rows[4:]
    )


@kernel
def sweep(
    graph: CSRGraph,
    pairs: PairTables,
    table: QuadratureTable,
    beta_bias: Array,
    old_beliefs: Array,
    beliefs: Array,
    work: Workspace,
    scratch: Array,
    updated: Array,
    messages: Array,
    due: Array,
    pending: Array,
    damping: float,
    tol: float,
    done: int,
    limit: int,
) -> tuple[int, float]:
    """Run the sweeps from done + 1 to `limit`, or until no message changes by more than tol.

    Return the number of sweeps done so far and the last one's residual, which is -1 if no
    configuration is possible.

    A vertex receives messages[edge] on each of its directed edges, and sends its own to the row
    graph.reverse[edge] (see layout.py). `due` marks the vertices that have something new to send
    (see schedule.py).

    New messages are written to `updated`, and new marks to `pending`. For sequential updates these
    are `messages` and `due` themselves. One sweep of parallel updates reads from copies.

    If `old_beliefs` is not empty, the sweeps are the double loop's inner ones. A vertex of degree d
    then takes ln b = (βφ + Σ ln M + (d - 1) old_beliefs) / d as its belief, and sends from b / M.

    If some pairs of states are forbidden, a log-message can tend to -inf. The residual is then the
    change in probabilities, of the messages and of the (n, q) `beliefs`. Otherwise `beliefs` is
    empty. `scratch` has room for one number at each node of a quadrature.
    """
    q = messages.shape[1]
    incoming = work.incoming[:q]
    residual = np.inf
    while done < limit and residual > tol:
        residual = 0.0
        for step in range(2 * len(pending)):
            i, start, stop, this_pass = visit(graph, step, due)
            if start == stop:
                continue
            fetch_ahead(graph, step, table.fixed_logs, messages)

            # Eqs. 28 and 27.
            _gather(graph, i, start, stop, beta_bias, messages, work)
            d = table.distribution_index[i]
            if average(table, d, incoming, work.u, scratch, len(beliefs) > 0) == -np.inf:
                return done, -1.0
            for s in range(q if len(beliefs) else 0):
                belief = math.exp(work.u[s] + incoming[s])
                residual = max(residual, abs(belief - beliefs[i, s]))
                beliefs[i, s] = belief
            for s in range(q if len(old_beliefs) else 0):
                if work.u[s] + incoming[s] > -np.inf:
                    weight = 1 - 1 / (graph.indptr[i + 1] - graph.indptr[i])
                    work.u[s] += weight * (old_beliefs[i, s] - work.u[s] - incoming[s])

            # Eq. 26, or Eq. 5 if the field is fixed.
            for edge in range(start, stop):
                pair = pair_index(graph, pairs.logs, edge)
                cavity_max = _cavity(edge - start, edge, messages, work)
                message_max, is_safe = _compute_message(pairs, pair, edge - start, cavity_max, work)
                if cavity_max == -np.inf or message_max == -np.inf:
                    return done, -1.0
                target = graph.reverse[edge]
                if is_safe and not pairs.hard[pair] and damping == 0:
                    change = edge_residual = _store_message(work.message, updated, target, tol)
                else:
                    change, edge_residual = _store_any_message(
                        work.message, updated[target], pairs.hard[pair], damping, tol
                    )
                residual = max(residual, edge_residual)
                if change > tol:
                    pending[graph.neighbour[edge]] = BOTH_PASSES
                    # A damped message has gone only part of the way, so it must be sent again.
                    pending[i] |= this_pass if damping > 0 else 0
        done += 1
    return done, residual


@helper
def _gather(
    graph: CSRGraph,
    i: int,
    start: int,
    stop: int,
    beta_bias: Array,
    messages: Array,
    work: Workspace,
) -> None:
    """Set work.incoming, and begin the cavities of the edges start:stop.

    Subtracting one message from the total would give a cavity, but fails where it is -inf. So
    each cavity is summed from two ends. Here row r gets every message except those on the edges
    from start to start + r. `_cavity` adds those that come before its own.
    """
    q = messages.shape[1]
    for k in range(0, q, WIDTH):
        total = sum_messages(graph, i, start, stop, beta_bias, messages, k)
        for row in range(stop - start - 1, -1, -1):
            store(work.cavities, (row, k), total)
            total += load_first(messages, (start + row, k), q - k, 0.0)
        store(work.incoming, (k,), total)


@helper
def _cavity(row: int, edge: int, messages: Array, work: Workspace) -> float:
    """Complete the cavity of this edge, and return its maximum.

    The rows must be taken in turn, because work.u collects the messages of the earlier ones.
    """
    q = messages.shape[1]
    top = simd.full_like(messages, -np.inf)
    for k in range(0, q, WIDTH):
        cavity = load(work.cavities, (row, k)) + load(work.u, (k,))
        store(work.cavities, (row, k), cavity)
        store(work.u, (k,), load(work.u, (k,)) + load_first(messages, (edge, k), q - k, 0.0))
        top = simd.maximum(top, cavity)
    return simd.largest(top)


@helper
def _compute_message(
    pairs: PairTables, pair: int, row: int, cavity_max: float, work: Workspace
) -> tuple[float, bool]:
    """Eq. 5 or 26: set work.message to ln(exp(cavity - cavity_max) @ exp(βψ)), less its maximum.

    Return that maximum, and whether every entry was safely above underflow.
    """
    q = pairs.logs.shape[1]
    for k in range(0, q, WIDTH):
        store(work.weights, (k,), vector_math.exp(load(work.cavities, (row, k)) - cavity_max))

    is_safe = True
    top = simd.full_like(work.message, -np.inf)
    for t in range(0, q, WIDTH):
        # Even and odd states have separate sums, so that the CPU can work on both at once.
        even = simd.at(work.weights, (0,)) * load(pairs.factors, (pair, 0, t))
        odd = simd.at(work.weights, (1,)) * load(pairs.factors, (pair, 1, t))
        for s in range(3, q, 2):
            even += simd.at(work.weights, (s - 1,)) * load(pairs.factors, (pair, s - 1, t))
            odd += simd.at(work.weights, (s,)) * load(pairs.factors, (pair, s, t))
        if q % 2:
            even += simd.at(work.weights, (q - 1,)) * load(pairs.factors, (pair, q - 1, t))
        total = simd.keep_first(even + odd, q - t, 1.0)  # the other lanes ran past the row's end
        is_safe &= not simd.any_exceeds(TINY - total, 0.0)
        logs = simd.keep_first(vector_math.log(total), q - t, -np.inf)
        store(work.message, (t,), logs)
        top = simd.maximum(top, logs)

    message_max = (
        simd.largest(top) if is_safe else _redo_in_logs(pairs, pair, row, cavity_max, work)
    )
    for t in range(0, q, WIDTH):
        store(work.message, (t,), load(work.message, (t,)) - message_max)
    return message_max, is_safe


@helper
def _redo_in_logs(
    pairs: PairTables, pair: int, row: int, cavity_max: float, work: Workspace
) -> float:
    """Recompute the entries of work.message that underflowed, and return its maximum."""
    q = pairs.logs.shape[1]
    for s in range(q):
        work.weights[s] = work.cavities[row, s] - cavity_max
    top = -np.inf
    for t in range(q):
        if work.message[t] < math.log(TINY):
            value = log_dot(work.weights[:q], pairs.logs[pair, :, t])
            work.message[t] = value if value == -np.inf else max(value, LOWEST_LOG)
        top = max(top, work.message[t])
    return top


@helper
def _store_message(new: Array, messages: Array, edge: int, tol: float) -> float:
    """Write a message if it changed by more than tol, and return the change."""
    q = messages.shape[1]
    changes = simd.full_like(new, 0.0)
    for k in range(0, q, WIDTH):
        old = load_first(messages, (edge, k), q - k, 0.0)
        fresh = simd.keep_first(load(new, (k,)), q - k, 0.0)
        changes = simd.maximum(changes, simd.distance(fresh, old))
    change = simd.largest(changes)
    if change > tol:
        for k in range(0, q, WIDTH):
            store_first(messages, (edge, k), q - k, load(new, (k,)))
    return change


@helper
def _store_any_message(
    new: Array, old: Array, hard: bool, damping: float, tol: float
) -> tuple[float, float]:
    """The same with damping, hard constraints or huge logarithms. Also return the residual."""
    residual = change = _change(old, new)
    if hard:
        residual = 0.0
        for s in range(len(old)):
            residual = max(residual, abs(math.exp(new[s]) - math.exp(old[s])))
    for s in range(len(old) if change > tol else 0):
        # Tiny probabilities hardly affect that residual, so they are updated without damping.
        unseen = hard and max(old[s], new[s]) < IMPROBABLE_LOG
        is_damped = damping > 0 and old[s] > -np.inf and not unseen
        old[s] = damping * old[s] + (1 - damping) * new[s] if is_damped else new[s]
    return change, residual


@helper
def _change(old: Array, new: Array) -> float:
    """The largest change of a log-message: absolute, or relative where the logarithm is huge."""
    change = 0.0
    for s in range(len(old)):
        if new[s] < -HUGE_LOG and new[s] != old[s]:
            change = max(change, abs(old[s] / new[s] - 1) * HUGE_LOG if old[s] > -np.inf else 1.0)
        elif new[s] != old[s]:
            change = max(change, abs(new[s] - old[s]))
    return change


# What is computed from the messages once the sweeps have ended.


@kernel
def incoming_sums(graph: CSRGraph, beta_bias: Array, messages: Array, sums: Array) -> None:
    """Eq. 28 plus the bias: set sums (n, q) to β(bias + Λ_i)."""
    q = messages.shape[1]
    for i in range(len(sums)):
        for k in range(0, q, WIDTH):
            total = sum_messages(graph, i, i, i, beta_bias, messages, k)  # i:i leaves out no edge
            store_first(sums, (i, k), q - k, total)


@helper
def _gather_all(
    graph: CSRGraph, i: int, beta_bias: Array, messages: Array, u: Array, work: Workspace
) -> None:
    """Begin the cavities of all the edges of a vertex whose effective potential is known."""
    start, stop = np.int64(graph.indptr[i]), np.int64(graph.indptr[i + 1])
    _gather(graph, i, start, stop, beta_bias, messages, work)
    for k in range(0, len(u), WIDTH):
        store(work.u, (k,), load_first(u, (k,), len(u) - k, 0.0))


@kernel
def edge_log_normalizers(
    graph: CSRGraph,
    pairs: PairTables,
    beta_bias: Array,
    messages: Array,
    effective: Array,
    work: Workspace,
    cavities: Array,
    log_z: Array,
) -> None:
    """Set the cavity of each directed edge, and for each edge the ln of Eq. 29's normalizer."""
    q = messages.shape[1]
    for i in graph.order:
        _gather_all(graph, np.int64(i), beta_bias, messages, effective[i], work)
        for edge in edges_of(graph, i):
            row = edge - graph.indptr[i]
            cavity_max = _cavity(row, edge, messages, work)
            for s in range(q):
                cavities[edge, s] = work.cavities[row, s]
            if edge < graph.first_later[i]:  # so the neighbour's cavity is known by now
                pair = pair_index(graph, pairs.logs, edge)
                message_max, _ = _compute_message(pairs, pair, row, cavity_max, work)
                log_sum = log_dot(cavities[graph.reverse[edge]], work.message)
                log_z[graph.side[edge] // 2] = (
                    cavity_max + message_max + log_sum if message_max > -np.inf else -np.inf
                )


@kernel
def message_gap(
    graph: CSRGraph,
    pairs: PairTables,
    beta_bias: Array,
    messages: Array,
    first_vertex: int,
    u: Array,
    other_u: Array,
    negligible: float,
    one: Workspace,
    other: Workspace,
) -> float:
    """Return the most that a log-message changes if `other_u` replaces the effective potentials u.

    Their rows are the vertices from `first_vertex` on. This tests a quadrature against a finer one.
    """
    q = messages.shape[1]
    gap = 0.0
    for k in range(len(u)):
        if _change(u[k], other_u[k]) <= negligible / 2:  # a message moves at most twice as far
            continue
        i = first_vertex + k
        _gather_all(graph, i, beta_bias, messages, u[k], one)
        _gather_all(graph, i, beta_bias, messages, other_u[k], other)
        for edge in edges_of(graph, i):
            row = edge - graph.indptr[i]
            pair = pair_index(graph, pairs.logs, edge)
            _compute_message(pairs, pair, row, _cavity(row, edge, messages, one), one)
            _compute_message(pairs, pair, row, _cavity(row, edge, messages, other), other)
            gap = max(gap, _change(one.message[:q], other.message))
    return gap
