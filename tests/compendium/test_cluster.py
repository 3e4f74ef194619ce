"""Dask clusters that are absent, unlike ours, or dying."""

import os
import socket
import threading
import time
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
from distributed import Future
from helpers import require_dask, wait_for
from scipy import stats

import rlbp
from rlbp.compendium import Run, cluster
from rlbp.compendium.cache import Cache
from rlbp.compendium.sweeps import sweep


def test_a_cluster_with_another_python_is_refused_at_once(monkeypatch, dask_cluster):
    monkeypatch.setattr(cluster, "sys", type("sys", (), {"version_info": (3, 99)}))
    with pytest.raises(ValueError, match="3.99"):
        cluster.Cluster(dask_cluster[0])


def test_a_scheduler_that_dies_is_named(tmp_path, dask_cluster, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 8)
    address, (scheduler, *_) = dask_cluster

    def kill():
        wait_for(lambda: any(tmp_path.iterdir()))
        scheduler.kill()

    threading.Thread(target=kill).start()
    remote = cluster.Cluster(address)
    with remote.client, pytest.raises(ConnectionError, match="scheduler"):
        axes = {"k": list(range(1000))}
        sweep(lambda k: {"y": time.sleep(0.05)}, axes, Cache(tmp_path), remote)


def test_dask_survives_a_killed_worker(tmp_path, dask_cluster):
    address, (_, *workers) = dask_cluster
    model, marks = rlbp.spin_model(rlbp.lattice(4, 4), 2, 0.3), str(tmp_path)

    def point(k):

        Path(marks, f"{os.getpid()}-{k}").touch()
        time.sleep(0.05)
        return {"f": rlbp.sample_loopy_bp(model, stats.norm(), 2000, seed=k).free_energy}

    def kill_one():
        wait_for(lambda: len(list(tmp_path.glob(f"{workers[0].pid}-*"))) >= 5)
        workers[0].kill()

    killer, axes = threading.Thread(target=kill_one), {"k": list(range(40))}
    executor = cluster.Cluster(address)
    with executor.client as client:
        client.wait_for_workers(2, timeout=120)
        killer.start()
        remote = sweep(point, axes, Cache(tmp_path / "remote"), executor)[0]
        killer.join()
        assert workers[0].wait(10) != 0
        sampled = rlbp.sample_loopy_bp(model, stats.norm(), 5000, executor=client.get_executor())
    assert remote == sweep(point, axes, Cache(tmp_path / "local"))[0]
    local = rlbp.sample_loopy_bp(model, stats.norm(), 5000)
    assert np.array_equal(sampled.free_energies, local.free_energies)


@pytest.fixture
def run(tmp_path, monkeypatch, dask_cluster):
    monkeypatch.chdir(tmp_path)
    cell = f"scheduler = {dask_cluster[0]!r}"
    run = Run("study", {"In": ["", cell], "scheduler": dask_cluster[0]})
    with run.cluster.client:
        run.cluster.client.wait_for_workers(2, timeout=120)
        yield run


def test_what_a_swept_function_reads_is_sent_once(run, monkeypatch):
    data, sent = np.random.default_rng(0).normal(size=2_000_000), []
    submit = run.cluster.client.submit

    def counting(function, *arguments, **options):
        sent.append(len(cloudpickle.dumps([a for a in arguments if not isinstance(a, Future)])))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(run.cluster.client, "submit", counting)
    table = run.sweep(lambda k, more: {"y": data[k]}, k=range(60), more=data.reshape(2, -1))
    assert list(table.y) == list(data[:60]) and len(sent) == 61 and sum(sent[1:]) < 1e5


def test_a_sweep_outlives_the_only_worker_that_holds_its_data(run, dask_cluster):
    client, workers = run.cluster.client, {p.pid: p for p in dask_cluster[1][1:]}
    shared = run.cluster.share(b"data")
    shared.result()
    (holder,) = client.who_has([shared])[shared.key]
    workers[client.run(os.getpid)[holder]].kill()
    assert run.cluster.submit(len, shared).result(timeout=120) == 4


def test_the_death_of_the_last_worker_is_named(run, dask_cluster, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 2)

    def kill():
        wait_for(lambda: any(run.cache.folder.glob("[0-9a-f]*")))
        for worker in dask_cluster[1][1:]:
            worker.kill()

    threading.Thread(target=kill).start()
    with pytest.raises(ConnectionError, match="no workers"):
        run.sweep(lambda k: {"y": time.sleep(0.05)}, k=range(1000))


def test_an_unreachable_scheduler_is_named():
    require_dask()
    with socket.socket() as closed:  # ours, and not listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(ValueError, match=f"cannot reach a Dask scheduler at {address}"):
            cluster.Cluster(address)
