"""Models for the tests, and references that share no code with the package."""

import itertools
import subprocess
import sys
import time
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

import rlbp

ROOT = Path(__file__).parent.parent
TINY = """
samples: 24
graphs: 2
coupling_sets: 2
field_samples: 8
sigmas: [1]
couplings: [0.2, 0.9]
fine_couplings: [0.2, 0.9]
mean_couplings: [1.2]
sizes: [20, 40]
points: 3
size: 8
alphas: [0.4]
population: 200
population_sweeps: 20
degrees: [6]
map_points: 2
"""
TINY_SINCE_1_1 = """
fine_means: [1]
parallel_means: [1.5]
parallel_sets: 2
cost_sides: [8]
accuracy_widths: [1]
even_size: 8
sampled_vertices: 100
"""


def command(name, *args, cwd, check=True):
    """Run one of this environment's programs."""
    program = [Path(sys.executable).with_name(name), *map(str, args)]
    result = subprocess.run(program, cwd=cwd, capture_output=True, text=True, timeout=900)
    assert not (check and result.returncode), result.stderr[-3000:]
    return result


def table(out, name):
    return pd.read_csv(out / f"data/results/{name}.csv")


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and ".cache" not in path.parts)
    return {path: path.read_bytes() for path in paths}


def wait_for(condition, seconds=180):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def product(s, h):
    return s * h


def random_model(graph, q, seed, strength=0.4, beta=1.3):
    rng = np.random.default_rng(seed)
    pair = strength * rng.normal(size=(graph.number_of_edges(), q, q))
    bias = rng.normal(size=(graph.number_of_nodes(), q))
    return rlbp.Model(graph, np.linspace(-1, 1, q), product, pair, bias, beta)


def rebuilt(model, **changes):
    names = ("graph", "states", "unary", "pair", "bias", "beta")
    return rlbp.Model(**{name: getattr(model, name) for name in names} | changes)


def loopy_graph(seed, n=7):
    return nx.gnm_random_graph(n, n + 3, seed=seed)


def stripes(side=16):
    row, column = np.indices((side, side))
    return (row // 2 + 3 * (column // 4)) % 8


def brute_force(model, h):
    """F, marginals and pair marginals, one configuration at a time."""
    n, q, edges = model.n, model.q, list(model.graph.edges)
    phi = model.unary(model.states[None, :], np.asarray(h)[:, None]) + model.bias
    configurations = np.array(list(itertools.product(range(q), repeat=n)))
    logs = phi[np.arange(n), configurations].sum(axis=1)
    for table, (i, j) in zip(model.pair, edges, strict=True):
        logs += table[configurations[:, i], configurations[:, j]]
    weights, hot = softmax(model.beta * logs), np.eye(q)[configurations]
    pairs = [np.einsum("c,cs,ct->st", weights, hot[:, i], hot[:, j]) for i, j in edges]
    marginals = np.einsum("c,cis->is", weights, hot)
    return -logsumexp(model.beta * logs) / model.beta, marginals, np.reshape(pairs, (-1, q, q))


def literal_replica_bp(model, sigma):
    """Eqs. 26-29 and 21 as printed, for Gaussian fields: F, Q_i and Q_ij."""
    beta, edges, z = model.beta, list(model.graph.edges), np.linspace(-9, 9, 721)
    weights = softmax(-z * z / 2)
    phi = model.unary(model.states, sigma * z[:, None]) + model.bias[:, None]
    psi = dict(zip(edges, model.pair, strict=True))
    psi |= {(j, i): table.T for (i, j), table in psi.items()}
    mu = {arc: np.ones(model.q) for arc in psi}
    for _ in range(150):
        lam = np.zeros((model.n, model.q))
        for (_, i), message in mu.items():
            lam[i] += np.log(message) / beta
        single = weights @ softmax(beta * (phi + lam[:, None]), axis=2)
        mu = {(j, i): (single[j] / mu[i, j]) @ np.exp(beta * psi[j, i]) for j, i in mu}
        mu = {arc: message / message.sum() for arc, message in mu.items()}
    energy = (lam * single).sum()
    energy -= (logsumexp(beta * (phi + lam[:, None]), axis=2) @ weights).sum() / beta
    pairs = []
    for i, j in edges:
        joint = np.outer(single[i] / mu[j, i], single[j] / mu[i, j]) * np.exp(beta * psi[i, j])
        pairs.append(joint := joint / joint.sum())
        information = np.log(joint / np.outer(single[i], single[j]))
        energy += (joint * (information / beta - psi[i, j])).sum()
    return energy, single, np.array(pairs)


def assert_same(a, b, atol=1e-8):
    np.testing.assert_allclose(a.free_energy, b.free_energy, rtol=1e-12, atol=atol)
    np.testing.assert_allclose(a.marginals, b.marginals, rtol=0, atol=atol)
    np.testing.assert_allclose(a.pair_marginals, b.pair_marginals, rtol=0, atol=atol)
