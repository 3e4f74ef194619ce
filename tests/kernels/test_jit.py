"""The compiler's cache."""

import os
import sys

import pytest
from helpers import python

from rlbp.kernels import jit


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_only_costs_the_compilation(tmp_path):
    code = """
import networkx, resource, rlbp
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
print(rlbp.spin_model(networkx.path_graph(2)).csr.max_degree)
"""
    assert python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) == "1\n"


def test_a_damaged_cache_only_costs_the_compilation(tmp_path):
    code = "import networkx, rlbp; print(rlbp.spin_model(networkx.path_graph(2)).n)"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    python(code, env=environment)
    indexes = list(tmp_path.rglob("*.nbi"))
    for index in indexes:
        index.write_bytes(b"")
    assert python(code, env=environment) == "2\n"
    assert indexes and all(index.stat().st_size for index in indexes)


def test_without_the_compiler_the_reference_works_and_a_solver_says_why_not():
    code = """
import networkx, pytest, rlbp, scipy.stats
model = rlbp.spin_model(networkx.cycle_graph(3), 2, 0.2)
print(rlbp.reference.replica_bp(model, scipy.stats.norm()).converged)
sampler = lambda model, fields: rlbp.sample_loopy_bp(model, fields, 1)
for solver in (rlbp.loopy_bp, rlbp.replica_bp, rlbp.moment_bp, sampler):
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT"):
        solver(model, 0.1)
"""
    assert python(code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}) == "True\n"


def test_compiling_is_announced_once_and_only_when_it_happens(tmp_path):
    code = """
import gc, networkx, rlbp, sys
sys.stderr = sys.stdout
rlbp.spin_model(networkx.path_graph(2))
assert gc.isenabled()
"""

    def output(cache, mode):
        variables = {"NUMBA_CACHE_DIR": str(tmp_path / cache), "RLBP_PROGRESS": mode}
        return python(code, env=os.environ | variables).strip()

    assert output("one", "log") == jit.NOTICE
    assert output("one", "log") == output("other", "off") == ""
