"""The keys of the cache."""

import shutil

import pytest
from helpers import ROOT, python

from rlbp.compendium import fingerprint

PACKAGE = ROOT / "rlbp"
FILES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def test_the_solver_hash_does_not_depend_on_python(tmp_path):
    """This value was also computed with Python 3.13."""
    (tmp_path / "compendium").mkdir()
    source = 'def f(a, /, *b):\n    """Why."""\n    return f"{a[\'k\']:{b}.2f}β", u"x", (1, None)\n'
    (tmp_path / "compendium/rows.py").write_text(source, "utf-8")
    assert fingerprint.solver_hash(tmp_path) == "15db9043699d7052"


def test_a_key_with_scipys_distributions_survives_a_restart():
    code = """
from scipy import stats
from scipy.stats import norm
from rlbp.compendium.fingerprint import key
class Own(stats.rv_continuous):
    def _pdf(self, x):
        return norm.pdf(x)
laws = stats.norm(0, WIDTH), stats.Normal(), stats.ecdf([1, 2]), Own()
print(key(lambda: (laws, norm)))
"""
    first, again, other = (python(code.replace("WIDTH", width)) for width in "112")
    assert first == again != other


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
