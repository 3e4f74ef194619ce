"""The keys of the cache."""

import shutil

import networkx as nx
import pytest
from helpers import ROOT, python
from hypothesis import given, settings
from hypothesis import strategies as st

import rlbp
from rlbp.compendium import keys, solver_code

PACKAGE = ROOT / "rlbp"
FILES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def test_the_solver_hash_does_not_depend_on_the_ends_of_lines(tmp_path):
    (tmp_path / "compendium").mkdir()
    hashes = set()
    for end in ("\n", "\r\n"):
        (tmp_path / "compendium/rows.py").write_text("β = 1\nq = 2\n", "utf-8", newline=end)
        hashes.add(solver_code.solver_hash(tmp_path))
    assert len(hashes) == 1


def test_a_key_with_scipys_distributions_survives_a_restart():
    code = """
from scipy import stats
from scipy.stats import norm
import numba
from rlbp.compendium.keys import Keys
class Own(stats.rv_continuous):
    def _pdf(self, x):
        return norm.pdf(x)
laws = stats.norm(0, WIDTH), stats.Normal(), stats.ecdf([1, 2]), Own()
compiled, words = numba.njit(lambda: 1), {"a", "b", "c", "d"}
print(Keys().of(lambda: (laws, norm, compiled, words)))
"""
    first, again, other = (python(code.replace("WIDTH", width)) for width in "112")
    assert first == again != other


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(PACKAGE, tmp_path / "rlbp", ignore=shutil.ignore_patterns("__pycache__"))


def hash_with(copy, path, edit):
    source = (copy / path).read_text("utf-8")
    (copy / path).write_text(edit(source), "utf-8")
    digest = solver_code.solver_hash(copy)
    (copy / path).write_text(source, "utf-8")
    return digest


def test_the_hash_sees_exactly_the_files_that_can_move_a_number(copy):
    for path in FILES:
        counts = path.parts[0] not in ("compendium", "publishing") or path.name == "rows.py"
        changed = hash_with(copy, path, lambda source: source + "x = 0\n") != solver_code.SOLVERS
        assert changed == counts, path


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('__version__ = "', '__version__ = "9'),
        ("Replica", "Copy"),
        ("import exact", "import exact  # why"),
    ],
)
def test_the_hash_ignores_the_version_and_prose(copy, old, new):
    assert old in (copy / "__init__.py").read_text("utf-8")
    assert hash_with(copy, "__init__.py", lambda s: s.replace(old, new)) == solver_code.SOLVERS


def key(value):
    return keys.Keys().of(value)


