"""The compiler's cache."""

import os
import sys

import pytest
from helpers import python


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_only_costs_the_compilation(tmp_path):
    code = """
import networkx, resource, rlbp
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
print(rlbp.spin_model(networkx.path_graph(2)).csr.max_degree)
"""
    assert python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) == "1\n"
