"""`Run.save` keeps labels and the reader's files, and shows text as text."""

import errno
import io
import json
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import table
from markdown_it import MarkdownIt

import rlbp
from rlbp.compendium import Run, manifest, plots, row
from rlbp.publishing import gallery

NUMBERS = pd.DataFrame({"group": ["a", "a", "b"], "y": [1.0, 3.0, 5.0]})


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Run("study", {})


def saved(run, frame):
    run.save("t", "", table=frame)
    return table(run.out, "t").to_dict("list")


def test_another_notebooks_result_is_set_aside(run):
    saved(run, NUMBERS)
    assert saved(Run("another", {}), NUMBERS[:1])["y"] == [1]
    assert table(run.out, "t.yours").equals(NUMBERS.astype({"y": int}))


def test_an_index_that_carries_information_is_written(run):
    solution = rlbp.loopy_bp(rlbp.spin_model(rlbp.lattice(1, 2)), 0)
    assert saved(run, solution.to_frame())["vertex"] == [0, 1]
    assert saved(run, NUMBERS.groupby("group").mean()) == {"group": ["a", "b"], "y": [2, 5]}
    assert saved(run, NUMBERS.groupby("group").y.max()) == {"group": ["a", "b"], "y": [3, 5]}
    assert saved(run, NUMBERS.describe())["index"][:2] == ["count", "mean"]
    assert saved(run, NUMBERS.query("y > 1")) == {"group": ["a", "b"], "y": [3, 5]}


def test_no_header_or_label_is_a_formula(run):
    frame = pd.DataFrame({"=1+1": [1]}, pd.Index(["@a"], name="+b"))
    assert saved(run, frame) == {"'+b": ["'@a"], "'=1+1": [1]}


def test_a_file_that_is_not_as_rlbp_wrote_it_is_set_aside(run):
    path = run.out / "data/results/t.csv"
    path.parent.mkdir(parents=True)
    for text in ("mine", "edited", None):
        if text:
            path.write_text(text)
        assert saved(run, NUMBERS.assign(y=len(text or "")))["y"][0] == len(text or "")
    kept = {file.name: file.read_text() for file in path.parent.glob("*yours*")}
    assert kept == {"t.yours.csv": "mine", "t.yours2.csv": "edited"}


def test_names_are_drawn_as_typed(run):
    names = ["cost_$5_to_$10", "_baseline"]
    points = [{"x_$_$": x, "shape": (x, 3)} | row(name, "$_$", x) for name in names for x in (1, 2)]
    figure = plots.chart(pd.DataFrame(points), "x_$_$", "$_$", by="shape")
    run.save("t", "", figure)
    with plots.matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(drawing := io.StringIO(), format="svg")
    for text in [*names, "x_$_$", "shape = (1, 3)"]:
        assert f">{text}</text>" in drawing.getvalue()


def test_a_name_is_no_markdown_in_the_gallery(run):
    run.save("a_b [x](y) _z_ &lt;", "", plots.panels()[0], NUMBERS)
    page = MarkdownIt().render(gallery.page(manifest.read(run.out)))
    assert "<h3>a_b [x](y) _z_ &amp;lt;</h3>" in page


def test_an_array_in_a_cell_is_written_whole(run):
    values = np.linspace(0, 1, 2000)
    assert json.loads(saved(run, pd.DataFrame({"y": [values]}))["y"][0]) == values.tolist()


@pytest.mark.parametrize("number", [2**40 + 1, 2**60 + 1])
def test_a_long_integer_beside_a_gap_keeps_its_digits(run, number):
    run.save("t", "", table=run.sweep(lambda k: {"count": number} if k else {}, k=[0, 1]))
    assert (run.out / "data/results/t.csv").read_text() == f"k,count\n0,\n1,{number}\n"


def test_nothing_is_kept_outside_the_results(run, tmp_path):
    for name in ("../../x", str(tmp_path / "x")):
        with pytest.raises(ValueError, match="inside the results folder"):
            run.keep(name, lambda path: path.write_text("text"))
    assert not (tmp_path / "x").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows locks in another way")
def test_a_folder_without_locks_is_named(run, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.raises(OSError, match="cannot lock build/quick"):
        run.save("t", "", table=NUMBERS)
