"""Other Pythons, full disks, locked files and dying schedulers."""

import os
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import pytest
from helpers import ROOT, contents, wait_for

from rlbp.compendium import cluster, fingerprint
from rlbp.compendium.sweeps import sweep
from rlbp.publishing import cli
from rlbp.support import parallel


def python(code, **options):
    return subprocess.check_output([sys.executable, "-c", code], text=True, **options)


def test_the_solver_hash_does_not_depend_on_python(tmp_path):
    """This value was also computed with Python 3.13."""
    (tmp_path / "compendium").mkdir()
    source = 'def f(a, /, *b):\n    """Why."""\n    return f"{a[\'k\']:{b}.2f}β", u"x", (1, None)\n'
    (tmp_path / "compendium/rows.py").write_text(source, "utf-8")
    assert fingerprint.solver_hash(tmp_path) == "15db9043699d7052"


def test_a_key_with_scipys_distributions_survives_a_restart():
    code = """
from scipy import stats
from scipy.stats import norm
from rlbp.compendium.fingerprint import key
class Own(stats.rv_continuous):
    def _pdf(self, x):
        return norm.pdf(x)
laws = stats.norm(0, WIDTH), stats.Normal(), stats.ecdf([1, 2]), Own()
print(key(lambda: (laws, norm)))
"""
    first, again, other = (python(code.replace("WIDTH", width)) for width in "112")
    assert first == again != other


def test_a_worker_with_another_python_unpickles_nothing(monkeypatch):
    with ProcessPoolExecutor(1) as pool:
        pool.submit(int).result()
        monkeypatch.setattr(parallel, "sys", type("sys", (), {"version_info": (3, 99)}))
        with pytest.raises(
            ValueError, match=r"worker runs Python 3\.1\d, and this program .* 3.99"
        ):
            list(parallel.run(abs, [1], pool))


def test_a_cluster_with_another_python_is_refused_at_once(monkeypatch, dask_cluster):
    monkeypatch.setattr(cluster, "sys", type("sys", (), {"version_info": (3, 99)}))
    with pytest.raises(ValueError, match="3.99"):
        cluster.connect(dask_cluster[0])


def test_a_scheduler_that_dies_is_named(tmp_path, dask_cluster):
    address, (scheduler, *_) = dask_cluster

    def kill():
        wait_for(lambda: any(tmp_path.iterdir()))
        scheduler.kill()

    threading.Thread(target=kill).start()
    with cluster.connect(address) as client, pytest.raises(ConnectionError, match="scheduler"):
        axes = {"k": list(range(1000))}
        sweep(lambda k: {"y": time.sleep(0.05)}, axes, tmp_path, client.get_executor())


def test_a_locked_file_leaves_every_result_as_it_was(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    arguments = ["reproduce", "02", "-p", "sizes", "10", "-p", "points", "2", "--out", "out"]
    assert cli.main(arguments) == 0
    before, replace = contents(tmp_path / "out"), os.replace

    def refuse(source, target):
        if str(target).endswith("02_mean_field.ipynb"):  # the last to be written
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse)
    (tmp_path / "empty.yaml").touch()
    assert cli.main([*arguments, "-p", "beta", "3", "-f", "empty.yaml"]) == 1
    assert contents(tmp_path / "out") == before
    error = capsys.readouterr().err
    assert "02_mean_field.ipynb: Permission denied" in error and "empty.yaml is empty" in error


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_only_costs_the_compilation(tmp_path):
    code = """
import resource, rlbp
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
print(rlbp.spin_model(rlbp.lattice(1, 2)).wiring.max_degree)
"""
    assert python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) == "1\n"


@pytest.mark.parametrize(
    ("disguise", "message"),
    [
        ("import sys; sys.version_info = (3, 15, 0)", "needs Python 3.11 to 3.14"),
        ("import platform as p; p.system, p.machine = 'Darwin'.strip, 'x86_64'.strip", "Intel Mac"),
    ],
)
def test_make_refuses_an_unsupported_machine_at_once(tmp_path, disguise, message):
    (tmp_path / "sitecustomize.py").write_text(disguise)
    for name in ("Makefile", "requirements.lock", "pyproject.toml"):
        (tmp_path / name).write_bytes((ROOT / name).read_bytes())
    program, environment = ["make", f"PYTHON={sys.executable}"], os.environ | {"PYTHONPATH": "."}
    result = subprocess.run(program, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert message in result.stderr and not (tmp_path / ".venv").exists()


def test_the_docs_use_no_mathematics_that_github_mangles():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for formula in re.findall(r"\$([^$]+)\$", page.read_text("utf-8")):
            assert not re.search(r"\\[,;!{}\\|]|\\operatorname", formula), (page.name, formula)
