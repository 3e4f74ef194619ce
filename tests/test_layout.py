"""Imports run one way, and the solver hash covers every layer that can move a number."""

import ast
import importlib.util
import shutil

import pytest
from helpers import ROOT

from rlbp.compendium import fingerprint

PACKAGE = ROOT / "rlbp"
SOLVERS = 4
LEVELS = {"kernels": 0, "support": 1, "model": 2, "graphs": 2, "fields": 3}
LEVELS |= {"compendium": 5, "publishing": 6}
FILES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def level(module):
    return LEVELS.get([*module.split("."), ""][1], SOLVERS)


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


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(PACKAGE, tmp_path / "rlbp", ignore=shutil.ignore_patterns("__pycache__"))


def hash_with(copy, path, edit):
    source = (copy / path).read_text("utf-8")
    (copy / path).write_text(edit(source), "utf-8")
    digest = fingerprint.solver_hash(copy)
    (copy / path).write_text(source, "utf-8")
    return digest


def test_the_hash_sees_exactly_the_files_that_can_move_a_number(copy):
    for path in FILES:
        counts = path.parts[0] not in ("compendium", "publishing") or path.name == "rows.py"
        changed = hash_with(copy, path, lambda source: source + "x = 0\n") != fingerprint.SOLVERS
        assert changed == counts, path


@pytest.mark.parametrize(
    ("old", "new"),
    [('__version__ = "', '__version__ = "9'), ("Replica", "Copy"), ("\nfrom", "\n\n# why\nfrom")],
)
def test_the_hash_ignores_the_version_and_prose(copy, old, new):
    assert old in (copy / "__init__.py").read_text("utf-8")
    assert hash_with(copy, "__init__.py", lambda s: s.replace(old, new)) == fingerprint.SOLVERS
