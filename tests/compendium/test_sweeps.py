"""Nothing computed is lost, and nothing stale is served."""

import os
import shutil
import subprocess
import sys
import time
import types

import pytest
from helpers import wait_for
from jupyter_client.manager import start_new_kernel

from rlbp.compendium import keys
from rlbp.compendium.cache import Cache
from rlbp.compendium.sweeps import sweep

CELL = """
import tempfile

def helper(x):
    return scale * x

def point(x):
    tempfile.NamedTemporaryFile(dir=log, delete=False).close()  # one mark for each call
    return {"y": helper(x).real}
"""


class Notebook:
    def __init__(self, folder):
        self.cache, self.log = folder / "cache", folder / "log"
        self.variables = {"__name__": "__main__", "scale": 2, "log": str(self.log)}
        exec(CELL, self.variables)

    def run(self, xs=(1, 2, 3)):
        """The results, and how many had to be computed."""
        shutil.rmtree(self.log, ignore_errors=True)
        self.log.mkdir()
        rows, _ = sweep(self.variables["point"], {"x": list(xs)}, Cache(self.cache, "ever"))
        return [row["y"] for row in rows], len(list(self.log.iterdir()))


@pytest.fixture
def notebook(tmp_path):
    notebook = Notebook(tmp_path)
    assert notebook.run() == ([2, 4, 6], 3)
    return notebook


def test_only_new_points_are_computed(notebook):
    assert notebook.run([3, 4, 1]) == ([6, 8, 2], 1)


def test_restyling_recomputes_nothing(notebook):
    exec("colour = 'red'\nreal = 5\n# moved down, and run again\n" + CELL, notebook.variables)
    assert notebook.run() == ([2, 4, 6], 0)


@pytest.mark.parametrize("edit", ["scale = 3", "helper = lambda x: 3 * x", "scale = np.array(3)"])
def test_a_changed_variable_or_helper_is_seen(notebook, edit):
    exec(f"import numpy as np\n{edit}", notebook.variables)
    assert notebook.run() == ([3, 6, 9], 3)


@pytest.mark.parametrize(
    "use",
    ["lambda x: mine.cached(x)", "mine.cached", "mine.Scaler()", "mine.Scaler().__call__"],
)
def test_edits_to_a_readers_own_module_are_seen(notebook, monkeypatch, use):
    source = """
import functools
cached = functools.cache(lambda x: 3 * x)
class Scaler:
    def __call__(self, x):
        return 3 * x
"""
    for factor in (3, 4):
        notebook.variables["mine"] = mine = types.ModuleType("mine")
        monkeypatch.setitem(sys.modules, "mine", mine)
        exec(source.replace("3", str(factor)), vars(mine))
        exec(f"helper = {use}", notebook.variables)
        assert [notebook.run([1]) for _ in range(2)] == [([factor], 1), ([factor], 0)]


def test_a_changed_solver_is_seen(notebook, monkeypatch):
    monkeypatch.setattr(keys, "SOLVERS", "another")
    assert notebook.run() == ([2, 4, 6], 3)


def test_damaged_entries_are_recomputed(notebook):
    cut, altered, swapped = sorted(notebook.cache.iterdir())
    swapped.write_bytes(cut.read_bytes())
    cut.write_bytes(cut.read_bytes()[:-5])
    altered.write_bytes(altered.read_bytes().replace(b"rows", b"cows"))
    assert notebook.run() == ([2, 4, 6], 3)


SCRIPT = """
import sys, time
from pathlib import Path
from rlbp.compendium.cache import Cache
from rlbp.compendium.sweeps import sweep

def point(x):
    Path(f"computed{x}").touch()
    time.sleep(0.05)
    return {"y": x * x}

rows, _ = sweep(point, {"x": list(range(100))}, Cache(Path("cache"), KEPT_FOR), None, False)
print(sum(row["y"] for row in rows))
"""


def launch(script, folder, kept_for="sweep"):
    script = script.replace("KEPT_FOR", repr(kept_for))
    return subprocess.Popen([sys.executable, "-c", script], cwd=folder, stdout=subprocess.PIPE)


def entries(folder):
    return len(list(folder.glob("cache/[!.]*")))


def computed_since_last_asked(folder):
    marks = list(folder.glob("computed*"))
    for mark in marks:
        mark.unlink()
    return len(marks)


