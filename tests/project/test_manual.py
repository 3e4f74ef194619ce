"""The README and the manual: their examples run, and their links and formulas work."""

import re

import pytest
from helpers import ROOT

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


def test_the_docs_use_no_mathematics_that_github_mangles():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for formula in re.findall(r"\$([^$]+)\$", page.read_text("utf-8")):
            assert not re.search(r"\\[,;!{}\\|]|\\operatorname", formula), (page.name, formula)
