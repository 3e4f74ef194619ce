"""The supplement as a PDF."""

import re
import shutil

import printed
import pytest
from helpers import ROOT

from rlbp.compendium import manifest, verdicts
from rlbp.publishing import cli


def page_count(path):
    return max(map(int, re.findall(rb"/Count (\d+)", path.read_bytes())))


def test_without_the_typesetter_it_says_what_to_install(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert cli.main(["supplement", "--pdf", "--out", str(tmp_path / "site")]) == 1
    assert "conda-forge pandoc typst" in capsys.readouterr().err
    assert not (tmp_path / "site").exists()


def test_the_verdicts_come_first_and_then_every_figure_that_they_rest_on(monkeypatch):
    monkeypatch.setattr(printed, "figure", lambda docs, name, caption: f"<{name}>")
    entries = manifest.read(ROOT)
    found = verdicts.collect(entries)
    text = printed.source(ROOT / "docs", entries, found)
    assert re.findall(r"<fig(\d+)>", text) == [f"{n:02}" for n in range(1, 20)]
    assert text.index("Claim 11") < text.index("<fig01>")
    for name in (name for verdict in found for name in verdict["evidence"]):
        assert f"<{name}>" in text or f"figures/{name}.png" not in entries


@pytest.mark.skipif(
    not all(map(shutil.which, ("pandoc", "typst"))), reason="needs pandoc and typst"
)
def test_it_is_typeset_in_at_most_18_pages(site):
    for path in (site / "supplement.pdf", ROOT / "docs/supplement.pdf"):
        assert 12 < page_count(path) <= 18
