import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import require_dask, wait_for
from hypothesis import settings

collect_ignore_glob = ["released/v*"]  # programs that the tests import

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def external():
    """Other people's test files, which are not part of the project."""
    folder = os.environ.get("RLBP_EXTERNAL_DATA")
    if not folder:
        pytest.skip("set RLBP_EXTERNAL_DATA to a folder that holds uai/, pngsuite/ and camera/")
    return Path(folder)


@pytest.fixture
def dask_cluster(tmp_path_factory):
    """A real scheduler and two worker processes on loopback: its address, and all three."""
    require_dask()
    folder, dask = tmp_path_factory.mktemp("dask"), [sys.executable, "-m", "dask"]
    options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    options += ["--scheduler-file", folder / "scheduler.json"]
    roles = [["scheduler", "--port", "0"]] + [["worker", "--no-nanny", "--nthreads", "1"]] * 2
    processes = [subprocess.Popen([*dask, *role, *options], cwd=folder) for role in roles]
    try:
        wait_for(lambda: options[-1].exists() and options[-1].read_text().endswith("}"))
        yield json.loads(options[-1].read_text())["address"], processes
    finally:
        for process in processes:
            process.kill()
            process.wait()