def test_a_killed_sweep_resumes(tmp_path, monkeypatch):
    monkeypatch.setenv("RLBP_THREADS", "2")
    with launch(SCRIPT, tmp_path) as process:
        wait_for(lambda: entries(tmp_path) >= 10)
        process.kill()
    kept = entries(tmp_path)
    assert computed_since_last_asked(tmp_path) >= kept
    notice, total = launch(SCRIPT, tmp_path).communicate()[0].strip().splitlines()
    assert notice.startswith(b"Resuming") and int(total) == 328350
    assert kept < 100 and computed_since_last_asked(tmp_path) == 100 - kept
    assert entries(tmp_path) == 0


@pytest.mark.parametrize("kept_for", ["sweep", "run"])
def test_by_default_a_finished_sweep_serves_no_later_one(tmp_path, kept_for):
    cache, path = Cache(tmp_path / "cache", kept_for), tmp_path / "data"
    for text in ("old", "new"):
        path.write_text(text)
        assert sweep(lambda: {"y": path.read_text()}, {}, cache)[0] == [{"y": text}]


def test_a_point_that_another_run_holds_open_is_no_failure(tmp_path, monkeypatch):
    def refuse(source, target):  # as Windows does
        raise PermissionError(13, "Access denied")

    cache = Cache(tmp_path, "ever")
    cache.store("held", b"first")
    monkeypatch.setattr(os, "replace", refuse)
    cache.store("held", b"second")
    assert (tmp_path / "held").read_bytes().endswith(b"first")
    with pytest.raises(OSError, match="cannot write"):
        cache.store("new", b"lost")


def test_two_runs_share_a_cache(tmp_path):
    for process in [launch(SCRIPT, tmp_path, "ever") for _ in range(2)]:
        assert int(process.communicate()[0].split()[-1]) == 328350
    assert computed_since_last_asked(tmp_path) == 100
    assert int(launch(SCRIPT, tmp_path, "ever").communicate()[0].split()[-1]) == 328350
    assert computed_since_last_asked(tmp_path) == 0


# Each of these solves would run for days, so ending at all shows that the kernels were stopped.
ENDLESS = """
import networkx as nx, scipy.stats, rlbp
from pathlib import Path
from rlbp.compendium.cache import Cache
from rlbp.compendium.sweeps import sweep

model = rlbp.spin_model(nx.random_regular_graph(6, 3000, seed=0), 2, [3, -3] * 4500)
solvers = [
    lambda limit: rlbp.sample_loopy_bp(model, scipy.stats.norm(), 32, damping=0, max_sweeps=limit),
    lambda limit: rlbp.loopy_bp(model, 0.1, damping=0, max_sweeps=limit * 100),
]
for solve in solvers:
    solve(1)

def point(k):
    Path(f"began{k}").touch()
    solvers[k](10**7)

sweep(point, {"k": [0, 1]}, Cache(Path("cache")))
"""


# Windows lets no program send Ctrl-C to one other program, so this one sends it to itself.
CTRL_C = """
import os, signal, threading, time

def press():
    while not os.path.exists("press"):
        time.sleep(0.05)
    signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=press, daemon=True).start()
"""


def wait_until_solving(folder):
    wait_for(lambda: len(list(folder.glob("began*"))) == 2)
    time.sleep(0.5)


def test_ctrl_c_stops_the_kernels(tmp_path, monkeypatch):
    monkeypatch.setenv("RLBP_THREADS", "2")
    process = launch(CTRL_C + ENDLESS, tmp_path)
    try:
        wait_until_solving(tmp_path)
        (tmp_path / "press").touch()
        assert process.wait(30) != 0
    finally:
        process.kill()
        process.communicate()


def test_jupyters_interrupt_stops_the_kernels(tmp_path, monkeypatch):
    monkeypatch.setenv("RLBP_THREADS", "2")
    manager, client = start_new_kernel(cwd=str(tmp_path))
    join = "import threading\n[t.join() for t in threading.enumerate() if 'ThreadPool' in t.name]"
    try:
        client.execute(ENDLESS, stop_on_error=False)
        wait_until_solving(tmp_path)
        manager.interrupt_kernel()
        while "ename" not in (reply := client.get_shell_msg(timeout=30)["content"]):
            pass
        assert reply["ename"] == "KeyboardInterrupt"
        assert client.execute(join, reply=True, timeout=30)["content"]["status"] == "ok"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
