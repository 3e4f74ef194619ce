"""Imports run one way."""

import ast
import importlib.util
from pathlib import Path

from helpers import ROOT

PACKAGE = ROOT / "rlbp"
# From the bottom up. A file may import from its own layer and from those below it.
LAYERS = [
    {"support"},
    {"kernels"},
    {"graphs", "model", "solution"},
    {"fields"},
    {"engine"},
    {"beyond"},
    {"propagation", "sampling", "enumeration", "meanfield", "images", "noise", "restoration"},
    {"reference", "denoising"},
    {"__init__", "_aliases", "__version__"},
    {"compendium"},
    {"publishing", "__main__"},
]
FILES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def level(module):
    (found,) = [k for k, names in enumerate(LAYERS) if module.split(".")[1] in names]
    return found


def imports(path):
    package = ".".join(("rlbp", *path.parts[:-1]))
    for node in ast.walk(ast.parse((PACKAGE / path).read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    arcs = [(path, name) for path in FILES for name in imports(path) if name.startswith("rlbp")]
    assert len(arcs) > 100
    for path, name in arcs:
        assert level(name) <= level("rlbp." + path.parts[0].removesuffix(".py")), (path, name)


def test_the_reference_imports_none_of_the_machinery():
    folders = {name.split(".")[1] for name in imports(Path("reference.py")) if "rlbp." in name}
    assert "model" in folders and not folders & {"kernels", "engine", "fields"}
