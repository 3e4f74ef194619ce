"""No file is lost or left half written."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from helpers import ROOT, contents, python, table
from nbformat.v4 import new_code_cell, new_notebook

from rlbp.compendium import manifest, verdicts
from rlbp.publishing import cli, gallery, runner, supplement


def test_a_locked_file_leaves_every_result_as_it_was(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    notebook("study.ipynb", SAVING)
    arguments = ["reproduce", "study.ipynb", "--out", "out"]
    assert cli.main(arguments) == 0
    before, replace = contents(tmp_path / "out"), os.replace

    def refuse(source, target):
        if str(target).endswith("study.ipynb"):  # the last to be written
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse)
    assert cli.main([*arguments, "-p", "value", "3"]) == 1
    assert contents(tmp_path / "out") == before
    error = capsys.readouterr().err
    assert "study.ipynb: Permission denied" in error


SAVING = """
import pandas as pd
from rlbp.compendium import Run
Run("s", globals()).save("t", "A table.", table=pd.DataFrame({"y": [value]}))
"""


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def put(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(text.encode())


def notebook(path, source):
    cells = [new_code_cell("value = 1", metadata={"tags": ["parameters"]}), new_code_cell(source)]
    put(path, nbformat.writes(new_notebook(cells=cells)))


def test_the_readers_files_in_the_results_folder_are_kept(here, capsys):
    for name in ("figures/README.md", "data/results/t.csv", "data/results/claims.csv"):
        put(name, "a,b\n1,2\n")
    notebook("s.ipynb", SAVING)
    for value in "12":
        assert cli.main(["reproduce", "s.ipynb", "--out", ".", "-p", "value", value]) == 0
        assert list(table(here, "t").y) == [int(value)]
    kept = {path.name for path, content in contents(here).items() if content == b"a,b\n1,2\n"}
    assert kept == {"README.yours.md", "t.yours.csv", "claims.csv"}
    assert len([*here.rglob("*yours*")]) == 2
    assert "t.csv was yours" in capsys.readouterr().err


def test_a_notebook_that_was_run_in_place_is_not_replaced_by_another(here, capsys):
    notebook("notebooks/s.ipynb", "first = 1")
    notebook("other/s.ipynb", "second = 2")
    assert cli.main(["reproduce", "notebooks/s.ipynb", "--out", "."]) == 0
    assert cli.main(["reproduce", "other/s.ipynb", "--out", "."]) == 1
    assert f"would overwrite notebooks{os.sep}s.ipynb" in capsys.readouterr().err
    assert "first = 1" in Path("notebooks/s.ipynb").read_text()


def test_an_edit_made_while_a_notebook_runs_in_place_is_kept(here, capsys):
    notebook("notebooks/s.ipynb", "open('notebooks/s.ipynb', 'w').write('edited')")
    assert cli.main(["reproduce", "notebooks/s.ipynb", "--out", "."]) == 0
    assert Path("notebooks/s.ipynb").read_text() == "edited"
    assert nbformat.read("notebooks/s.executed.ipynb", 4).cells[1].outputs
    assert "edited while it ran" in capsys.readouterr().err


def test_a_killed_runs_staging_folder_goes_and_a_living_runs_stays(tmp_path):
    put(tmp_path / ".staging-killed/figures/a.png", "")
    with runner.staging(tmp_path) as first, runner.staging(tmp_path) as second:
        assert {*tmp_path.glob(".staging*")} == {first.parent, second.parent}
    assert not any(tmp_path.glob(".staging*"))


def test_two_runs_that_save_into_one_folder_lose_no_entry(tmp_path):
    code = """
import sys, pandas as pd
from rlbp.compendium import Run
run = Run("s", {})
for k in range(40):
    run.save(f"{sys.argv[1]}{k}", "", table=pd.DataFrame({"y": [k]}))
"""
    runs = [subprocess.Popen([sys.executable, "-c", code, name], cwd=tmp_path) for name in "ab"]
    assert [run.wait() for run in runs] == [0, 0]
    assert len(manifest.read(tmp_path / "build/quick")) == 80


def test_results_whose_line_ends_git_has_changed_are_still_ours(tmp_path):
    for name in ("data/results", "figures"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / manifest.PATH, tmp_path / manifest.PATH)
    for path in tmp_path.rglob("*"):
        if path.suffix in (".csv", ".md", ".json"):
            path.write_bytes(path.read_bytes().replace(b"\r", b"").replace(b"\n", b"\r\n"))
    with manifest.updating(tmp_path) as results:
        verdicts.write(results)
        gallery.write(results)
    assert not results.notes and table(tmp_path, "claims").equals(table(ROOT, "claims"))


def test_a_path_that_the_console_cannot_spell(here):
    notebook("my étude.ipynb", SAVING + "print('σ = Ł')")
    program = [sys.executable, "-m", "rlbp", "reproduce", "my étude.ipynb", "--out", "Łukasz x"]
    subprocess.run(program, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True)
    assert list(table(here / "Łukasz x", "t").y) == [1]


def test_the_site_sets_the_readers_pages_aside(tmp_path):
    put(tmp_path / "site/index.html", "first")
    put(tmp_path / "out/index.html", "mine")
    supplement.publish(tmp_path / "site", tmp_path / "out")
    put(tmp_path / "site/index.html", "second")
    supplement.publish(tmp_path / "site", tmp_path / "out")
    found = {path.name: path.read_text() for path in tmp_path.glob("out/*.html")}
    assert found == {"index.html": "second", "index.yours.html": "mine"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_saving_a_picture_on_a_full_disk_leaves_the_old_file_whole(tmp_path):
    code = """
import resource, numpy as np, pytest, rlbp
image = np.random.default_rng(0).uniform(0, 255, (99, 99))
result = rlbp.Denoised(image, image, 1.0, 1.0, True, {}, np.dtype("uint8"))
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
with pytest.raises(OSError, match="cannot write .*a.png"):
    result.save("a.png")
"""
    put(tmp_path / "a.png", "old")
    python(code, cwd=tmp_path)
    assert contents(tmp_path) == {tmp_path / "a.png": b"old"}
