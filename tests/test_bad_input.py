"""Every refusal names its cause."""

import subprocess
import sys
import tracemalloc

import networkx as nx
import numpy as np
import pytest
from helpers import product, rebuilt, stripes
from scipy import sparse, stats

import rlbp

GRID, IMAGE = rlbp.lattice(3, 3), stripes(4)
MODEL = rlbp.spin_model(GRID, 2, 0.1)
HARD = rebuilt(MODEL, pair=[[0, -np.inf], [0, 0]])

REFUSALS = [
    ("graph", lambda: rlbp.spin_model([(0, 1)])),
    ("from_scipy_sparse_array", lambda: rlbp.spin_model(sparse.eye_array(3, k=1))),
    ("MultiGraph", lambda: rlbp.spin_model(nx.MultiGraph([(0, 1), (0, 1)]))),
    ("DiGraph", lambda: rlbp.spin_model(nx.DiGraph([(0, 1)]))),
    ("self-loop", lambda: rlbp.spin_model(nx.Graph([(0, 0)]))),
    ("graph", lambda: rlbp.spin_model(nx.Graph())),
    ("periodic", lambda: rlbp.lattice(2, 5, periodic=True)),
    ("rows", lambda: rlbp.lattice(2.5, 5)),
    ("q", lambda: rlbp.spin_model(GRID, 1)),
    ("coupling", lambda: rlbp.spin_model(GRID, 2, [1, 2])),
    ("coupling", lambda: rlbp.spin_model(GRID, 2, np.nan)),
    ("beta", lambda: rlbp.spin_model(GRID, beta=0)),
    ("low', which is a string", lambda: rebuilt(MODEL, states=["low", "high"])),
    ("pair", lambda: rebuilt(MODEL, pair=np.zeros((3, 3)))),
    ("pair", lambda: rebuilt(MODEL, pair=[[0, np.inf], [0, 0]])),
    ("bias", lambda: rebuilt(MODEL, bias=np.zeros((2, 9)))),
    ("unary", lambda: rebuilt(MODEL, unary=[product])),
    ("unary", lambda: rlbp.loopy_bp(rebuilt(MODEL, unary=lambda s, h: float(s) * h), 0)),
    ("unary", lambda: rlbp.replica_bp(rebuilt(MODEL, unary=lambda s, h: np.sqrt(h)), stats.norm())),
    ("model", lambda: rlbp.loopy_bp(GRID, 0)),
    ("h", lambda: rlbp.loopy_bp(MODEL, np.zeros(8))),
    ("h", lambda: rlbp.exact(MODEL, stats.norm())),
    ("fields", lambda: rlbp.replica_bp(MODEL, "normal")),
    ("fields", lambda: rlbp.replica_bp(MODEL, stats.norm(0, -1))),
    ("fields", lambda: rlbp.replica_bp(MODEL, stats.t(-1))),
    ("fields", lambda: rlbp.replica_bp(MODEL, stats.t)),
    ("fields", lambda: rlbp.replica_bp(MODEL, stats.Uniform(a=1, b=0))),
    ("fields", lambda: rlbp.replica_bp(MODEL, stats.norm(np.zeros(4)))),
    ("fields", lambda: rlbp.replica_bp(MODEL, [stats.norm()] * 8)),
    ("fields", lambda: rlbp.replica_bp(MODEL, stats.multivariate_normal(np.zeros(9)))),
    ("zero width", lambda: rlbp.replica_bp(MODEL, stats.Normal(mu=1.0, sigma=0.0))),
    ("start", lambda: rlbp.loopy_bp(MODEL, 0, start="random")),
    ("start", lambda: rlbp.loopy_bp(MODEL, 0, start=rlbp.exact(MODEL, 0))),
    ("start", lambda: rlbp.loopy_bp(MODEL, 0, start=rlbp.loopy_bp(rlbp.spin_model(GRID, 3), 0))),
    ("damping", lambda: rlbp.loopy_bp(MODEL, 0, damping=1)),
    ("tol", lambda: rlbp.loopy_bp(MODEL, 0, tol="1e-9")),
    ("max_sweeps", lambda: rlbp.loopy_bp(MODEL, 0, max_sweeps=0)),
    ("samples", lambda: rlbp.sample_loopy_bp(MODEL, 0, 0)),
    ("seed", lambda: rlbp.sample_loopy_bp(MODEL, 0, 5, seed=-1)),
    ("executor", lambda: rlbp.sample_loopy_bp(MODEL, 0, 5, executor=2)),
    ("g", lambda: rlbp.mean_field([-1, 1], product, 0, g=lambda s: 1)),
    ("hard constraints", lambda: rlbp.moment_bp(HARD, stats.norm())),
    ("q up to 32", lambda: rlbp.moment_bp(rlbp.spin_model(GRID, 33), stats.norm())),
    ("symmetric pair", lambda: rlbp.population_dynamics(3, [0, 1], product, [[0, 1], [0, 0]], 0)),
    ("prior", lambda: rlbp.restore(IMAGE, 8, 0.4, 0.5, "cubic")),
    ("alpha", lambda: rlbp.restore(IMAGE, 8, -1, 0.5)),
    ("sigma", lambda: rlbp.predict_mse(IMAGE, 8, 0.4, 0)),
    ("method", lambda: rlbp.predict_mse(IMAGE, 8, 0.4, 0.5, method="best")),
    ("image", lambda: rlbp.predict_mse(np.zeros((4, 4, 4)), 8, 0.4, 0.5)),
    ("size", lambda: rlbp.load_image("a.png", size=0)),
]


@pytest.mark.parametrize(("cause", "call"), REFUSALS, ids=[cause for cause, _ in REFUSALS])
def test_refusal(cause, call):
    with pytest.raises((ValueError, TypeError), match=rf"\b{cause}\b"):
        call()


@pytest.mark.parametrize(
    ("remedy", "call"),
    [
        ("loopy_bp", lambda: rlbp.exact(rlbp.spin_model(rlbp.lattice(6, 6)), 0)),
        ("RLBP_MAX_GB", lambda: rlbp.lattice(10**5, 10**5)),
        ("RLBP_MAX_GB", lambda: rlbp.spin_model(rlbp.lattice(2000, 2000), 256)),
        ("RLBP_MAX_GB", lambda: rlbp.restore(np.broadcast_to(0, (9000, 9000)), 8, 0.4, 0.5)),
        ("4,096", lambda: rlbp.spin_model(GRID, 10**6)),
    ],
)
def test_limits_refuse_before_allocating(remedy, call):
    rlbp.spin_model(GRID)
    tracemalloc.start()
    with pytest.raises(ValueError, match=remedy):
        call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def test_a_model_cannot_go_stale():
    pair = np.eye(2)
    model = rebuilt(MODEL, pair=pair)
    pair[0, 0] = 9
    assert model.pair[0, 0] == 1
    with pytest.raises(AttributeError, match="build a new one"):
        model.beta = 2


def test_import_loads_no_notebook_machinery():
    code = "import rlbp, sys; print({'matplotlib', 'pandas', 'papermill', 'dask'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
