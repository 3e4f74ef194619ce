"""The notebooks in a real kernel, edited and run again in the ways that readers do."""

import re
from contextlib import contextmanager

import numpy as np
import pytest
from helpers import cells_of, contents
from jupyter_client.manager import start_new_kernel
from PIL import Image

from rlbp.compendium import manifest
from rlbp.publishing import sources

# On Windows, pyzmq says that it starts a thread for the client that these tests use.
pytestmark = pytest.mark.filterwarnings("ignore:Proactor event loop:RuntimeWarning")

# Each notebook gets those of these that it has, before they are edited back.
BEFORE = {"seed": 1, "side": 3, "degree": 6, "coupling": 0.3, "field_width": 0.8, "beta": 3}
BEFORE |= {"state_counts": [2], "images": ["chelsea"], "sigma": 0.7, "photo": "a.png"}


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


def results(out):
    """Each file's content and entry. The seconds vary, and a fresh run also stores its notebook."""
    return {
        name: ((out / name).read_bytes(), entry | {"seconds": 0})
        for name, entry in manifest.read(out).items()
        if not name.endswith((".ipynb", ".pdf"))
    }


@pytest.mark.parametrize("number", [path.stem[:2] for path in sources.shipped()])
def test_after_an_edit_each_figures_cell_alone_gives_what_a_fresh_run_gives(number, tmp_path, tiny):
    parameters, set_up, *others = cells_of(number)
    figures = [
        cell for cell in others if re.search(r"run\.save\(|^(draw_|compare)|draw_e", cell, re.M)
    ]
    computed = next(cell for cell in figures if re.search(r"rlbp\.|sweep|energies|compare", cell))
    forget = "for name in globals().keys() - KEPT: del globals()[name]"
    with kernel(tmp_path) as session:
        for cell in [cells_of(number, **BEFORE)[0], set_up]:
            session.run(cell)
        session.run("KEPT = {*globals(), 'KEPT', 'name'}")
        for cell in [computed, parameters, set_up, computed]:
            session.run(cell)
        for cell in figures[::-1]:
            if cell != computed:
                session.run(forget)
                session.run(cell)
    found, expected = results(tmp_path / "build/quick"), results(tiny(number))
    found.pop("data/denoised/a_denoised.png", None)
    assert found.keys() == expected.keys()
    assert not [name for name in expected if found[name] != expected[name]]


def test_a_mistake_is_one_line_that_names_it(tmp_path):
    mistakes = [
        ("02", {"beta": -1}, "beta must be a number from 0.01 to 100, not -1"),
        ("02", {"beta": None}, "beta must be a number from 0.01 to 100, not None"),
        ("06", {"photo": "absent.png"}, f"no file absent.png in .*{tmp_path.name}"),
    ]
    with kernel(tmp_path) as session:
        for number, edits, message in mistakes:
            parameters, set_up, *_ = cells_of(number, **edits)
            session.run(re.sub("beta = 2.0", f"beta = {edits.get('beta')}", parameters))
            (error,) = session.run(set_up, may_fail=True)
            assert re.search(message, error) and "\n" not in error
            session.run("%reset -f\nIn.clear()")


def test_a_skipped_set_up_cell_is_named_and_a_good_value_works_after_a_bad_one(tmp_path):
    parameters, set_up, figure, _ = cells_of("02")
    with kernel(tmp_path) as session:
        for cell in [parameters, set_up]:
            session.run(cell)
        session.run(sources.read(sources.find("02")).cell + "\nbeta = -1")
        assert "beta must be" in session.run(set_up, may_fail=True)[0]
        (error,) = session.run(figure, may_fail=True)
        assert "Run the set-up cell again" in error and "\n" not in error
        for cell in [parameters, set_up, figure]:
            session.run(cell)


def test_no_denoised_picture_is_overwritten_and_each_has_a_link(tmp_path):
    kept = {}
    with kernel(tmp_path) as session:
        for photo in ("a.png", "a.jpg", "a.png"):
            shown = [session.run(cell) for cell in cells_of("06", photo=photo)[:3]]
            (link,) = re.findall(r"Saved as \[.*\]\((.*?)\)", str(shown))
            assert (tmp_path / link).read_bytes().startswith(b"\x89PNG")
            kept[tmp_path / link] = f"edited {len(kept)}".encode()
            (tmp_path / link).write_bytes(kept[tmp_path / link])
    assert len(kept) == 3 and contents(tmp_path / "build/quick/data/denoised") == kept
