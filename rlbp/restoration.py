"""Bayesian image restoration (Eqs. 40-47): do it, sample its error, predict its error."""

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import images, moments
from .batches import Batch
from .fields import Fields
from .fields.quadrature import fixed_nodes
from .graphs import lattice
from .iteration import MAX_SWEEPS, Iteration, options
from .kernels.envelope import expected_errors
from .kernels.jit import Array
from .model import Model
from .propagation import Propagation
from .sampling import SAMPLING_TOL, Sampler, check_sampling, count_unconverged, estimate
from .support import checks, display, parallel, progress

Prior = str | Callable[[Array, Array], ArrayLike]

PRIORS = {"quadratic": lambda s, t: -((s - t) ** 2) / 2, "absolute": lambda s, t: -abs(s - t)}
METHODS = {"replica": Propagation, "moment": moments.MomentPropagation}
IMAGE_TOL = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(display.Tabulated):
    """The result of `predict_mse`."""

    mse: float
    per_pixel: Array  #: shaped like the image
    converged: bool
    sweeps: int  #: of the slowest channel

    def _summary(self) -> dict[str, Any]:
        return {
            "image": " × ".join(map(str, self.per_pixel.shape)),
            "mean squared error": self.mse,
            "sweeps": self.sweeps,
            "converged": self.converged,
        }

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"Prediction(mse={self.mse:.6g}, {state} after {self.sweeps} sweeps)"


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(display.Tabulated):
    """The result of `simulate_mse`."""

    mse: float
    errors: Array  #: (samples,): Eq. 45 for each noisy image
    per_pixel: Array  #: shaped like the image
    sweeps: Array  #: (samples,), of the slowest channel
    unconverged: int  #: samples with a channel that did not converge

    @property
    def converged(self) -> bool:
        return self.unconverged == 0

    def _summary(self) -> dict[str, Any]:
        return {
            "image": " × ".join(map(str, self.per_pixel.shape)),
            "samples": len(self.errors),
            "mean squared error": estimate(self.errors),
            "unconverged samples": self.unconverged,
            "converged": self.converged,
        }

    def __repr__(self) -> str:
        return (
            f"Simulation(mse={estimate(self.errors)}, "
            f"{len(self.errors):,} samples, {self.unconverged:,} unconverged)"
        )


def _likelihood(sigma: float, s: Array, h: Array) -> Array:
    """-(s - h)² / 2σ², without the term in h² that no belief depends on."""
    values = h - s / 2
    values *= s / sigma**2
    return values


def posterior(shape: tuple[int, ...], q: int, alpha: float, sigma: float, prior: Prior) -> Model:
    """Eq. 42 for one channel."""
    alpha, sigma = checks.real("alpha", alpha), checks.real("sigma", sigma, 1e-100, 1e100)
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


def _channels(image: Array) -> Array:
    """(channels, pixels)."""
    return image.reshape(image.shape[0] * image.shape[1], -1).T


def _by_channel(
    solver: str, solve: Callable[[Array], tuple[Array, Iteration]], image: Array, model: Model
) -> tuple[Array, list[Iteration]]:
    """Solve the channels side by side if memory allows, and warn of any that did not converge."""
    channels = [channel.copy() for channel in _channels(image)]
    size = checks.solve_bytes(model.n, len(model.edges), model.q) * len(channels)
    if len(channels) == 1 or size > checks.memory_limit():
        results = [*map(solve, channels)]
    else:
        results, solved = [], parallel.in_turns(solve, channels)
        with closing(solved), progress.bar("channels", len(channels)) as bar:
            for _, result in solved:
                results.append(result)
                bar.update()
    for _, outcome in results:
        outcome.report(solver)
    values = np.stack([values for values, _ in results], axis=1)
    return values.reshape(image.shape), [outcome for _, outcome in results]


def _noise(channel: Array, sigma: float) -> Fields:
    from scipy import stats

    return Fields(stats.norm(channel, sigma), range(len(channel)))


