"""What a result was computed with: the libraries, told from the reader's code, and the machine."""

import importlib
import platform
import sys
import sysconfig
from functools import cache
from importlib import metadata
from pathlib import Path

from llvmlite import binding

from ..kernels.simd import LANES

NUMERICAL = ("numpy", "scipy", "numba", "networkx", "pandas")
_distributions_by_package = cache(metadata.packages_distributions)


def machine() -> str:
    """Describe this computer, for a table of measured times."""
    system = f"{platform.system()} {platform.machine()}"
    return f"{system}, CPU type {binding.get_host_cpu_name()}, {LANES} lanes"


def version_of(module: str) -> str | None:
    """Return the version of the library that an imported module belongs to, or else None."""
    top = module.partition(".")[0]
    if top == "rlbp":  # the solvers have a hash of their own, and the rest counts as the reader's
        return None if module.startswith(("rlbp.compendium", "rlbp.publishing")) else "solvers"
    if top in NUMERICAL:
        return importlib.import_module(top).__version__
    file = getattr(sys.modules.get(top), "__file__", None)
    return None if top == "__main__" else _installed_version(top, file)


@cache
def _installed_version(package: str, file: str | None) -> str | None:
    """The version under which this package's file was installed, if that vouches for its code."""
    stdlib = Path(sysconfig.get_path("stdlib")).parent
    if package in sys.stdlib_module_names and (file is None or Path(file).is_relative_to(stdlib)):
        return "Python {}.{}".format(*sys.version_info)
    for installed in map(metadata.distribution, _distributions_by_package().get(package, [])):
        # What pip took from a folder or a repository can change without a new version number.
        is_release = installed.read_text("RECORD") and (
            not installed.read_text("direct_url.json")
            or "conda" in str(installed.read_text("INSTALLER"))
        )
        if is_release and file and Path(file).is_relative_to(str(installed.locate_file(""))):
            return installed.version
    return None
