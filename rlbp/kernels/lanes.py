"""LBP (Eqs. 5 and 6) on LANES realizations of the fields at once.

Every realization needs the same arithmetic on the same graph, only with other numbers. So each
array here has a last axis of length LANES, and each lane of a vector belongs to one realization
(see simd.py). Read `load(x, (s, 0))` as x[s, :]. The code is then ordinary LBP for a single
realization. The LANES realizations that are solved together are called a batch.

Messages are float32 probabilities here, not logarithms, which avoids every exp and log. Every
factor is at most 1, so nothing overflows, and underflow loses less than 1e-38. Each lane reports
the smallest numbers that it relied on, so that the caller can redo it in float64.
"""

from typing import NamedTuple

from ..support.types import Array
from . import simd, vector_math
from .jit import helper, kernel
from .layout import CSRGraph, edges_of, pair_index
from .schedule import BOTH_PASSES, fetch_ahead, visit
from .simd import LANES, load, load_lanes, store

BLOCK = 8  # independent sums, enough to keep the CPU's multipliers busy

# The rows of a report: the smallest entry of any message, the smallest maximum of any belief, how
# many sweeps changed a message, and whether the last one did. The first two are not normalized.
LEAST_ENTRY, LEAST_PEAK, SWEEPS, CHANGED = range(4)


class Problem(NamedTuple):
    """What all the realizations share, and the memory that one batch after another works in."""

    graph: CSRGraph
    tables: Array  # as PairTables.factors
    constant_q: Array  # from simd.constant(q)
    messages: Array  # (directed edges, q, LANES)
    products: Array  # (max_degree, q, LANES): products of one vertex's messages
    pending: Array  # (n,): see schedule.py


class Stage(NamedTuple):
    """Sweeps of one kind. Sequential ones read the Problem's own `messages` and `pending`."""

    messages: Array
    due: Array
    tol: float
    damping: float = 0.0
    max_sweeps: int = 0
    in_parallel: bool = False  # then the first two are copies, and the damping is one half


class Batches(NamedTuple):
    """What goes in and what comes out, for each batch."""

    unary: Array  # (batches, n, q, LANES): exp βφ, which the beliefs replace
    report: Array  # (batches, 4, LANES), all zero at first
    best: Array  # (batches, n, LANES): each vertex's likeliest state
    norms: Array  # (batches, n + edges, LANES): the factors of Z. Empty if they are not wanted
    messages: Array  # (batches, directed edges, q, LANES): the last ones. It may be empty too


@kernel
def transpose(h: Array, first_vertex: int, out: Array) -> None:
    """Set out[i, k] = h[k, first_vertex + i]. Lanes that are left over get the last row of h."""
    for block in range(0, len(out), simd.WIDTH):  # one cache line of each realization at a time
        for k in range(out.shape[1]):
            for i in range(block, min(block + simd.WIDTH, len(out))):
                out[i, k] = simd.at(h, (min(k, len(h) - 1), first_vertex + i))


@kernel
def pack(
    phi: Array, beta: float, beta_bias: Array, first_vertex: int, unary: Array, offset: Array
) -> None:
    """Fill in `Batches.unary` from phi, which is (q, vertices from first_vertex on, realizations).

    Each vertex's factors are scaled to a maximum of 1. What that takes out of ln Z is added to
    `offset`, which has an entry for each realization.
    """
    q, count, _ = phi.shape
    for batch in range(len(unary)):
        k = batch * LANES
        for i in range(count):
            own_bias = beta_bias[min(first_vertex + i, len(beta_bias) - 1)]
            top = beta * load_lanes(phi, (0, i, k)) + own_bias[0]
            for s in range(1, q):
                top = simd.maximum(top, beta * load_lanes(phi, (s, i, k)) + own_bias[s])
            store(offset, (k,), load_lanes(offset, (k,)) + top)
            for s in range(q):
                logs = simd.to_float32(beta * load_lanes(phi, (s, i, k)) + own_bias[s] - top)
                store(unary, (batch, first_vertex + i, s, 0), vector_math.exp(logs))