# Each is a cell that hides `x` one level deeper, and names the result `x` again.
HOLDERS = [
    "x = [0, x]",
    "x = (x,)",
    "x = {'a': x}",
    "x = collections.OrderedDict(a=x)",
    "x = collections.defaultdict(list, a=x)",
    "x = collections.deque([x])",
    "x = collections.namedtuple('Pair', 'a b')(x, 0)",
    "x = types.SimpleNamespace(a=x)",
    "x = types.MappingProxyType({'a': x})",
    "held = x; x = np.empty(1, object); x[0] = held",
    "held = x; x = nx.path_graph(2); x.nodes[0]['a'] = held",
    "held = x; x = pd.DataFrame(); x.attrs['a'] = [held]",
    "held = x; x = types.ModuleType('mine'); x.a = held",
    "held = x\nclass x: a = held",
    "held = x\nclass x:\n  class Inner: a = held",
    "held = x\nclass Base: a = held\nclass x(Base): pass",
    "held = x\nclass Meta(type): a = held\nclass x(metaclass=Meta): pass",
    "class C: pass\nheld = x; x = C(); x.a = held",
    "class C: __slots__ = ('a',)\nheld = x; x = C(); x.a = held",
    "class C(float): pass\nheld = x; x = C(1); x.a = held",
    "class C(enum.Enum): A = [x]\nx = C.A",
    "@dataclasses.dataclass(frozen=True)\nclass C: a: object\nx = C(x)",
    "held = x\nclass x:\n  @functools.cached_property\n  def a(self): return held",
    "held = x\nclass x:\n  @property\n  def a(self): return held",
    "held = x\nclass x:\n  @staticmethod\n  def a(): return held",
    "held = x\nclass C:\n  def a(self): return held\nx = C().a",
    "held = x; x = lambda: held",
    "held = x; x = lambda: [held for _ in 'a']",
    "x = lambda a=x: a",
    "x = lambda *, a=x: a",
    "x = (lambda a: lambda: a)(x)",
    "held = x; x = lambda: 0; x.a = held",
    "held = x; x = functools.cache(lambda: held)",
    "held = x; x = functools.wraps(np.sum)(lambda: held)",
    "held = x; x = np.vectorize(lambda a: held)",
    "x = functools.partial(print, x)",
    "held = x; x = rlbp.Model(rlbp.lattice(1, 1), [0, 1], lambda s, h: held, np.eye(2))",
    "held = x\nclass C(stats.rv_continuous):\n  def _pdf(self, h): return held\nx = C()(0, 2)",
]
EDITS = [
    ("1", "2"),
    ("1", "1.0"),
    ("1", "True"),
    ("0.0", "-0.0"),
    ("'a'", "'b'"),
    ("b'a'", "b'b'"),
    ("{1, 2}", "{1, 3}"),
    ("np.float32(1)", "np.float32(2)"),
    ("np.zeros(2000)", "np.eye(1, 2000, 999)[0]"),
    ("np.zeros(2, [('a', float)])", "np.zeros(2, [('b', float)])"),
    ("np.ma.masked_equal([1, 2], 1)", "np.ma.masked_equal([1, 2], 2)"),
    ("pd.Series([1], ['a'])", "pd.Series([1], ['b'])"),
    ("nx.path_graph(3)", "nx.cycle_graph(3)"),
    ("stats.norm(0, 1)", "stats.norm(0, 3)"),
    ("stats.Normal(mu=1.0)", "stats.Normal(mu=2.0)"),
    ("np.sin", "np.cos"),
    ("pd.Series(['a', None], dtype='string')", "pd.Series([None, 'a'], dtype='string')"),
    ("{'a': 1}.keys()", "{'b': 1}.keys()"),
    ("special.ndtr", "special.erf"),
    ("lambda s, h: s * h", "lambda s, h: 3 * s * h"),
]
IMPORTS = """
import collections, dataclasses, enum, functools, types
import networkx as nx, numpy as np, pandas as pd, rlbp
from scipy import special, stats
"""


def hidden(value, holders):
    for cell in [f"x = {value}", *holders]:
        variables = {"__name__": "__main__", "x": value}
        exec(IMPORTS + cell, variables)
        value = variables["x"]
    return value


@settings(max_examples=150)
@given(st.sampled_from(EDITS), st.lists(st.sampled_from(HOLDERS), max_size=4))
def test_an_edit_at_any_depth_changes_the_key(edit, holders):
    before, again, after = (key(hidden(value, holders)) for value in (edit[0], *edit))
    assert before == again != after


@pytest.mark.parametrize("holder", HOLDERS)
def test_what_cannot_be_pickled_gets_no_key(holder):
    with pytest.raises(TypeError, match="lock"):
        key(hidden("__import__('threading').Lock()", [holder]))


def test_using_a_graph_or_a_model_leaves_its_key_alone():
    graph, lattice = nx.path_graph(3), rlbp.lattice(2, 2)
    before = key((graph, lattice))
    assert graph.edges and graph.degree and lattice.edges
    assert key((graph, lattice)) == before


def test_an_upgrade_changes_the_key(monkeypatch, tmp_path):
    before = key(None)
    (tmp_path / "other-2.dist-info").mkdir()
    (tmp_path / "other-2.dist-info/METADATA").write_text("Name: other\nVersion: 2\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(keys, "installed", keys.installed.__wrapped__)
    assert key(None) != before


def key_of(source, use=""):
    exec(source, variables := {"__name__": "__main__"})
    exec(use, variables)
    return key(variables["point"])


@pytest.mark.parametrize(
    "opening", ["@dataclasses.dataclass\nclass C:", "class C(typing.NamedTuple):", "class C:"]
)
def test_a_class_with_annotations_is_described(opening):
    source = f"import dataclasses, typing\n{opening}\n    x: int = 1\npoint = lambda: C().x"
    assert key_of(source) == key_of(source, "C.__annotations__, point()")
    assert key_of(source) != key_of(source.replace("= 1", "= 2"))
