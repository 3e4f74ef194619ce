"""Threads and executors."""

from concurrent.futures import ProcessPoolExecutor

import pytest

from rlbp.support import parallel


def test_a_worker_with_another_python_unpickles_nothing(monkeypatch):
    with ProcessPoolExecutor(1) as pool:
        pool.submit(int).result()
        monkeypatch.setattr(parallel, "sys", type("sys", (), {"version_info": (3, 99)}))
        with pytest.raises(
            ValueError, match=r"worker runs Python 3\.1\d, and this program .* 3.99"
        ):
            list(parallel.run(abs, [1], pool))
