"""A sweep gives what a direct call gives: here, on workers, and from the cache."""

import datetime
import importlib
import multiprocessing
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import rlbp
from rlbp.compendium import cluster, spin_rows
from rlbp.compendium.cache import Cache
from rlbp.compendium.sweeps import sweep

IMPORTS = "import networkx as nx, numpy as np, rlbp\nfrom scipy import stats\n"


def cell(source, **variables):
    """The function `point`, as a notebook's cell would define it."""
    variables["__name__"] = "__main__"
    exec(IMPORTS + source, variables)
    return variables["point"]


@pytest.fixture
def run(tmp_path):
    def values(function, executor=None, **axes):
        rows, _ = sweep(function, axes, Cache(tmp_path / "cache", "ever"), executor)
        return [row["y"] for row in rows]

    return values


@pytest.fixture(scope="module")
def worker():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Writes the reader's module `mine`, and loads it as a restarted kernel would."""
    folder = tmp_path / "my-packages"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(source):
        (folder / "mine.py").write_text(source)
        sys.modules.pop("mine", None)
        importlib.invalidate_caches()
        return importlib.import_module("mine")

    yield write
    sys.modules.pop("mine", None)


MAGNETIZATION = """
def point(other=None):
    model = rlbp.spin_model(nx.path_graph(3), 2, 0.3)
    return {"y": rlbp.replica_bp(model, other or fields).magnetization}
"""


def test_a_normal_reaches_a_dask_worker_unchanged(run, dask_cluster):
    normal = stats.Normal(mu=1.5, sigma=0.5)
    mixture = stats.Mixture([normal, stats.Normal(mu=1.0, sigma=2.0)])
    others = [None, normal, mixture, stats.truncate(normal, 0, 3), 2 * normal]
    point = cell(MAGNETIZATION, fields=normal)
    executor = cluster.Cluster(dask_cluster[0])
    with executor.client:
        remote = run(point, executor, other=others)
    assert remote[0] == approx(0.9245, abs=1e-4)
    assert remote == approx([point(other)["y"] for other in others], abs=1e-12)


@pytest.mark.parametrize(
    "source",
    [
        "import mine\ndef point(): return {'y': mine.plain()}",
        "from mine import plain\ndef point(): return {'y': plain()}",
        "from mine import memoized\ndef point(): return {'y': memoized()}",
        "from mine import Config\nconfig = Config()\ndef point(): return {'y': config.value}",
        "def point():\n    import mine\n    return {'y': mine.plain()}",
        "def point():\n    from mine import plain\n    return {'y': plain()}",
    ],
)
@pytest.mark.parametrize("is_remote", [False, True], ids=["threads", "worker"])
def test_an_edited_module_is_run_as_edited(run, edit, worker, source, is_remote):
    module = """
import functools
def plain(): return VALUE
memoized = functools.cache(lambda: VALUE)
class Config:
    @functools.cached_property
    def value(self): return VALUE
"""
    for value in (3, 4):
        edit(module.replace("VALUE", str(value)))
        assert run(cell(source), worker if is_remote else None) == [value]


def test_a_unary_from_a_module_inside_a_model(run, edit):
    source = """
from mine import unary
model = rlbp.Model(nx.path_graph(3), [-1, 1], unary, np.eye(2))
def point(): return {"y": rlbp.replica_bp(model, stats.norm()).free_energy}
"""
    for factor, expected in [(1, -4.443), (3, -8.740)]:
        edit(f"def unary(s, h): return {factor} * s * h")
        assert run(cell(source)) == approx([expected], abs=1e-3)


def test_a_distribution_in_a_class(run):
    source = """
class Config: fields = stats.norm(0, WIDTH)
model = rlbp.spin_model(rlbp.lattice(3, 3), 2, 0.2)
def point(): return {"y": rlbp.replica_bp(model, Config.fields).free_energy}
"""
    found = [run(cell(source.replace("WIDTH", width)))[0] for width in "13"]
    assert found == approx([-9.85, -22.74], abs=0.01)


