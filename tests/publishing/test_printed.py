"""The supplement as a PDF."""

import re
import shutil

import pytest
from helpers import ROOT, command

from rlbp.compendium import manifest
from rlbp.publishing import claims, cli, printed, supplement, verdicts


def page_count(path):
    return max(map(int, re.findall(rb"/Count (\d+)", path.read_bytes())))


def test_without_the_typesetter_it_says_what_to_install(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert cli.main(["supplement", "--pdf", "--out", str(tmp_path / "site")]) == 1
    assert "conda-forge pandoc typst" in capsys.readouterr().err
    assert not (tmp_path / "site").exists()


def test_the_text_has_every_figure_of_the_paper_with_the_sites_caption(tmp_path):
    entries = supplement.gather(ROOT / "notebooks", tmp_path)
    text = printed.source(tmp_path, entries)
    assert re.findall(r"\*\*Fig\. (\d+)\.\*\*", text) == [str(n) for n in range(1, 20)]
    for name in ("fig04", "mean_field_convergence", "error_bars"):
        assert manifest.read(ROOT)[f"figures/{name}.png"]["caption"] in text
    assert "independent implementation" in text and "**What we find.**" in text
    evidence = {name for claim in claims.CLAIMS for name in claim.evidence.split()}
    for name in evidence - {*verdicts.TABLES_ONLY} | {"trust_map"}:
        assert f'image("figures/{name}.png"' in text


@pytest.mark.skipif(not all(map(shutil.which, printed.PROGRAMS)), reason="needs pandoc and typst")
def test_it_is_typeset_in_at_most_22_pages(tmp_path):
    command("rlbp", "supplement", "--pdf", "--out", ".", cwd=tmp_path)
    for path in (tmp_path / "supplement.pdf", ROOT / "docs/supplement.pdf"):
        assert 15 < page_count(path) <= 22
