"""Models, commands and checks that several test files use."""

import ctypes
import os
import subprocess
import sys
import time
from contextlib import chdir
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import rlbp
from rlbp.publishing import cli, sources

ROOT = Path(__file__).parent.parent
# The notebooks' sizes in the tests. The models stay the paper's, so reference values apply.
TINY = {
    "samples": 24,
    "graphs": 2,
    "coupling_sets": 2,
    "field_samples": 8,
    "sigmas": [1],
    "couplings": [0.2, 0.9],
    "fine_couplings": [0.2, 0.9],
    "mean_couplings": [1.2],
    "glass_spreads": [0.2],
    "order_spreads": [0.2],
    "state_counts": [2, 3, 4],
    "large_side": 4,
    "vertices": 16,
    "sizes": [20, 40],
    "points": 2,
    "size": 8,
    "images": ["coffee"],
    "alphas": [0.4],
    "population": 200,
    "population_sweeps": 20,
    "sampled_vertices": 100,
    "message_couplings": [0.4],
    "trust_couplings": [0.3, 0.8],
    "trust_temperatures": [1, 2],
    "even_couplings": [0.2],
    "bar_couplings": [0.2, 1],
}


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


def reproduce(*arguments, cwd):
    """Run `rlbp reproduce` in this process, which saves its imports."""
    with chdir(cwd):
        assert cli.main(["reproduce", *map(str, arguments)]) == 0


def cells_of(number, **values):
    """A notebook's parameters cell with the tiny sizes and these values, and its other code."""
    source = sources.read(sources.find(number))
    lines = [f"{k} = {value!r}" for k, value in (TINY | values).items() if k in source.declared]
    parameters, *others = (c.source for c in source.notebook.cells if c.cell_type == "code")
    return "\n".join([parameters, *lines]), *others


def run_cell(number, words, **values):
    """Run the parameters, the set-up and the cell that has these words. Return the variables."""
    parameters, set_up, *others = cells_of(number, **values)
    (cell,) = [source for source in others if words in source]
    variables = {"In": [parameters]}
    for source in (parameters, set_up, cell):
        exec(source, variables)
    return variables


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