def test_what_cannot_be_pickled_runs_without_the_cache(run, tmp_path, worker):
    for value in (1, 2):
        np.savez(tmp_path / "a.npz", x=value)
        with np.load(tmp_path / "a.npz") as data:
            point = cell("def point(k): return {'y': k * data['x']}", data=data)
            assert run(point, k=[1, 2]) == [value, 2 * value]
            assert not (tmp_path / "cache").exists()
    point = cell("def point(): return {'y': guard.locked()}", guard=threading.Lock())
    with pytest.raises(ValueError, match="cannot send point.*lock"):
        run(point, worker)


def test_a_module_that_holds_a_closed_file_runs(run, edit):
    edit("with open(__file__) as file: pass\nvalue = 3")
    assert run(cell("import mine\ndef point(): return {'y': mine.value}")) == [3]


UNCONVERGED = """
model = rlbp.spin_model(rlbp.lattice(3, 3), 2, 0.3)
def point(limit):
    solution = rlbp.replica_bp(model, stats.norm(0.1, 1), max_sweeps=limit)
    return RESULT
"""


@pytest.mark.parametrize("is_remote", [False, True], ids=["threads", "worker"])
def test_points_that_did_not_converge_are_named_also_from_the_cache(run, worker, is_remote):
    point = cell(UNCONVERGED.replace("RESULT", "{'y': solution.free_energy}"))
    for _ in range(2):
        with pytest.warns(rlbp.ConvergenceWarning, match=r"2 of 3 .*limit=1; limit=2\)") as caught:
            run(point, worker if is_remote else None, limit=[1, 2, 500])
        assert len(caught) == 1 and caught[0].filename == __file__


def test_a_table_that_counts_them_needs_no_warning(tmp_path):
    point = cell(UNCONVERGED.replace("RESULT", "rows('replica BP', [solution])"), rows=spin_rows)
    with warnings.catch_warnings(action="error"):
        assert sweep(point, {"limit": 1}, Cache(tmp_path))[0][0]["unconverged"] == 1


def test_other_warnings_come_from_the_cache_too(run):
    source = "def point(): return {'y': rlbp.replica_bp(model, stats.norm()).magnetization}"
    point = cell(source, model=rlbp.spin_model(nx.complete_graph(5), 2, 0.8))
    for _ in range(2):
        with pytest.warns(UserWarning) as caught:
            run(point)
        assert [warning.category for warning in caught] == [rlbp.BiasWarning]


def test_keys_and_tuples_keep_their_types(tmp_path):
    result = {1: (2, 3), (4, "a"): {5: None}, "dict": [np.float32(0.5)], "array": np.arange(2)}
    for _ in range(2):
        (row,), _ = sweep(lambda: result, {}, Cache(tmp_path, "ever"))
        assert row == result | {"array": [0, 1]}


@pytest.mark.parametrize(
    "result",
    [
        1.5,
        None,
        "text",
        pd.DataFrame({"y": [1]}),
        {"y": datetime.date(2015, 3, 16)},
        {"y": np.datetime64(1, "ns")},
    ],
    ids=lambda result: type(result).__name__,
)
def test_any_other_result_is_refused_with_what_to_return(run, result):
    with pytest.raises(TypeError, match="must return a dict"):
        run(lambda: result)


def test_a_generator_made_outside_is_not_sent_to_a_worker(run, worker):
    point = cell("rng = np.random.default_rng(0)\ndef point(): return {'y': rng.normal()}")
    with pytest.raises(ValueError, match="from a seed inside"):
        run(point, worker)


def test_a_package_whose_modules_refer_to_each_other_reaches_a_worker(run, edit, worker):
    for value in (1, 2):
        edit(f"import mine, numba\nVALUE = {value}\ncompiled = numba.njit(lambda: mine.VALUE)")
        point = cell("from mine import compiled\ndef point(): return {'y': compiled()}")
        assert run(point, worker) == [value]


def test_a_series_keeps_its_labels(run):
    assert run(lambda: {"y": pd.Series({"b": 1, "a": 2})}) == [{"b": 1, "a": 2}]
