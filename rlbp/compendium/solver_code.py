"""A hash of the solvers' code, which every key of the cache and every manifest entry holds."""

import hashlib
import re
from pathlib import Path

# Docstrings, comments and the version, with the space before them.
_PROSE = re.compile(r'\s*(""".*?"""|(?<=\s)# [^\n]*|__version__ = "[^\n]*)', re.DOTALL)


def solver_hash(package: Path) -> str:
    """Hash all the code that can move a number."""
    around = (package / "compendium", package / "publishing")
    paths = [path for path in package.rglob("*.py") if path.parent not in around]
    paths = [path for path in paths if ".ipynb_checkpoints" not in path.parts]
    paths.append(package / "compendium/rows.py")
    sources = sorted(_PROSE.sub("", path.read_text("utf-8")) for path in paths)
    return hashlib.sha256("\0".join(sources).encode()).hexdigest()[:16]


SOLVERS = solver_hash(Path(__file__).parent.parent)
