"""Bayesian image restoration (Section IV): do it, sample its error, and predict its error.

The fast form of Eq. 47 is in kernels/restoration_error.py and noise.py. The plain one is in
reference.py.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from . import images
from .beyond.moments import MomentPassing
from .engine import designs
from .engine.batches import Batch, BatchSolver
from .engine.designs import Design
from .engine.iteration import MAX_SWEEPS, Iteration, Options, checked_options
from .engine.message_passing import MessagePassing
from .engine.sampler import (
    SAMPLING_TOL,
    Draws,
    Measured,
    Sampler,
    check_sampling,
    count_unconverged,
)
from .engine.starts import has_one_fixed_point, is_attractive, level_couplings
from .fields.quadrature import fixed_table
from .graphs import lattice
from .kernels.restoration_error import thresholds
from .model import Model
from .noise import Noise, NoisyChannel
from .solution import BiasWarning
from .support import checks, display, parallel, progress
from .support.types import Array

Prior = Literal["quadratic", "absolute"] | Callable[[Array, Array], ArrayLike]

PRIORS = {"quadratic": lambda s, t: -((s - t) ** 2) / 2, "absolute": lambda s, t: -abs(s - t)}
METHODS: dict[str, type[MessagePassing]] = {"replica": MessagePassing, "moment": MomentPassing}
IMAGE_TOL = 1e-7
RESTORATIONS = 8  # that estimate the bias, unless one has enough pixels
SOFT_COUPLING = 0.225  # see `_is_soft`


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(display.Summarized):
    """The result of `predict_mse`.

    Attributes
    ----------
    mse : float
        The predicted mean squared error of Eq. 47, in squared levels.
    per_pixel : ndarray, shaped like the image
        The predicted squared error of each pixel. Its mean is `mse`.
    converged : bool
        Whether every colour channel converged.
    sweeps : int
        How many sweeps the slowest channel took.
    estimated_bias : float or None
        `mse` less the mean error of a few seeded restorations. So ``mse - estimated_bias``
        estimates the true error, to about 1% for 64×64 pixels, and more roughly for fewer.

    Examples
    --------
    >>> import rlbp
    >>> rlbp.predict_mse([[0, 0, 3, 3]], q=4, alpha=0.4, sigma=0.5).per_pixel.round(2)
    array([[0.15, 0.27, 0.27, 0.15]])
    """

    mse: float
    per_pixel: Array
    converged: bool
    sweeps: int
    estimated_bias: float | None = None  # not in what 1.3.0 and earlier pickled

    def _summary(self) -> dict[str, object]:
        bias = self.estimated_bias
        return {
            "image": " × ".join(map(str, self.per_pixel.shape)),
            "mean squared error": self.mse,
            **({} if bias is None else {"estimated bias": float(f"{bias:.2g}")}),
            "sweeps": self.sweeps,
            "converged": self.converged,
        }


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(display.Summarized):
    """The result of `simulate_mse`.

    Attributes
    ----------
    mse : float
        The mean of `errors`, which estimates Eq. 46, in squared levels.
    errors : ndarray, shape (samples,)
        The mean squared error (Eq. 45) of each restored copy of the image.
    per_pixel : ndarray, shaped like the image
        The squared error of each pixel, averaged over the copies.
    sweeps : ndarray, shape (samples,)
        How many sweeps the slowest colour channel of each copy took.
    unconverged : int
        How many copies have a channel that ran out of sweeps. They are included in the averages.
        The property `converged` says whether there are none.

    Examples
    --------
    >>> import rlbp
    >>> simulation = rlbp.simulate_mse([[0, 0, 3, 3]], q=4, alpha=0.4, sigma=0.5, samples=100)
    >>> simulation.errors.shape, simulation.per_pixel.shape
    ((100,), (1, 4))
    """

    mse: float
    errors: Array
    per_pixel: Array
    sweeps: Array
    unconverged: int
    _blocks: int | None = None  # the number of Latin hypercubes; not in what 1.2.0 pickled

    @property
    def mse_error(self) -> float:
        """The standard error of `mse`, by the formula that is right for the design."""
        return float(designs.standard_error(self.errors, self._blocks))

    @property
    def converged(self) -> bool:
        """Whether every copy converged."""
        return self.unconverged == 0

    def _summary(self) -> dict[str, object]:
        return {
            "image": " × ".join(map(str, self.per_pixel.shape)),
            "samples": len(self.errors),
            "mean squared error": display.with_error(self.mse, self.mse_error),
            "unconverged samples": self.unconverged,
            "converged": self.converged,
        }


def restore(
    noisy: ArrayLike,
    q: int,
    alpha: float,
    sigma: float,
    prior: Prior = "quadratic",
    *,
    damping: float | None = None,
    tol: float = IMAGE_TOL,
    max_sweeps: int = MAX_SWEEPS,
) -> Array:
    """Restore a noisy image, by giving each pixel its likeliest level under LBP (Eq. 44).

    Parameters
    ----------
    noisy : array_like, shape (H, W), (H, W, 1) or (H, W, 3)
        Levels from 0 to q - 1, plus Gaussian noise. Each colour channel is restored by itself.
        NaN and masked pixels count as missing, and are filled in from their neighbours.
    q : int
        The number of levels.
    alpha : float
        The weight α of the prior. A larger one smooths more.
    sigma : float
        The standard deviation σ of the noise, in levels.
    prior : {"quadratic", "absolute"} or callable, default "quadratic"
        ξ(s, t) for neighbouring levels: -(s - t)²/2, -abs(s - t), or your own function.
    damping : float, optional
        The weight that the old message keeps in an update. By default the solver chooses it.
    tol : float, default 1e-7
        The solver stops when no update changes the logarithm of a message by more than this.
    max_sweeps : int, default 5000
        The most sweeps to run. Running out of them warns with `ConvergenceWarning`.

    Returns
    -------
    ndarray of int, shaped like `noisy`
        The restored levels.

    Notes
    -----
    The posterior distribution of the original S, given the noisy image h, is Eq. 42::

        P(S | h) ∝ exp(-Σ_i (S_i - h_i)² / 2σ² + α Σ_ij ξ(S_i, S_j))

    Examples
    --------
    >>> import rlbp
    >>> rlbp.restore([[2.1, 2.7, 1.9]], q=8, alpha=2, sigma=1)
    array([[2, 2, 2]])
    """
    observed = images.as_noisy(noisy, q)
    model = posterior(observed.shape, q, alpha, sigma, prior)
    images.check_scale(observed, q, sigma, alpha)
    options = checked_options(model, "uniform", damping, tol, max_sweeps, _is_soft)

    def restore_channel(h: Array) -> tuple[Array, Iteration]:
        # The likelihood of a missing pixel prefers no level.
        phi = model.phi(np.nan_to_num(h))
        table = fixed_table(model, np.where(np.isnan(h), 0, phi) if np.isnan(h).any() else phi)
        del phi  # a large image needs the memory
        solver = MessagePassing(model, options)
        solver.solve(table)
        log_beliefs = solver.incoming()
        log_beliefs += table.fixed_logs
        return log_beliefs.argmax(axis=1), solver.outcome()

    return _by_channel("restore", restore_channel, observed, model)[0]


def predict_mse(
    image: ArrayLike,
    q: int,
    alpha: float,
    sigma: float,
    prior: Prior = "quadratic",
    *,
    noise: Noise | None = None,
    method: Literal["replica", "moment"] = "replica",
    damping: float | None = None,
    tol: float = IMAGE_TOL,
    max_sweeps: int = MAX_SWEEPS,
) -> Prediction:
    """Predict the error that `restore` makes on noisy copies of an image.

    Parameters
    ----------
    image : array_like, shape (H, W), (H, W, 1) or (H, W, 3)
        The clean original, as whole numbers from 0 to q - 1. `load_image` makes such an array.
    q : int
        The number of levels.
    alpha : float
        The weight α of the prior.
    sigma : float
        The standard deviation σ of the Gaussian noise that the restoration assumes, in levels.
    prior : {"quadratic", "absolute"} or callable, default "quadratic"
        ξ(s, t) for neighbouring levels, as for `restore`.
    noise : callable, optional
        The true noise, if it is not the Gaussian that the restoration assumes. It takes a level,
        and returns the scipy distribution of the noisy value, such as ``laplace(level, 0.4)``.
    method : {"replica", "moment"}, default "replica"
        Whether to use the paper's `replica_bp`, or `moment_bp`.
    damping : float, optional
        The weight that the old message keeps in an update. By default the solver chooses it.
    tol : float, default 1e-7
        The solver stops when no update changes the logarithm of a message by more than this.
    max_sweeps : int, default 5000
        The most sweeps to run. Running out of them warns with `ConvergenceWarning`.

    Returns
    -------
    Prediction
        The mean squared error in squared levels, over the whole image and for each pixel.

    Warns
    -----
    BiasWarning
        If `estimated_bias` exceeds both 3% of the error and three of its own standard errors.

    Notes
    -----
    Replica BP is solved with the noisy image as the random field. Its Λ_i then enter Eq. 47::

        D = (1/n) Σ_i ∫ dh N(h | I_i, σ²) (I_i - r_i(h))²
        r_i(h) = argmax_s (φ_i(s, h) + Λ_i(s))

    Examples
    --------
    >>> import numpy as np, rlbp
    >>> ramp = np.tile(np.arange(8), (8, 1))
    >>> round(rlbp.predict_mse(ramp, q=8, alpha=0.4, sigma=0.5).mse, 2)
    0.18
    """
    original = images.as_levels(image, q)
    model = posterior(original.shape, q, alpha, sigma, prior)
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method must be 'replica' or 'moment', not {method!r}")
    options = checked_options(model, "uniform", damping, tol, max_sweeps, _is_soft)

    def predict_channel(levels: Array) -> tuple[Array, Iteration]:
        channel = NoisyChannel(levels, sigma, noise)
        try:
            solver = METHODS[method].averaged(model, channel.fields, options)
        except ValueError as error:
            cause = "this noise cannot be integrated, as a field: " if noise else ""
            raise ValueError(f"{cause}{error}") from None
        rule, outcome = thresholds(solver.incoming(), channel.sigma), solver.outcome()
        errors = by_rule = channel.expected_errors(rule)
        if isinstance(solver, MomentPassing):
            errors = solver.expect(lambda x: channel.expected_errors(thresholds(x, channel.sigma)))
        del solver  # a large image needs the memory
        sampled = by_rule + _excess_errors(model, options, channel, rule)
        return np.vstack([errors, errors - sampled]), outcome

    values, outcomes = _by_channel("predict_mse", predict_channel, original, model)
    per_pixel, gaps = values[0].copy(), values[1:]
    mse, bias = float(per_pixel.mean()), float(gaps.mean())
    # These parts are the restorations, or else strips of the only one.
    parts = np.array([part.mean() for part in np.array_split(gaps.ravel(), RESTORATIONS)])
    if abs(bias) > max(0.03 * (mse - bias), 3 * designs.standard_error(parts), 1e-9):
        checks.warn(
            f"predict_mse gives {mse:.3g} by Eq. 47, but a few restorations give {mse - bias:.3g}. "
            "The second is mse - estimated_bias, and simulate_mse measures it more closely.",
            BiasWarning,
        )
    return Prediction(
        mse=mse,
        per_pixel=per_pixel,
        converged=all(outcome.converged for outcome in outcomes),
        sweeps=max(outcome.sweeps for outcome in outcomes),
        estimated_bias=bias,
    )


def _excess_errors(model: Model, options: Options, channel: NoisyChannel, rule: Array) -> Array:
    """Each pixel's squared error in a few seeded restorations, less that of Eq. 47's own rule.

    `rule` is r_i(h) of Eq. 47, as its `thresholds`. It restores nearly as LBP does, and its mean
    error is known. So only the difference between the two is sampled, which scatters far less.
    """
    count, tol = (RESTORATIONS, SAMPLING_TOL) if model.n < 2**15 else (1, IMAGE_TOL)
    rng = np.random.default_rng(int(channel.levels.sum()))  # so that the channels' noises differ
    h = channel.fields.draw(rng, count)
    by_lbp = BatchSolver(model, replace(options, tol=tol), with_beliefs=False).solve(h).best
    by_rule = sum(h > threshold for threshold in rule.T[1:])
    return (by_lbp - channel.levels) ** 2 - (by_rule - channel.levels) ** 2


def simulate_mse(
    image: ArrayLike,
    q: int,
    alpha: float,
    sigma: float,
    prior: Prior = "quadratic",
    samples: int = 1000,
    seed: int = 0,
    executor: Executor | None = None,
    *,
    noise: Noise | None = None,
    design: Design = "independent",
    damping: float | None = None,
    tol: float = SAMPLING_TOL,
    max_sweeps: int = MAX_SWEEPS,
) -> Simulation:
    """Measure the error of `restore`, by adding noise to an image and restoring it many times.

    Parameters
    ----------
    image : array_like, shape (H, W), (H, W, 1) or (H, W, 3)
        The clean original, as whole numbers from 0 to q - 1. `load_image` makes such an array.
    q : int
        The number of levels.
    alpha : float
        The weight α of the prior.
    sigma : float
        The standard deviation σ of the Gaussian noise that the restoration assumes, in levels.
    prior : {"quadratic", "absolute"} or callable, default "quadratic"
        ξ(s, t) for neighbouring levels, as for `restore`.
    samples : int, default 1000
        The number of noisy copies to restore.
    seed : int, default 0
        The seed of the noise. It gives the same numbers with any executor.
    executor : concurrent.futures.Executor, optional
        Where to restore the copies. By default, on one thread for each core.
    noise : callable, optional
        The true noise, as for `predict_mse`.
    design : {"independent", "latin"}, default "independent"
        How to draw the noise, as for `sample_loopy_bp`. "latin" needs several times fewer copies.
    damping : float, optional
        The weight that the old message keeps in an update. By default the solver chooses it.
    tol : float, default 1e-5
        The relative change of a message at which a copy has converged.
    max_sweeps : int, default 5000
        The most sweeps for one copy. Running out of them warns with `ConvergenceWarning`.

    Returns
    -------
    Simulation
        The mean squared error in squared levels: over all copies, of each copy, and of each pixel.
        `mse_error` is the standard error of the first.

    Notes
    -----
    This is a Monte Carlo estimate of Eq. 46, which `predict_mse` predicts. With S the restoration
    of the noisy image h, and I the original, it is the average over h of Eq. 45::

        D(h) = (1/n) Σ_i (I_i - S_i)²

    Examples
    --------
    >>> import numpy as np, rlbp
    >>> ramp = np.tile(np.arange(8), (8, 1))
    >>> round(rlbp.simulate_mse(ramp, q=8, alpha=0.4, sigma=0.5, samples=2000).mse, 2)
    0.18
    """
    original = images.as_levels(image, q)
    model = posterior(original.shape, q, alpha, sigma, prior)
    options = checked_options(model, "uniform", damping, tol, max_sweeps, _is_soft)
    samples, seed = check_sampling(samples, seed)
    blocks = designs.block_count(design, samples)

    def simulate_channel(channel: int, levels: Array) -> Measured:
        fields = NoisyChannel(levels, sigma, noise).fields
        draws = Draws(model, fields, samples, (seed, channel), blocks)
        sampler = Sampler(draws, options, partial(_squared_errors, levels), with_beliefs=False)
        return sampler.run(executor)

    results = [simulate_channel(*numbered) for numbered in enumerate(_channels(original))]
    errors = np.mean([result.rows["error"] for result in results], axis=0)
    sweeps = np.max([result.rows["sweeps"] for result in results], axis=0)
    converged = np.all([result.rows["converged"] for result in results], axis=0)
    per_pixel = np.stack([result.total for result in results], axis=1) / samples
    return Simulation(
        mse=float(errors.mean()),
        errors=errors,
        per_pixel=per_pixel.reshape(original.shape),
        sweeps=sweeps,
        unconverged=count_unconverged("simulate_mse", converged),
        _blocks=blocks,
    )


def posterior(shape: tuple[int, ...], q: int, alpha: float, sigma: float, prior: Prior) -> Model:
    """Make the model of Eq. 42, for one colour channel of an image of this shape."""
    alpha = checks.real("alpha", alpha)
    sigma = checks.real("sigma", sigma, 1e-100, 1e100)
    xi = PRIORS.get(prior) if isinstance(prior, str) else prior
    if not callable(xi):
        raise ValueError(f"prior must be 'quadratic', 'absolute' or a function, not {prior!r}")
    states = np.arange(float(q))
    try:
        table = np.broadcast_to(xi(states[:, None], states), (len(states),) * 2)
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(f"prior(s, t) must broadcast over arrays, but failed: {error}") from error
    pair = alpha * checks.array("the result of prior(s, t)", table)
    return Model(lattice(shape[0], shape[1]), states, partial(_likelihood, sigma), pair)


def _is_soft(model: Model) -> bool:
    """Whether the prior is so soft that the posterior has one fixed point.

    On continuous levels, a convex cost would always give just one. Whole levels add others when a
    step between two adjacent levels can stick in place, as a wall does in an Ising ferromagnet.
    That begins at a coupling of 0.35 in weak noise, and of about 0.25 in the strongest.
    """
    is_weak_and_convex = is_attractive(model) and level_couplings(model).max() < SOFT_COUPLING
    return is_weak_and_convex or has_one_fixed_point(model)


def _likelihood(sigma: float, s: Array, h: Array) -> Array:
    """φ = -(s - h)² / 2σ², without the term in h², on which no belief depends."""
    values = h - s / 2
    values *= s / sigma**2
    return values


def _squared_errors(levels: Array, h: Array, batch: Batch) -> Measured:
    """Eq. 45 for each sample, and each pixel's squared error summed over the samples."""
    errors = batch.best - levels
    by_sample = np.einsum("ki,ki->k", errors, errors) / len(levels)
    return Measured({"error": by_sample}, np.einsum("ki,ki->i", errors, errors))


def _channels(image: Array) -> list[Array]:
    """Each colour channel, flattened."""
    return [channel.flatten() for channel in np.moveaxis(np.atleast_3d(image), 2, 0)]


def _by_channel(
    name: str, solve: Callable[[Array], tuple[Array, Iteration]], image: Array, model: Model
) -> tuple[Array, list[Iteration]]:
    """Solve each channel. Return the values in the image's shape, and how each solve went."""
    channels = _channels(image)
    size = checks.solve_bytes(model.n, len(model.edges), model.q) * len(channels)
    if len(channels) == 1 or parallel.thread_count() == 1 or size > checks.memory_limit():
        results = [*map(solve, channels)]
    else:  # with a thread each, three channels on two cores take the time of one and a half
        solved = parallel.run(solve, channels, None, threads=len(channels))
        results = [result for _, result in progress.bar("channels", len(channels), iterable=solved)]
    values, outcomes = zip(*results, strict=True)
    for outcome in outcomes:
        outcome.warn_if_unconverged(name)
    return np.stack(values, axis=-1).reshape(values[0].shape[:-1] + image.shape), list(outcomes)
