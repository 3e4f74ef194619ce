"""Install rlbp into .venv, and run one of the main jobs. This works without make, as on Windows.

python make.py         remake every figure from few samples, in build/quick/
python make.py test    run the tests
python make.py lab     open the notebooks in JupyterLab
"""

import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def run(module: str, *arguments: object) -> int:
    """Run a module of the environment, and return its exit status."""
    return subprocess.call([PYTHON, "-m", module, *map(str, arguments)], cwd=ROOT)


def install() -> None:
    """Make .venv from the pinned libraries, unless it is newer than the files that pin them."""
    ready, pins = VENV / "ready", [ROOT / "requirements.lock", ROOT / "pyproject.toml"]
    if ready.exists() and all(ready.stat().st_mtime >= pin.stat().st_mtime for pin in pins):
        return
    if not (3, 11) <= sys.version_info < (3, 15):
        sys.exit(
            "rlbp needs Python 3.11 to 3.14, and this is {}.{}. Name another, as in `make "
            "PYTHON=python3.13` or `py -3.13 make.py`.".format(*sys.version_info)
        )
    if (platform.system(), platform.machine()) == ("Darwin", "x86_64"):
        sys.exit(
            "rlbp does not run on an Intel Mac, or on an Intel build of Python for macOS: numba "
            "has no wheels there."
        )
    print("Installing into .venv, which takes a minute or two.", flush=True)
    subprocess.check_call([sys.executable, "-m", "venv", VENV])
    for what in (["--requirement", pins[0]], ["--no-build-isolation", "--editable", "."]):
        if status := run("pip", "install", "--quiet", "--no-deps", *what):
            sys.exit(status)
    ready.touch()


def quick() -> int:
    """Run two notebooks at a time, since at this size much of each runs on one core.

    The two lists begin with notebooks that need different kernels, so that few compile twice.
    """
    os.environ.setdefault("RLBP_PROGRESS", "log")
    notebooks = sorted(ROOT.glob("notebooks/*.ipynb"))
    options = ["--profile", "quick", "--out", "build/quick"]
    halves = notebooks[1::2], notebooks[::2][::-1]
    with ThreadPoolExecutor(2) as pool:
        return any([*pool.map(lambda half: run("rlbp", "reproduce", *half, *options), halves)])


def main(job: str = "quick", *options: str) -> int:
    """Do the job. Further options go to pytest or to JupyterLab."""
    # JupyterLab starts at the root, so that the notebooks' links to the manual lead somewhere.
    jobs = {
        "install": lambda: 0,
        "quick": quick,
        "test": lambda: run("pytest", "--numprocesses", 2, "--dist", "worksteal", *options),
        "lab": lambda: run("jupyterlab", "--LabApp.default_url=/lab/tree/notebooks", *options),
    }
    if job not in jobs:
        sys.exit(__doc__)
    install()
    try:
        return int(jobs[job]())
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