@kernel
def solve(
    problem: Problem,
    stages: tuple[Stage, ...],
    start: Array,
    perturbation: Array,
    batches: Batches,
    cancelled: Array,
) -> None:
    """Run LBP on each batch in turn. Give up if another thread sets cancelled[0].

    The messages begin as `start`, which is (directed edges, q). Before the last stage they are
    multiplied by `perturbation`, unless that is empty.
    """
    old_mode = simd.swap_denormal_mode(simd.FLUSH_TO_ZERO)
    q, messages = len(simd.registers(problem.constant_q)), problem.messages
    for batch in range(len(batches.unary)):
        unary, report, norms = batches.unary[batch], batches.report[batch], batches.norms[batch]
        report[:SWEEPS] = 1
        for edge in range(len(messages)):
            for s in range(q):
                store(messages, (edge, s, 0), simd.at(start, (edge, s)))
        for k, stage in enumerate(stages):
            for edge in range(len(perturbation) if k == len(stages) - 1 else 0):
                for s in range(q):
                    moved = load(messages, (edge, s, 0)) * simd.at(perturbation, (edge, s))
                    store(messages, (edge, s, 0), moved)
            problem.pending[:] = BOTH_PASSES
            for _ in range(stage.max_sweeps):
                if cancelled[0] or not sweep_once(problem, stage, unary, report):
                    break
        _beliefs(problem.graph, unary, messages, report, batches.best[batch], norms, q)
        if len(norms):
            _edge_norms(problem, unary, messages, norms)
        for edge in range(batches.messages.shape[1]):
            for s in range(q):
                store(batches.messages, (batch, edge, s, 0), load(messages, (edge, s, 0)))
    simd.swap_denormal_mode(old_mode)


@helper
def sweep_once(problem: Problem, stage: Stage, unary: Array, report: Array) -> bool:
    """Eq. 5 for every message, in the order of schedule.py. Return whether any lane changed.

    At each step a vertex sends along its edges start:stop. The message along one of them needs
    the cavity: the product of exp βφ and of the messages on all the other edges. Dividing the
    whole product by one message could give 0 / 0. So the cavity is made of two parts, the
    factors `before` that edge and the product of the messages after it.

    The steps are numbered below. They stay in one function because the compiler then keeps their
    arrays in registers; as separate functions they ran up to half as slow again.
    """
    graph, tables, constant_q, updated, products, pending = problem
    messages, due, tol, damping, _, in_parallel = stage
    before = simd.registers(constant_q)
    cavity = simd.registers(constant_q)
    new = simd.registers(constant_q)
    q = len(new)
    unary = simd.known_shape(unary, q, LANES)
    messages = simd.known_shape(messages, q, LANES)
    updated = simd.known_shape(updated, q, LANES)
    products = simd.known_shape(products, q, LANES)
    tables = simd.known_shape(tables, q, q)
    least_entry = load(report, (LEAST_ENTRY, 0))
    changed = simd.full_like(report, 0.0)  # positive in the lanes where a message has changed
    for vertex in range(len(pending) if in_parallel else 0):  # bring the copies up to date
        due[vertex], pending[vertex] = pending[vertex], 0
        for edge in edges_of(graph, vertex):
            for s in range(q if due[vertex] else 0):
                store(messages, (edge, s, 0), load(updated, (edge, s, 0)))

    for step in range(2 * len(pending)):
        i, start, stop, this_pass = visit(graph, step, due)
        if start == stop:
            continue
        fetch_ahead(graph, step, unary, messages)

        # 1. The factors that all these cavities share: exp βφ, and the other edges' messages.
        for s in range(q):
            store(before, (s, 0), load(unary, (i, s, 0)))
        for edge in edges_of(graph, i):
            if not start <= edge < stop:
                for s in range(q):
                    store(before, (s, 0), load(before, (s, 0)) * load(messages, (edge, s, 0)))

        # 2. products[edge - start] is the product of the messages on the edges edge:stop. For the
        # last edge that is just its message, which is read in place.
        for edge in range(stop - 2, start, -1):
            after, row = (messages, stop - 1) if edge == stop - 2 else (products, edge - start + 1)
            for s in range(q):
                product = load(messages, (edge, s, 0)) * load(after, (row, s, 0))
                store(products, (edge - start, s, 0), product)

        for edge in range(start, stop):
            # 3. This edge's cavity. Its own message then joins `before`, for the next edge.
            if edge == stop - 1:
                for s in range(q):
                    store(cavity, (s, 0), load(before, (s, 0)))
            else:
                after, row = (
                    (messages, stop - 1) if edge == stop - 2 else (products, edge - start + 1)
                )
                for s in range(q):
                    store(cavity, (s, 0), load(before, (s, 0)) * load(after, (row, s, 0)))
                    store(before, (s, 0), load(before, (s, 0)) * load(messages, (edge, s, 0)))

            # 4. Eq. 5, and the largest and the smallest entry of its result.
            _multiply(tables, pair_index(graph, tables, edge), cavity, new, constant_q)
            top = least = load(new, (0, 0))
            for t in range(1, q):
                top = simd.maximum(top, load(new, (t, 0)))
                least = simd.minimum(least, load(new, (t, 0)))
            least_entry = simd.minimum(least_entry, least)

            # 5. Scale the message to a maximum of 1. `excess` is positive in the lanes where an
            # entry differs from the old one by more than tol times its size.
            target = graph.reverse[edge]
            scale = 1.0 / simd.maximum(top, 1e-37)
            excess = simd.full_like(new, 0.0)
            for t in range(q):
                value = load(new, (t, 0)) * scale
                store(new, (t, 0), value)
                change = simd.distance(value, load(messages, (target, t, 0)))
                excess = simd.maximum(excess, change - tol * value)

            # 6. If any lane changed, store the message in all of them.
            if simd.any_exceeds(excess, 0.0):
                changed = simd.maximum(changed, excess)
                pending[graph.neighbour[edge]] = BOTH_PASSES
                if damping > 0:
                    pending[i] |= this_pass
                    for t in range(q):
                        old, value = load(messages, (target, t, 0)), load(new, (t, 0))
                        if in_parallel:  # halfway in logarithms, to take the path of messages.py
                            store(new, (t, 0), simd.sqrt(old) * simd.sqrt(value))
                        else:
                            store(new, (t, 0), damping * old + (1 - damping) * value)
                for t in range(q):
                    store(updated, (target, t, 0), load(new, (t, 0)))

    store(report, (LEAST_ENTRY, 0), least_entry)
    store(report, (SWEEPS, 0), load(report, (SWEEPS, 0)) + simd.exceeds(changed, 0.0))
    store(report, (CHANGED, 0), changed)
    return simd.any_exceeds(changed, 0.0)


