"""One solve of LBP or replica BP: its messages, and the free energy and marginals they give.

Replica BP integrates over each field with a quadrature, whose nodes are values of h. A fixed field
is a quadrature with one node, so one class serves both methods.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Self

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
from .iteration import Iteration, Options, Sweeper, first_messages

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
        solver.solve_with_fallback(quadrature.table)
        while solver.converged and quadrature.refine(
            solver.local_fields(), cls.quadrature_tol, options.tol
        ):
            solver.solve_with_fallback(quadrature.table)
        if solver.converged and quadrature.error_bound > max(2 * ACCEPTABLE, options.tol):
            # The quadrature may be too far off, so the solve counts as unconverged.
            solver.residual = solver.error_bound = quadrature.error_bound
        return solver

    def solve_with_fallback(self, table: QuadratureTable) -> None:
        """Solve with sequential updates. If those stall at strong coupling, try parallel ones.

        Sequential updates can leave errors round a loop that sum to zero in every Λ_i. Under random
        fields a sweep removes only about the share exp(-span) of them. Parallel updates make no
        such errors on a regular graph.
        """
        self.solve(table)
        if self.converged or table.max_nodes == 1 or self.model.pair_range < STRONG_COUPLING:
            return
        damped = replace(self.options, damping=max(0.5, self.options.damping))
        retry = MessagePassing(self.model, damped)
        retry.solve(table, schedule="parallel")
        if retry.converged:
            self.messages, self.sweeps, self.residual = retry.messages, retry.sweeps, retry.residual

    def solve(self, table: QuadratureTable, schedule: str = "sequential") -> None:
        """Iterate Eq. 5 or 26 with this quadrature."""
        self.table = table
        work = self.model.q * (
            len(self.messages) * (self.model.q + 20) + 2 * self.model.n * table.max_nodes
        )
        self.iterate(self.sweeper(schedule), work)

    def sweeper(self, schedule: str = "sequential") -> Sweeper:
        """Return the function that runs the kernel's sweeps on these messages.

        A "sequential" update uses the newest messages, and a "parallel" one the last sweep's.
        """
        model = self.model
        pending = np.full(model.n, BOTH_PASSES, np.uint8)
        beliefs = np.zeros((model.n if self.pairs.hard.any() else 0, model.q))
        work, scratch = kernels.workspace(model.csr, model.q), np.zeros(self.table.max_nodes)

        def run_sweeps(done: int, limit: int) -> tuple[int, float]:
            if schedule == "parallel":
                pending[:] = BOTH_PASSES
            return kernels.sweep(
                model.csr,
                self.pairs,
                self.table,
                model.log_bias,
                self.messages.copy() if schedule == "parallel" else self.messages,
                self.messages,
                pending,
                beliefs,
                work,
                scratch,
                self.options.damping,
                self.options.tol,
                done,
                done + 1 if schedule == "parallel" else limit,
            )

        return run_sweeps

    def susceptibility_bound(self) -> float:
        """Return an upper bound on how strongly a vertex's marginal responds to its messages.

        For two states this is the largest χ: the change of the log-odds of Q_i over that of βΛ_i.
        No χ exceeds 1.
        """
        if self.model.q > 2 or self.model.pairs.hard.any():
            return 1.0
        local, step = self.local_fields(), 1e-6
        moved = local._replace(incoming=local.incoming + [0, step])
        change = np.diff(averages(self.table, moved)[1] - averages(self.table, local)[1]) / step
        return 1.0 + float(np.nan_to_num(change).max())

    def incoming(self) -> Array:
        """Eq. 28 with the model's `bias` added: return β(bias + Λ_i), as (n, q)."""
        sums = np.empty((self.model.n, self.model.q))
        kernels.incoming_sums(self.model.csr, self.model.log_bias, self.messages, sums)
        return sums

    def local_fields(self) -> LocalFields:
        """Return the present solution, as the point at which the quadrature is tested."""
        return LocalFields(self.incoming(), self.table.distribution_index, self.messages)

    def expect(self, function: Callable[[Array], Array]) -> Array:
        """Return function(incoming). Moment BP overrides this, to average over varying messages."""
        return function(self.incoming())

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
            log_z=vertex_log_z.sum() + edge_log_z.sum() + model.pair_offset,
            marginals=np.exp(log_marginals),
            pairs=partial(pair_marginals, model.csr, model.pairs.logs[::2], cavities),
        )

    def _record(
        self,
        log_z: float,
        marginals: Array,
        pairs: Callable[[], Array],
        fluctuations: tuple[Array, Array] | None = None,
    ) -> Solution:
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