def restore(
    noisy: ArrayLike,
    q: int,
    alpha: float,
    sigma: float,
    prior: Prior = "quadratic",
    *,
    damping: float = 0.0,
    tol: float = IMAGE_TOL,
    max_sweeps: int = MAX_SWEEPS,
) -> Array:
    """Eq. 44: each pixel's likeliest level under LBP's beliefs, channel by channel.

    noisy: (H, W), (H, W, 1) or (H, W, 3), levels 0 to q - 1 plus Gaussian noise of deviation
        sigma. NaN and masked pixels are missing, and are filled in from their neighbours.
    alpha: the weight of the prior.
    prior: ξ(s, t): "quadratic" for -(s - t)²/2, "absolute" for -|s - t|, or a function.

    >>> restore([[2.1, 2.7, 1.9]], q=8, alpha=2, sigma=1)
    array([[2, 2, 2]])
    """
    observed = images.as_noisy(noisy, q)
    model = posterior(observed.shape, q, alpha, sigma, prior)
    images.check_scale(observed, q, sigma, alpha)
    chosen = options(model, "uniform", damping, tol, max_sweeps)

    def channel(h: Array) -> tuple[Array, Iteration]:
        state, missing = Propagation(model, chosen), np.isnan(h)
        phi = model.phi(np.where(missing, 0, h))
        nodes = fixed_nodes(model, np.where(missing, 0, phi) if missing.any() else phi)
        del phi
        state.solve(nodes)
        beliefs = state.incoming()
        beliefs += nodes.rows
        return beliefs.argmax(axis=1), state.outcome()

    return _by_channel("restore", channel, observed, model)[0]


def predict_mse(
    image: ArrayLike,
    q: int,
    alpha: float,
    sigma: float,
    prior: Prior = "quadratic",
    *,
    method: str = "replica",
    damping: float = 0.0,
    tol: float = IMAGE_TOL,
    max_sweeps: int = MAX_SWEEPS,
) -> Prediction:
    """Eq. 47: the mean squared error that `restore` makes on noisy copies of `image`.

    image: (H, W), (H, W, 1) or (H, W, 3), whole numbers from 0 to q - 1.
    method: "replica", the paper's, or "moment" for `moment_bp`.
    """
    original = images.as_levels(image, q)
    model = posterior(original.shape, q, alpha, sigma, prior)
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method must be 'replica' or 'moment', not {method!r}")
    chosen = options(model, "uniform", damping, tol, max_sweeps)

    def channel(levels: Array) -> tuple[Array, Iteration]:
        state = METHODS[method](model, chosen)
        state.average_over(_noise(levels, sigma))
        errors = state.expect(lambda incoming: expected_errors(levels, incoming, float(sigma)))
        return errors, state.outcome()

    per_pixel, solves = _by_channel("predict_mse", channel, original, model)
    converged, sweeps = all(s.converged for s in solves), max(s.sweeps for s in solves)
    return Prediction(float(per_pixel.mean()), per_pixel, converged, sweeps)


def _squared_errors(levels: Array, model: Model, batch: Batch) -> tuple[Array, Array]:
    errors = batch.best - levels
    return np.einsum("ki,ki->k", errors, errors) / model.n, np.einsum("ki,ki->i", errors, errors)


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
    damping: float = 0.0,
    tol: float = SAMPLING_TOL,
    max_sweeps: int = MAX_SWEEPS,
) -> Simulation:
    """Eq. 46 by sampling: add noise to `image`, restore it, and average the squared error.

    `seed` and `executor` are as for `sample_loopy_bp`.
    """
    original = images.as_levels(image, q)
    model = posterior(original.shape, q, alpha, sigma, prior)
    chosen = options(model, "uniform", damping, tol, max_sweeps)
    samples, seed = check_sampling(samples, seed)
    results = []
    for index, levels in enumerate(_channels(original)):
        noise, measure = _noise(levels, sigma), partial(_squared_errors, levels)
        sampler = Sampler(model, noise, chosen, samples, (seed, index), measure, beliefs=False)
        results.append(sampler.run(executor))
    converged, sweeps, errors, per_pixel = map(np.array, zip(*results, strict=True))
    errors = errors.mean(axis=0)[0]
    return Simulation(
        mse=float(errors.mean()),
        errors=errors,
        per_pixel=per_pixel.T.reshape(original.shape),
        sweeps=sweeps.max(axis=0),
        unconverged=count_unconverged("simulate_mse", converged.min(axis=0), damping),
    )
