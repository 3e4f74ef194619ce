"""Print how this checkout's speed and memory compare with another revision's.

Usage, from the project's root: python benchmarks/compare.py FOLDER, which holds the other `rlbp`.
"""

import os
import sys
from functools import partial

from clock import duration, first_call, fresh, least, server
from footprint import FIRST_CALLS
from timings import cases


def report(what: str, here: float, there: float) -> None:
    print(f"{there / here:5.2f}× as fast: {what}, {duration(here)} against {duration(there)}")


def main(folder: str) -> None:
    os.environ["RLBP_PROGRESS"] = "off"
    with server("timings.py") as here, server("timings.py", PYTHONPATH=folder) as there:
        for name in cases():
            report(name, *least(partial(here, name), partial(there, name)))
    for case, name in FIRST_CALLS.items():
        calls = partial(first_call, case), partial(first_call, case, PYTHONPATH=folder)
        report(f"the first {name}", *least(*calls, turns=3))
    for case, size in [("pixels", 1024), ("spins", 1024), ("samples", 100_000)]:
        peaks = fresh(case, size)["peak"], fresh(case, size, PYTHONPATH=folder)["peak"]
        print(f"peak memory, {case} {size}: {peaks[0]:.0f} MB against {peaks[1]:.0f} MB")


if __name__ == "__main__":
    main(sys.argv[1])
