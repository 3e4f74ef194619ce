"""The notebooks in a real kernel, edited and run again in the ways that readers do."""

import ast
import itertools
import re
from contextlib import contextmanager

import nbformat
import numpy as np
import pytest
import yaml
from helpers import SMALL_MODELS, TINY, TINY_SINCE_1_1, contents
from jupyter_client.manager import start_new_kernel
from PIL import Image

from rlbp.publishing import sources

# On Windows, pyzmq says that it starts a thread for the client that these tests use.
pytestmark = pytest.mark.filterwarnings("ignore:Proactor event loop:RuntimeWarning")

SMALLER = {"trust_couplings": [0.3, 1], "trust_temperatures": [1, 2], "cost_sides": [3]}
SMALLER |= {"bar_couplings": [0.2, 1], "bar_samples": 20, "state_counts": [2]}
SMALLER |= {"photo": "a.png", "show_progress": False, "cache": "kept"}
# Each notebook gets those of these that it has. Every figure depends on some of them.
EDITS = {"seed": 1, "side": 3, "large_side": 5, "degree": 6, "vertices": 14, "coupling": 0.3}
EDITS |= {"field_width": 0.8, "inverse_temperature": 1.2, "samples": 16, "beta": 3, "points": 2}
EDITS |= {"images": ["chelsea"], "q": 4, "sigma": 0.7, "alpha": 0.3, "size": 6, "graphs": 3}
EDITS |= {"photo": "a.jpg", "added_noise": 30}


class Kernel:
    def __init__(self, client):
        self.client = client

    def run(self, source, may_fail=False):
        """What the cell shows, apart from notices about compiling."""
        shown = []

        def collect(message):
            kind, content = message["msg_type"], message["content"]
            if kind in ("display_data", "execute_result"):
                shown.append({k: v for k, v in content["data"].items() if k != "text/plain"})
                shown[-1] = shown[-1] or content["data"]
            elif kind == "error":
                shown.append("\n".join(content["traceback"]))

        reply = self.client.execute_interactive(
            source, output_hook=collect, allow_stdin=False, stop_on_error=False, timeout=1800
        )
        assert may_fail or reply["content"]["status"] == "ok", shown[-1]
        return shown


@contextmanager
def kernel(folder):
    folder.mkdir(exist_ok=True)
    rng = np.random.default_rng(0)
    for name, mean in (("a.png", 90), ("a.jpg", 160)):
        Image.fromarray(rng.normal(mean, 15, (40, 48)).astype(np.uint8)).save(folder / name, "PNG")
    manager, client = start_new_kernel(cwd=str(folder), startup_timeout=300)
    try:
        yield Kernel(client)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def cells_of(number, **edits):
    """The parameters cell with small sizes, the set-up cell, and the later groups of code cells."""
    source = sources.read(sources.find(number))
    values = yaml.safe_load(TINY + TINY_SINCE_1_1 + SMALL_MODELS) | SMALLER | edits
    lines = [f"{name} = {value!r}" for name, value in values.items() if name in source.declared]
    runs = itertools.groupby(source.notebook.cells, lambda cell: cell.cell_type)
    (parameters, set_up), *groups = (
        [c.source for c in run] for kind, run in runs if kind == "code"
    )
    return "\n".join([parameters, *lines]), set_up, groups


def only_defines(source):
    return all(isinstance(line, ast.FunctionDef) for line in ast.parse(source).body)


def results(folder):
    found = contents(folder / "build/quick/data/results") | contents(folder / "build/quick/figures")
    return {path.name: content for path, content in found.items() if path.suffix != ".pdf"}


@pytest.mark.parametrize("number", [path.stem[:2] for path in sources.shipped()])
def test_cells_can_be_run_again_and_follow_an_edit(number, tmp_path):
    parameters, set_up, groups = cells_of(number)
    edited, *_ = cells_of(number, **EDITS)
    cells = [cell for group in groups for cell in group]
    with kernel(tmp_path / "fresh") as fresh:
        expected = {cell: fresh.run(cell) for cell in [edited, set_up, *cells]}

    with kernel(tmp_path / "used") as used:
        first = {cell: used.run(cell) for cell in [parameters, set_up, *cells]}
        saved = results(tmp_path / "used")
        # Backwards, so that each cell meets what every later one has left behind.
        for cell in cells[::-1]:
            assert used.run(cell) == first[cell], cell
        assert results(tmp_path / "used") == saved != results(tmp_path / "fresh")

        used.run(edited)
        assert used.run(set_up) == expected[set_up]
        for cell in itertools.filterfalse(only_defines, itertools.chain(*groups[::-1])):
            found = used.run(cell)
            assert found == expected[cell] or "run.keep(" in cell, cell  # that takes a new name
    assert results(tmp_path / "used") == results(tmp_path / "fresh")


def test_a_mistake_is_one_line_that_names_it(tmp_path):
    mistakes = [
        ("02", {"beta": -1}, "beta must be a number from 0.01 to 100, not -1"),
        ("02", {"beta": None}, "beta must be a number from 0.01 to 100, not None"),
        ("06", {"photo": "absent.png"}, f"no file absent.png in .*{tmp_path.name}"),
    ]
    with kernel(tmp_path) as session:
        for number, edits, message in mistakes:
            parameters, set_up, _ = cells_of(number, **edits)
            session.run(re.sub("beta = 2.0", f"beta = {edits.get('beta')}", parameters))
            (error,) = session.run(set_up, may_fail=True)
            assert re.search(message, error) and "\n" not in error
            session.run("%reset -f\nIn.clear()")


def test_a_skipped_set_up_cell_is_named_and_a_good_value_works_after_a_bad_one(tmp_path):
    parameters, set_up, groups = cells_of("02")
    cells = [cell for group in groups for cell in group]
    last = next(k for k, cell in enumerate(cells) if "run.sweep(complete" in cell)
    with kernel(tmp_path) as session:
        for cell in [parameters, set_up, *cells[: last + 1]]:
            session.run(cell)
        session.run(nbformat.read(sources.find("02"), 4).cells[1].source + "\nbeta = -1")
        assert "beta must be" in session.run(set_up, may_fail=True)[0]
        (error,) = session.run(cells[last], may_fail=True)
        assert "Run the set-up cell again" in error and "\n" not in error
        for cell in [parameters, set_up, cells[last]]:
            session.run(cell)


def test_no_denoised_picture_is_overwritten_and_each_has_a_link(tmp_path):
    kept = {}
    with kernel(tmp_path) as session:
        for photo in ("a.png", "a.jpg", "a.png"):
            parameters, set_up, groups = cells_of("06", photo=photo)
            cells = [parameters, set_up, *groups[0]]
            shown = [session.run(cell) for cell in cells if "run.save(" not in cell]
            (link,) = re.findall(r"Saved as \[.*\]\((.*?)\)", str(shown))
            assert (tmp_path / link).read_bytes().startswith(b"\x89PNG")
            kept[tmp_path / link] = f"edited {len(kept)}".encode()
            (tmp_path / link).write_bytes(kept[tmp_path / link])
    assert len(kept) == 3 and contents(tmp_path / "build/quick/data/denoised") == kept
