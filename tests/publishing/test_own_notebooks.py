"""A reader's own notebook, with and without rlbp.compendium."""

import json
import re

import nbformat
import pytest
from helpers import ROOT, command, contents, table
from nbformat.v4 import new_code_cell, new_notebook

from rlbp.compendium import manifest
from rlbp.publishing import cli


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, parameters, *cells):
    first = new_code_cell(parameters, metadata={"tags": ["parameters"], "slide": 1})
    nbformat.write(new_notebook(cells=[first, *map(new_code_cell, cells)]), name)


def test_a_notebook_with_only_a_parameters_cell(tmp_path):
    cell = "%precision 3\nbond = 1\nlabel = 'a'\nsizes = [1, 2]\nout = 'found.json'\nprofile = 5"
    cell += "\nshape = (1, 1)\nsteps = None  # | whole 1 to 9 | quick 4\ngrid = [1, 2, ..., 4]"
    dump = "assert (shape, steps, grid) == ((2, 3), 4, [1, 2, 3, 4])\n"
    dump += "import json\njson.dump([bond, label, sizes, profile], open(out, 'w'))"
    write("my study.ipynb", cell, dump)
    typed = [
        "-p",
        "bond",
        "0.2",
        "-p",
        "label",
        "007",
        "-p",
        "sizes",
        "3,1e1",
        "-p",
        "shape",
        "2,3",
    ]
    for _ in range(2):
        assert cli.main(["reproduce", "my study.ipynb", *typed, "--out", "results"]) == 0
    assert json.loads((tmp_path / "found.json").read_text()) == [0.2, "007", [3, 10], 5]
    entry = manifest.read(tmp_path / "results")["notebooks/my study.ipynb"]
    assert entry["parameters"]["bond"] == 0.2
    assert nbformat.read("results/notebooks/my study.ipynb", 4).cells[0].metadata.slide == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.ipynb", "-p", "bnod", "1"], "Did you mean bond?"),
        (["a.ipynb", "-p", "bond", "strong"], "bond must be a number"),
        (["broken.ipynb"], "broken.ipynb is not a Jupyter notebook"),
        (["absent.ipynb"], "nor an .ipynb file"),
        (["syntax.ipynb"], "parameters cell of syntax.ipynb is not Python"),
    ],
)
def test_refusals_come_before_any_work(tmp_path, capsys, arguments, message):
    write("a.ipynb", "bond = 0.5", "open('ran', 'w')")
    write("syntax.ipynb", "bond = = 1")
    (tmp_path / "broken.ipynb").write_text("{")
    assert cli.main(["reproduce", *arguments]) == 1
    assert message in capsys.readouterr().err and not (tmp_path / "ran").exists()


def test_the_manuals_study(tmp_path, dask_cluster):
    page = (ROOT / "docs/your-own-study.md").read_text("utf-8")
    write("my study.ipynb", *re.findall(r"```python\n(.*?)```", page, re.S))
    run = ["reproduce", "my study.ipynb", "-p", "bond", "0.2"]
    assert cli.main(run) == 0
    out = tmp_path / "build/quick"
    first, found = contents(out), table(out, "small_world").query("quantity == 'f'")
    assert len(found) == 16 and set(found.samples) == {1, 200}
    assert manifest.read(out)["figures/small_world.pdf"]["caption"].endswith("J = 0.2.")
    assert "(../notebooks/my%20study.ipynb)" in (out / "figures/README.md").read_text()
    assert cli.main(run) == 0 and contents(out) == first  # the seconds too, so it was cached

    remote = ["--scheduler", dask_cluster[0], "--profile", "paper", "-p", "widths", "1"]
    assert cli.main([*run, *remote]) == 0
    assert set(table(tmp_path / "build/paper", "small_world").samples) == {1, 10_000}

    options = ["-k", "python3", "-l", "python", "-p", "bond", "0.2", "-p", "out", "plain"]
    command("papermill", "my study.ipynb", "out.ipynb", *options, cwd=tmp_path)
    assert table(tmp_path / "plain", "small_world").equals(table(out, "small_world"))


def test_one_plain_line_adds_a_parameter_to_a_shipped_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks/02_mean_field.ipynb", 4)
    notebook.cells[1].source += "\nshift = 0.5"
    notebook.cells.insert(2, new_code_cell("between = 1"))
    notebook.cells[4:] = [new_code_cell("open('found', 'w').write(repr(shift))")]
    nbformat.write(notebook, "mine.ipynb")
    assert cli.main(["reproduce", "mine.ipynb", "-p", "shift", "1e-3"]) == 0
    assert (tmp_path / "found").read_text() == "0.001"
    command("papermill", "mine.ipynb", "out.ipynb", "-y", "shift: 2e-3", cwd=tmp_path)
    assert (tmp_path / "found").read_text() == "0.002"
