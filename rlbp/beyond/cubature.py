"""The points of moment BP's integrals, over a vertex's field and a Gaussian sum of messages."""

from functools import cache

import numpy as np
from scipy import special

from ..kernels.layout import QuadratureTable, cosine_basis
from ..kernels.moments import CubatureRule
from ..kernels.simd import WIDTH
from ..support import checks
from ..support.types import Array


def cubature_rule(table: QuadratureTable, q: int) -> CubatureRule:
    """Extend the quadrature of every distribution in the table by `joint_rule`."""
    # Distributions of one family often have the same weights, and then share the work.
    rule_for = cache(lambda weights: joint_rule(np.frombuffer(weights), q))
    rules = [rule_for(weights.tobytes()) for weights in np.split(table.weights, table.indptr[1:-1])]
    counts = [len(node) for node, _, _ in rules]
    checks.memory(f"moment_bp with {len(rules):,} distinct fields", 32.0 * q * sum(counts))
    node, weights, z = (np.concatenate(part, axis=-1) for part in zip(*rules, strict=True))
    repeated = table._replace(
        indptr=np.cumsum([0, *counts]),
        weights=weights,
        logs=np.ascontiguousarray(table.logs[:, node + np.repeat(table.indptr[:-1], counts)]),
        max_nodes=max(counts),
    )
    return CubatureRule(repeated, np.ascontiguousarray(z), cosine_basis(q))


def joint_rule(weights: Array, q: int) -> tuple[Array, Array, Array]:
    """Give each node of a field's quadrature Gaussian points, in proportion to its weight.

    Return each point's node, its weight, and its column of `CubatureRule.z`.

    The points come in pairs z and -z, so the field's own rule stays exact, and so does the
    Gaussian's mean. Nodes that mirror each other get mirrored points, so that a model that is
    symmetric under S → -S has no false magnetization.
    """
    # Match each node with its mirror image, from the middle outwards. A middle node is its own.
    nodes = np.flatnonzero(weights)
    half = (len(nodes) + 1) // 2
    twins = np.stack([nodes[:half], nodes[::-1][:half]])[:, ::-1]
    twin_weights = weights[twins] / np.where(twins[0] == twins[1], 2, 1)

    # How many pairs of points each gets. For q = 2 the skew needs z² to vary, so two at least.
    share = twin_weights.max(axis=0)
    fewest = np.where((q == 2) & (share > share.max() / 100), 2, 1)
    pairs = np.ceil(share * max(32, 8 * q) - 1e-6).clip(fewest).astype(int)
    points, portions = _hermite(pairs) if q == 2 else _sobol(pairs, q - 1)
    mirrored = points * (-1.0) ** np.arange(1, q)  # reversing the states flips the odd cosines
    z = np.concatenate([points, mirrored, -points, -mirrored])
    node = np.tile(np.repeat(twins, pairs, axis=1).ravel(), 2)
    weight = np.tile((np.repeat(twin_weights, pairs, axis=1) * portions / 2).ravel(), 2)

    # Whiten the points, so that their covariance is exactly the identity.
    variances, axes = np.linalg.eigh((z.T * weight) @ z)
    z = z @ (axes / np.sqrt(variances)) @ axes.T
    if q == 2:
        z = np.hstack([z, (z**2 - 1) / np.sqrt(weight @ (z**2 - 1) ** 2)])
    pad = -len(node) % WIDTH
    return np.pad(node, (0, pad)), np.pad(weight, (0, pad)), np.pad(z.T, ((0, 0), (0, pad)))


@cache
def _half_hermite(count: int) -> Array:
    return np.array(special.roots_hermitenorm(2 * count))[:, count:]


def _hermite(pairs: Array) -> tuple[Array, Array]:
    """For each node in turn, the positive half of a Gauss-Hermite rule, and its weights."""
    points, weights = np.concatenate([_half_hermite(k) for k in pairs.tolist()], axis=1)
    return points[:, None], weights * np.sqrt(2 / np.pi)


def _sobol(pairs: Array, dimensions: int) -> tuple[Array, Array]:
    """For each node in turn, the next points of one fixed Sobol sequence, and their weights."""
    from scipy.stats import qmc

    count = int(pairs.sum())
    uniform = qmc.Sobol(dimensions, rng=0).random_base2((count - 1).bit_length())[:count] + 2**-31
    uniform[:, 0] = (1 + uniform[:, 0]) / 2  # half the space, as each point is also used negated
    points = special.ndtri(uniform)
    # Every node gets the right total variance, or the Gaussian would correlate with the field.
    variance = np.add.reduceat((points**2).mean(axis=1), pairs.cumsum() - pairs) / pairs
    return points / np.repeat(np.sqrt(variance), pairs)[:, None], np.repeat(1 / pairs, pairs)
