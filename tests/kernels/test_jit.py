"""Compiling, and running without the compiler."""

import os

from helpers import python

from rlbp.kernels import jit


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
