import base64
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from filelock import FileLock
from helpers import ROOT, TINY, command, python, reproduce, require_dask, wait_for
from hypothesis import settings

from rlbp.publishing import sources

collect_ignore_glob = ["released/v*"]  # programs that the tests import

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def once(tmp_path_factory, worker_id):
    """A function that fills a folder only once, however many workers ask for it."""
    base = tmp_path_factory.getbasetemp()
    shared = base if worker_id == "master" else base.parent

    def fill(name, make):
        folder = shared / name
        with FileLock(shared / f"{name}.lock"):
            if not (folder / ".done").exists():
                folder.mkdir(exist_ok=True)
                make(folder)
                (folder / ".done").touch()
        return folder

    return fill


@pytest.fixture(scope="session")
def tiny(once):
    """A function from a notebook's number to its results under papermill, at a tiny size."""

    def results(number):
        def make(folder):
            known = sources.read(sources.find(number)).declared
            values = {name: value for name, value in TINY.items() if name in known}
            (folder / "tiny.json").write_text(json.dumps(values), "utf-16")
            reproduce(number, "-f", "tiny.json", "--out", "{a} é", cwd=folder)

        return once(f"tiny{number}", make) / "{a} é"

    return results


@pytest.fixture(scope="session")
def site(once):
    """The site, with a new PDF if its typesetter is here."""

    def make(folder):
        pdf = ["--pdf"] * all(map(shutil.which, ("pandoc", "typst")))
        assert not command("rlbp", "supplement", "--out", ".", *pdf, cwd=folder).stderr

    return once("site", make)


STUDY = r"""The spins $\boldsymbol{S}$ obey
$$a = b$$
and
\begin{align}
c &= d \\
e &= f
\end{align}

![pasted](attachment:image.png) ![beside](my%20photo.png) <img src="my photo.png" width="30">
"""
FROM_THE_WHEEL = """
from rlbp.compendium import files, pictures
from rlbp.publishing import cli
assert "site-packages" in files.NOTEBOOKS.parts
assert {"astronaut", "chelsea", "coffee"} <= {*pictures.shipped()}
assert cli.main(["notebooks", "copies"]) == 0
assert cli.main(["supplement", "--notebooks", "mine/notebooks", "--out", "site"]) == 0
"""


@pytest.fixture(scope="session")
def installed(once):
    """A folder in which the wheel made a site, from 1.3.0's results and a reader's notebook."""

    def make(folder):
        command("hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
        shutil.unpack_archive(next(folder.glob("*.whl")), folder / "site-packages", "zip")
        shutil.unpack_archive(ROOT / "tests/released/v1_3_0/results.zip", folder / "mine")
        for placeholder in folder.glob("mine/notebooks/*"):
            placeholder.unlink()
        png = (ROOT / "data/images/coffee.png").read_bytes()
        (folder / "mine/notebooks/my photo.png").write_bytes(png)
        pasted = {"image.png": {"image/png": base64.b64encode(png).decode()}}
        cells = [nbformat.v4.new_markdown_cell(STUDY, attachments=pasted)]
        nbformat.write(nbformat.v4.new_notebook(cells=cells), folder / "mine/notebooks/study.ipynb")
        (folder / "copies").mkdir()
        (folder / "copies/02_mean_field.ipynb").write_text("mine")
        environment = os.environ | {"PYTHONPATH": str(folder / "site-packages")}
        python(FROM_THE_WHEEL, cwd=folder, env=environment)

    return once("installed", make)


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
