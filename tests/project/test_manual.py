"""The README and the manual: their examples run, and their links and formulas work."""

import re
from inspect import signature
from operator import attrgetter

import nbformat
import pytest
from helpers import ROOT

import rlbp
from rlbp.publishing import sources


@pytest.mark.parametrize("page", ["README.md", "docs/your-own-model.md"])
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S))
    exec(code, {})
    printed = capsys.readouterr().out
    assert printed and all(shown in printed for shown in re.findall(r"print\(.*\)  # (.*)", code))


def test_links_lead_somewhere():
    for page in [
        *ROOT.glob("*.md"),
        ROOT / "figures/README.md",
        *ROOT.glob("docs/*.md"),
        *sources.shipped(),
    ]:
        for target in re.findall(r"\]\((?!http)([^)#]+\.\w+)[)#]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_no_mathematics_is_of_a_kind_that_github_mangles():
    texts = [page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]]
    for path in sources.shipped():
        texts += [c.source for c in nbformat.read(path, 4).cells if c.cell_type == "markdown"]
    for text in texts:
        for formula in re.findall(r"\$([^$]+)\$", text):
            assert not re.search(r"\\[,;!{}\\|]|\\operatorname", formula), formula


def rows_of_the_table(heading):
    text = (ROOT / "docs/equations.md").read_text("utf-8").partition(heading)[2].split("\n## ")[0]
    rows = [line.split("|")[1:-1] for line in text.splitlines() if line.startswith("| ")][1:]
    assert len(rows) > 15
    return rows


def quoted(text):
    return re.findall(r"`(.+?)`", text)


def test_every_name_beside_an_equation_exists():
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    for equation, _, plain, fast, test, notebooks in rows_of_the_table("## From an equation"):
        for name in quoted(plain):
            assert getattr(rlbp.reference, name).__doc__.startswith(f"Eq. {equation.strip()}:")
        assert all(callable(attrgetter(name)(rlbp)) for name in quoted(fast))
        assert f"def {quoted(test)[0]}(" in tests
        assert all(sources.find(number.strip()).exists() for number in notebooks.split(","))


def test_every_name_beside_a_symbol_exists():
    for _, _, arguments, parameters in rows_of_the_table("## From a symbol"):
        for argument, *functions in filter(None, map(quoted, arguments.split(";"))):
            assert all(argument in signature(getattr(rlbp, name)).parameters for name in functions)
        for entry in filter(str.strip, parameters.split(";")):
            for number in re.findall(r"\d\d", entry):
                assert quoted(entry)[0] in sources.read(sources.find(number)).declared, entry


def test_the_readme_names_every_public_function():
    named = quoted((ROOT / "README.md").read_text("utf-8").partition("| function |")[2])
    assert {name for name in rlbp.__all__ if name.islower()} <= {*named}
