"""The README and the manual: their examples run, and their links and formulas work."""

import re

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


def quoted(text):
    return re.findall(r"`(.+?)`", text)


def test_each_listing_is_of_its_equation():
    text = (ROOT / "docs/equations.md").read_text("utf-8")
    listings = re.findall(r"## (Eq. \d+)\n(?:(?!## ).)*?:pyobject: (\w+)", text, re.S)
    assert len(listings) > 10
    for equation, name in listings:
        assert getattr(rlbp.reference, name).__doc__.startswith(f"{equation}:")


def test_every_parameter_beside_a_symbol_exists():
    entries = re.findall(r"`(\w+)` \(([\d, ]+)\)", (ROOT / "docs/equations.md").read_text("utf-8"))
    assert len(entries) > 20
    for name, numbers in entries:
        assert all(name in sources.read(sources.find(k)).declared for k in numbers.split(", "))


def test_the_readme_names_every_public_function():
    named = quoted((ROOT / "README.md").read_text("utf-8").partition("| function |")[2])
    assert {name for name in rlbp.__all__ if name.islower()} <= {*named}
