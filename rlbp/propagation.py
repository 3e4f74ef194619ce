"""Loopy belief propagation (Section II B) and replica BP (Section III C).

reference.py has their equations in plain NumPy. These are the fast versions, which compute

    Eqs. 5 and 26      in kernels/messages.py, `_compute_message`
    Eqs. 27 and 28     in kernels/averages.py, `average`, and kernels/layout.py, `sum_messages`
    Eqs. 4 and 21      in engine/message_passing.py, `MessagePassing.solution`
    Eqs. 7 and 29      in engine/message_passing.py, `pair_marginals`
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from .engine.bias import choice_term, edge_term, warn_if_biased
from .engine.fixed_points import Candidate, lowest
from .engine.iteration import MAX_SWEEPS, TOL, checked_options
from .engine.message_passing import MessagePassing, solve_fixed
from .engine.starts import Start
from .fields import Fields, realization
from .model import Model
from .solution import Solution
from .support.types import FieldsLike, Values


def loopy_bp(
    model: Model,
    h: Values,
    *,
    start: Start = "lowest",
    damping: float | None = None,
    tol: float = TOL,
    max_sweeps: int = MAX_SWEEPS,
) -> Solution:
    """Run loopy belief propagation (LBP) for one realization of the fields.

    Parameters
    ----------
    model : Model
        The Markov random field.
    h : float, array_like of shape (n,), dict or Series
        One field for all vertices, or one for each, in order or keyed by label.
    start : {"lowest", "uniform", "ordered"} or Solution, default "lowest"
        Where to start. "lowest" tries several starts, and returns the stable solution of lowest
        free energy. Uniform messages prefer no state, and ordered ones all prefer the last state.
        Those two give just what they lead to, even if it is unstable. A `Solution` on the same
        graph lends its messages, and leads to a stable solution.
    damping : float, optional
        The weight that the old message keeps in an update, from 0 to below 1. By default the solver
        damps only if plain sweeps oscillate, and if that fails it minimizes Eq. 4 directly. A
        number, even 0, gives sequential sweeps with that damping and nothing else.
    tol : float, default 1e-10
        The solver stops when no update changes the logarithm of a message by more than this.
    max_sweeps : int, default 5000
        The most sweeps to run from one start. A sweep updates every message once.

    Returns
    -------
    Solution
        The Bethe free energy (Eq. 4) as a total, the beliefs (Eqs. 6 and 7), and the messages.

    Warns
    -----
    ConvergenceWarning
        If the sweeps run out.

    Notes
    -----
    The message from i to j is iterated to a fixed point of Eq. 5::

        M_ij(t) ∝ Σ_s exp β(φ_i(s, h_i) + ψ_ij(s, t)) Π_{k ≠ j} M_ki(s)

    Examples
    --------
    LBP is exact on a tree, such as this chain:

    >>> import rlbp
    >>> chain = rlbp.spin_model(rlbp.lattice(1, 5), coupling=0.7)
    >>> solution = rlbp.loopy_bp(chain, h=0.1)
    >>> round(solution.free_energy, 6), round(rlbp.exact(chain, h=0.1).free_energy, 6)
    (-4.439729, -4.439729)
    """
    options = checked_options(model, start, damping, tol, max_sweeps)
    solve = partial(solve_fixed, model, realization(h, model.labels))
    solver, solution = lowest(solve, model, options)
    solver.warn_if_unconverged("loopy_bp")
    return solution


def replica_bp(
    model: Model,
    fields: FieldsLike,
    *,
    start: Start = "lowest",
    damping: float | None = None,
    tol: float = TOL,
    max_sweeps: int = MAX_SWEEPS,
) -> Solution:
    """Predict the quenched average of LBP over random fields, in one deterministic solve.

    This is the paper's method. The quenched average is the mean of LBP's result over the
    realizations of the fields, which `sample_loopy_bp` estimates by drawing them.

    Parameters
    ----------
    model : Model
        The Markov random field.
    fields : scipy.stats distribution, or one for each vertex
        The distributions p_i(h) of the independent fields. A distribution's parameters may be
        numbers or have shape (n,). Measured fields may be given as an ``ecdf``, ``rv_histogram``
        or ``gaussian_kde``, and fixed fields as numbers. What is per vertex may be keyed by label.
    start : {"lowest", "uniform", "ordered"} or Solution, default "lowest"
        Where to start, as for `loopy_bp`. The paper's answer is the lowest solution (Eq. 22).
    damping : float, optional
        The weight that the old message keeps in an update. By default the solver chooses it.
    tol : float, default 1e-10
        The solver stops when no update changes the logarithm of a message by more than this.
    max_sweeps : int, default 5000
        The most sweeps to run from one start. A sweep updates every message once.

    Returns
    -------
    Solution
        The free energy (Eq. 21) as a total, the marginals Q_i and Q_ij (Eqs. 27 and 29), and the
        messages. They approximate the quenched averages of what `loopy_bp` returns, and
        `estimated_bias` says how well.

    Warns
    -----
    ConvergenceWarning
        If the sweeps run out, or the messages depend on fields too rare to integrate.
    BiasWarning
        If β × abs(`estimated_bias`) / n exceeds 0.05. The method itself may then be far off, as it
        is at low temperature, near a transition, and where a small graph can order in two ways.

    Notes
    -----
    The messages μ are iterated to a fixed point of Eqs. 26 to 28::

        μ_ij(t) ∝ Σ_s Q_i(s) exp βψ_ij(s, t) / μ_ji(s)
        Q_i(s) = ∫ dh p_i(h) exp β(φ_i(s, h) + Λ_i(s)) / Z_i(h)
        βΛ_i(s) = Σ_k ln μ_ki(s)

    Z_i(h) normalizes the integrand over s. The marginals, and βF per vertex, are accurate to 1e-6.

    Examples
    --------
    The free energy per vertex at one point of Fig. 4:

    >>> import rlbp, scipy.stats
    >>> model = rlbp.spin_model(rlbp.lattice(8, 8), coupling=0.2)
    >>> round(rlbp.replica_bp(model, scipy.stats.norm(0, 1)).free_energy / model.n, 6)
    -1.102484

    At strong coupling, the lowest solution is ferromagnetic:

    >>> model = rlbp.spin_model(rlbp.lattice(4, 4, periodic=True), coupling=1)
    >>> round(rlbp.replica_bp(model, scipy.stats.norm(0, 1)).magnetization, 2)
    0.99
    """
    options = checked_options(model, start, damping, tol, max_sweeps)
    solve = partial(MessagePassing.averaged, model, Fields(fields, model.labels))
    candidates: list[Candidate] = []
    solver, solution = lowest(solve, model, options, candidates)
    solver.warn_if_unconverged("replica_bp")
    bias = edge_term(solver, solution) + choice_term(solver, candidates)
    warn_if_biased(model, bias)
    return replace(solution, estimated_bias=bias)
