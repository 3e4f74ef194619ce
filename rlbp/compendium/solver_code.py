"""A hash of the solvers' code, which every key of the cache and every manifest entry holds."""

import ast
import hashlib
from functools import cache
from pathlib import Path
from typing import Any


def _outline(node: Any) -> Any:
    """A syntax tree without its docstrings, its version string, and what varies with Python."""
    if isinstance(node, list):
        return [part for part in map(_outline, node) if part]
    if not isinstance(node, ast.AST):
        return None if node is None else ascii(node)
    match node:
        case ast.Expr(ast.Constant()) | ast.Assign([ast.Name("__version__")]):
            return None
        case ast.JoinedStr():  # some releases put empty strings between the parts
            return _outline([part for part in node.values if getattr(part, "value", 0) != ""])
    fields = ((name, _outline(value)) for name, value in ast.iter_fields(node))
    return type(node).__name__, sorted((name, value) for name, value in fields if value)


@cache
def _outline_of(source: bytes) -> str:
    return repr(_outline(ast.parse(source)))


def solver_hash(package: Path) -> str:
    """Hash all the code that can move a number, whatever its comments and layout."""
    around = (package / "compendium", package / "publishing")
    paths = [path for path in package.rglob("*.py") if path.parent not in around]
    paths = [path for path in paths if ".ipynb_checkpoints" not in path.parts]
    paths.append(package / "compendium/rows.py")
    outlines = sorted(_outline_of(path.read_bytes()) for path in paths)
    return hashlib.sha256(repr(outlines).encode()).hexdigest()[:16]


SOLVERS = solver_hash(Path(__file__).parent.parent)
