"""One solve of LBP or replica BP: its messages, and the free energy and marginals they give.

Replica BP integrates over each field with a quadrature, whose nodes are values of h. A fixed field
is a quadrature with one node, so one class serves both methods.
"""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import special

from ..fields import Fields
from ..fields.quadrature import ACCEPTABLE, TARGET, LocalFields, Quadrature, averages, fixed_table
from ..kernels import messages as kernels
from ..kernels.layout import CSRGraph, QuadratureTable
from ..kernels.schedule import BOTH_PASSES
from ..model import HARD, Model
from ..solution import Solution
from ..support import checks
from ..support.types import Array
from .iteration import PARALLEL_TOL, Iteration, Options, Sweeper
from .starts import first_messages

Steps = Iterator[tuple[int, float]]  # see `Iteration.iterate`
WORK_PER_CALL = 1e7  # multiplications in one call of a kernel: a few milliseconds
ROUND = 50  # sweeps, after which a solve is asked whether it is getting anywhere
# The span, max βψ - min βψ, from which thousands of sequential sweeps may not suffice.
STRONG_COUPLING = 6.0


class MessagePassing(Iteration):
    """The log-messages of one solve, with a row for each directed edge of `model.csr`."""

    quadrature_tol = TARGET

    def __init__(self, model: Model, options: Options) -> None:
        super().__init__(options)
        self.model = model
        self.pairs = model.pairs
        self.messages = first_messages(model, options.start)

    @classmethod
    def averaged(cls, model: Model, fields: Fields, options: Options) -> Self:
        """Run replica BP. Refine the quadrature and go on, until it is accurate at the solution."""
        solver = cls(model, options)
        quadrature = Quadrature(model, fields)
        solver.solve(quadrature.table)
        while solver.converged and quadrature.refine(
            solver.local_fields(), cls.quadrature_tol, options.tol
        ):
            solver.solve(quadrature.table)
        if solver.converged and quadrature.error_bound > max(2 * ACCEPTABLE, options.tol):
            # The quadrature may be too far off, so the solve counts as unconverged.
            solver.residual = solver.error_bound = quadrature.error_bound
        return solver

    def solve(self, table: QuadratureTable) -> None:
        """Iterate Eq. 5 or 26 with this quadrature."""
        self.table = table
        self.iterate(self._stages())

    def _stages(self) -> Steps:
        """Use the damping that was given. With none given, try ever safer updates in turn."""
        damping, tol, limit = self.options.damping, self.options.tol, self.options.max_sweeps
        if damping is not None:
            yield from self._steps(self.sweeper(damping, tol), tol, limit)
            return
        circulates = self._could_circulate()
        if self.options.depends_on_order or circulates:
            # Parallel updates treat all vertices alike, so no order of theirs chooses the answer.
            goal = tol if circulates else PARALLEL_TOL
            in_parallel = self.sweeper(0.5, goal, in_parallel=True)
            yield from self._while_advancing(in_parallel, goal, limit // 2)
            if self.sweeps > 1:  # then the residual left out the vertices that were skipped
                self.residual = np.inf
        for damping in (0.0, 0.5):
            yield from self._while_advancing(self.sweeper(damping, tol), tol, limit)
            if self.converged:
                return
        yield from self._steps(self.last_resort(), tol, limit)

    def _could_circulate(self) -> bool:
        """Whether sequential updates could leave errors that parallel ones would not make.

        Those errors run round a loop, and sum to zero in every Λ_i. Replica BP removes only about
        the share exp(-span) of them in a sweep. Parallel updates make none on a regular graph.
        """
        model = self.model
        is_regular = len(self.messages) == model.n * model.csr.max_degree
        return is_regular and self.table.max_nodes > 1 and model.pair_range >= STRONG_COUPLING

    def _steps(self, run_sweeps: Sweeper, tol: float, limit: int) -> Steps:
        """Sweep until the residual is down to tol, or the count of sweeps is up to `limit`."""
        q, nodes = self.model.q, self.table.max_nodes
        count = 1 + int(WORK_PER_CALL / (1 + self.messages.size * (q + 20 + nodes)))
        while self.sweeps < limit and self.residual > tol:
            yield run_sweeps(self.sweeps, min(self.sweeps + count, limit))

    def _while_advancing(self, run_sweeps: Sweeper, tol: float, limit: int) -> Steps:
        """The same, but give up as soon as the messages only go back and forth.

        Messages that converge, however slowly, move about ROUND times as far in a round as in its
        last sweep. Messages that oscillate move hardly further than in that sweep.
        """
        floor = -self.model.soft_range - 30  # a forbidden state's logarithm may fall for ever
        yield from self._steps(run_sweeps, tol, min(self.sweeps + ROUND, limit))
        while self.sweeps < limit and self.residual > tol:
            distances = []
            for count in (ROUND, 1):
                before = self.messages.clip(floor)
                yield from self._steps(run_sweeps, tol, min(self.sweeps + count, limit))
                distances.append(np.abs(self.messages.clip(floor) - before).sum())
            if distances[0] < ROUND / 4 * distances[1]:
                return

    def sweeper(self, damping: float, tol: float, in_parallel: bool = False) -> Sweeper:
        """Return the function that runs sweeps on these messages.

        A sequential update uses the newest messages, and a parallel one those of the last sweep.
        """
        kernel, pending = self.kernel(), np.full(self.model.n, BOTH_PASSES, np.uint8)

        def run_sweeps(done: int, limit: int) -> tuple[int, float]:
            if not in_parallel:
                return kernel(self.state, pending, pending, damping, tol, done, limit)
            due, pending[:] = pending.copy(), 0
            return kernel(copy.deepcopy(self.state), due, pending, damping, tol, done, done + 1)

        return run_sweeps

    @property
    def state(self) -> Any:
        """All that a sweep changes."""
        return self.messages

    def kernel(self, old_beliefs: Array | None = None) -> Callable[..., tuple[int, float]]:
        """Return `kernels.sweep`, with the arguments up to `updated` filled in."""
        model = self.model
        return partial(
            kernels.sweep,
            model.csr,
            self.pairs,
            self.table,
            model.log_bias,
            np.empty((0, 0)) if old_beliefs is None else old_beliefs,
            np.zeros((model.n if self.pairs.hard.any() else 0, model.q)),
            kernels.workspace(model.csr, model.q),
            np.zeros(self.table.max_nodes),
            self.messages,
        )

    def last_resort(self) -> Sweeper:
        """Return the sweeps that are slowest but surest: for LBP, those of the double loop.

        The double loop minimizes Eq. 4 itself. Its inner loop minimizes a convex upper bound, which
        touches Eq. 4 at the old beliefs. Its outer loop then moves those beliefs to the new ones.
        The inner loop ends when a sweep changes less than the last outer step did.
        """
        if self.table.max_nodes > 1:
            return self.sweeper(0.9, self.options.tol)
        degrees = np.diff(self.model.csr.indptr).clip(1)[:, None]
        old_beliefs, pending = self._log_beliefs(), np.empty(self.model.n, np.uint8)
        inner, plain = self.kernel(old_beliefs), self.kernel()
        inner_tol = np.inf

        def run_sweeps(done: int, limit: int) -> tuple[int, float]:
            nonlocal inner_tol
            pending[:] = BOTH_PASSES
            done, residual = inner(self.messages, pending, pending, 0.0, 0.0, done, done + 1)
            if 0 <= residual <= inner_tol:
                step = (self._log_beliefs() - old_beliefs) / degrees
                old_beliefs[:] += step
                # An inner loop that stopped at tol would keep the outer one wandering just above.
                inner_tol = max(np.abs(step).max(), self.options.tol / 100, 1e-14)
            if 0 <= residual <= self.options.tol:
                # Only Eq. 5 can tell whether this is a fixed point. So huge a tol changes nothing.
                for _ in range(2):  # under hard constraints, the first sweep only notes the beliefs
                    pending[:] = BOTH_PASSES
                    residual = plain(self.messages, pending, pending, 0.0, 1e300, 0, 1)[1]
            return done, residual

        return run_sweeps

    def _log_beliefs(self) -> Array:
        """The logarithm of Eq. 6, kept finite."""
        local = self.local_fields()
        return (averages(self.table, local)[1] + local.incoming).clip(kernels.LOWEST_LOG)

    def incoming(self, messages: Array | None = None) -> Array:
        """Eq. 28 with the model's `bias` added: return β(bias + Λ_i), as (n, q)."""
        sums = np.empty((self.model.n, self.model.q))
        messages = self.messages if messages is None else messages
        kernels.incoming_sums(self.model.csr, self.model.log_bias, messages, sums)
        return sums

    def local_fields(self) -> LocalFields:
        """Return the present solution, as the point at which the quadrature is tested."""
        return LocalFields(self.incoming(), self.table.distribution_index, self.messages)

    def solution(self) -> Solution:
        """Evaluate the free energy (Eq. 4 or 21) and the marginals (Eq. 6 or 27).

        At a fixed point both free energies reduce to -βF = Σ_i E ln Z_i(h) + Σ_ij ln Z_ij. Here
        Z_i(h) normalizes the integrand of Eq. 27, and Z_ij the right side of Eq. 29.
        """
        model = self.model
        local = self.local_fields()
        vertex_log_z, effective = averages(self.table, local)
        cavities, edge_log_z = np.empty_like(self.messages), np.empty(len(model.edges))
        work = kernels.workspace(model.csr, model.q)
        kernels.edge_log_normalizers(
            model.csr,
            model.pairs,
            model.log_bias,
            self.messages,
            effective,
            work,
            cavities,
            edge_log_z,
        )
        log_marginals = effective + local.incoming
        if np.abs(vertex_log_z).max() > 1e6:  # at a huge β, rounding spoils their normalization
            log_marginals -= log_marginals.max(axis=1, keepdims=True)
        return self._record(
            log_z_shares=vertex_log_z + np.bincount(model.edges[:, 0], edge_log_z, model.n),
            marginals=np.exp(log_marginals),
            pairs=partial(pair_marginals, model.csr, model.pairs.logs[::2], cavities),
        )

    def _record(
        self,
        log_z_shares: Array,
        marginals: Array,
        pairs: Callable[[], Array],
        fluctuations: tuple[Array, Array] | None = None,
    ) -> Solution:
        self.log_z_shares = log_z_shares  # of each vertex, with some of the edges at it
        log_z = log_z_shares.sum() + self.model.pair_offset
        if not np.isfinite(log_z):
            raise checks.impossible()
        marginals /= marginals.sum(axis=1, keepdims=True)
        return Solution(
            free_energy=float(-log_z / self.model.beta),
            marginals=marginals,
            magnetization=float(marginals.mean(axis=0) @ self.model.states),
            converged=self.converged,
            sweeps=self.sweeps,
            residual=self.residual,
            nodes=self.table.max_nodes,
            _pairs=pairs,
            _edges=self.model.edges,
            _side=self.model.csr.side,
            _messages=self.messages,
            _fluctuations=fluctuations,
            _labels=self.model.labels,
            _states=self.model.states,
        )


def solve_fixed(model: Model, h: Array, options: Options) -> MessagePassing:
    """Run LBP for the fields h, with arguments that are already checked, and without warning."""
    solver = MessagePassing(model, options)
    table = fixed_table(model, model.phi(h))
    # Near zero temperature the fields are huge too, so a huge table is no hard constraint.
    if HARD <= model.pair_range < np.inf and -np.median(table.fixed_logs.min(axis=1)) > HARD / 1e3:
        solver.pairs = model.pairs._replace(hard=np.zeros_like(model.pairs.hard))
        solver.messages = first_messages(model, options.start, model.pair_range)
    solver.solve(table)
    return solver


def pair_marginals(graph: CSRGraph, beta_psi: Array, cavities: Array) -> Array:
    """Eq. 7 or 29: Q_ij ∝ exp(cavity of i + cavity of j + βψ_ij), where a cavity is ln(Q / μ)."""
    q = cavities.shape[1]
    checks.memory("pair_marginals", 12.0 * cavities.size * q)
    sides = cavities[np.argsort(graph.side)].reshape(-1, 2, q)
    logs = sides[:, 0, :, None] + sides[:, 1, None, :] + beta_psi
    return special.softmax(logs, axis=(1, 2)) if len(logs) else logs