@helper
def _multiply(tables: Array, pair: int, cavity: Array, out: Array, constant_q: Array) -> None:
    """Set out = tables[pair].T @ cavity, in blocks of rows whose sums stay in registers."""
    sums = simd.registers(constant_q)
    q = len(sums)
    block = min(q, BLOCK)
    for first in range(0, q, block):
        first = min(first, q - block)  # the last block may overlap the one before
        for t in range(block):
            store(sums, (t, 0), load(cavity, (0, 0)) * simd.at(tables, (pair, 0, first + t)))
        for s in range(1, q):
            weight = load(cavity, (s, 0))
            for t in range(block):
                term = weight * simd.at(tables, (pair, s, first + t))
                store(sums, (t, 0), load(sums, (t, 0)) + term)
        for t in range(block):
            store(out, (first + t, 0), load(sums, (t, 0)))


@helper
def _beliefs(
    graph: CSRGraph, unary: Array, messages: Array, report: Array, best: Array, norms: Array, q: int
) -> None:
    """Eq. 6: replace `unary` by the beliefs, and note each one's likeliest state and normalizer."""
    for i in range(len(unary)):
        norm = top = likeliest = simd.full_like(unary, 0.0)
        for s in range(q):
            belief = load(unary, (i, s, 0))
            for edge in edges_of(graph, i):
                belief *= load(messages, (edge, s, 0))
            store(unary, (i, s, 0), belief)
            norm += belief
            likeliest = simd.maximum(likeliest, simd.exceeds(belief, top) * s)
            top = simd.maximum(top, belief)
        store(best, (i, 0), likeliest)
        store(report, (LEAST_PEAK, 0), simd.minimum(load(report, (LEAST_PEAK, 0)), top))
        if len(norms):
            store(norms, (i, 0), norm)
            scale = 1.0 / norm
            for s in range(q):
                store(unary, (i, s, 0), load(unary, (i, s, 0)) * scale)


@helper
def _edge_norms(problem: Problem, beliefs: Array, messages: Array, norms: Array) -> None:
    """Note each edge's normalizer, Σ_st b_i(s) b_j(t) exp βψ(s, t) / M_ji(s) M_ij(t)."""
    graph, tables = problem[:2]
    cavity = simd.registers(problem.constant_q)
    q = len(cavity)
    for i in range(len(beliefs)):
        for edge in edges_of(graph, i):
            j = graph.neighbour[edge]
            if j < i:  # each edge once
                pair = pair_index(graph, tables, edge)
                for s in range(q):
                    store(cavity, (s, 0), load(beliefs, (i, s, 0)) / load(messages, (edge, s, 0)))
                norm = simd.full_like(norms, 0.0)
                for t in range(q):
                    sent = load(cavity, (0, 0)) * tables[pair, 0, t]
                    for s in range(1, q):
                        sent += load(cavity, (s, 0)) * tables[pair, s, t]
                    stored = load(messages, (graph.reverse[edge], t, 0))
                    norm += sent / stored * load(beliefs, (j, t, 0))
                store(norms, (len(beliefs) + graph.side[edge] // 2, 0), norm)
