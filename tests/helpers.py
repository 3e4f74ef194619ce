"""Models, commands and checks that several test files use."""

import ctypes
import os
import subprocess
import sys
import time
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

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
# For tests that only need each cell to run: small graphs, and few values of q to compile for.
SMALL_MODELS = """
side: 4
large_side: 4
vertices: 16
tree_vertices: 4
torus_states: [2]
glass_states: 2
check_states: 2
glass_spreads: [0.2]
order_spreads: [0.2]
jump_sets: 1
jump_range: [0.5, 0.51]
message_couplings: [0.4]
marginal_couplings: [0.2]
even_couplings: [0.2]
even_noises: [1]
images: [coffee]
"""


def require_dask():
    if sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"):
        pytest.skip("Wine lacks Windows' coarse clock, for whose ticks Dask waits for ever")


def command(name, *args, cwd, check=True):
    """Run one of this environment's programs."""
    program = [sys.executable, "-m", name, *map(str, args)]
    text = {"encoding": "utf-8", "env": os.environ | {"PYTHONIOENCODING": "utf-8"}}
    result = subprocess.run(program, cwd=cwd, capture_output=True, timeout=1800, **text)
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


def python(code, **options):
    """Run a program in a new interpreter, and return what it prints."""
    return subprocess.check_output([sys.executable, "-c", code], text=True, **options)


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


def assert_same(a, b, atol=1e-8):
    np.testing.assert_allclose(a.free_energy, b.free_energy, rtol=1e-12, atol=atol)
    np.testing.assert_allclose(a.marginals, b.marginals, rtol=0, atol=atol)
    np.testing.assert_allclose(a.pair_marginals, b.pair_marginals, rtol=0, atol=atol)
