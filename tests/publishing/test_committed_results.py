"""What is committed is what the code makes."""

import ast
import base64
import io
import re

import claims
import nbformat
import networkx as nx
import pandas as pd
import pytest
from helpers import ROOT
from PIL import Image
from pytest import approx
from scipy import stats

import rlbp
from rlbp.compendium import manifest, verdicts
from rlbp.publishing import gallery, sources

OUTDATED = "the committed results are outdated: run `make paper`"


def committed(name, where):
    (value,) = pd.read_csv(ROOT / f"data/results/{name}.csv").query(where)["mean"]
    return approx(value, abs=2e-6)


def test_spin_rows_recompute():
    fields, model = stats.norm(0, 1), rlbp.spin_model(rlbp.lattice(8, 8), 3, 0.5)
    where = "against == 'J' and J == 0.5 and start == 'uniform' and method == "
    theory, sampled = rlbp.replica_bp(model, fields), rlbp.sample_loopy_bp(model, fields, 10_000)
    assert theory.free_energy / 64 == committed("fig05", where + "'replica BP'"), OUTDATED
    assert sampled.free_energy / 64 == committed("fig05", where + "'LBP'"), OUTDATED
    model = rlbp.spin_model(nx.complete_graph(5), 2, 0.7)
    where = "J == 0.7 and method == 'moment BP' and quantity == 'M'"
    solution = rlbp.moment_bp(model, fields, start="ordered")
    assert solution.magnetization == committed("four_methods", where), OUTDATED


def test_image_rows_recompute():
    image = rlbp.load_image(ROOT / "data/images/chelsea.png")
    where = "image == 'chelsea' and alpha == 0.7 and method == 'replica BP'"
    assert rlbp.predict_mse(image, 8, 0.7, 0.5, "absolute").mse == committed("fig18", where), (
        OUTDATED
    )
    sampled = rlbp.simulate_mse(image, 8, 0.4, 0.5, samples=1000)
    assert sampled.mse == committed("restoration", "image == 'chelsea'"), OUTDATED


def test_results_are_full_size_and_small():
    entries = manifest.read(ROOT)
    assert sum((ROOT / name).stat().st_size for name in entries) < 20e6
    assert {e["parameters"]["profile"] for e in entries.values() if e["notebook"]} == {"paper"}
    assert sum(name.endswith(".png") for name in entries if name.startswith("figures")) <= 42
    for number in [*range(4, 14), *range(16, 20)]:
        sampled = pd.read_csv(ROOT / f"data/results/fig{number:02}.csv").query("method == 'LBP'")
        assert set(sampled.samples) == {20_000 if number in (8, 9, 12, 13) else 10_000}


@pytest.mark.parametrize("name", [path.stem for path in sources.shipped()])
def test_stored_notebooks_ran_cleanly_and_keep_their_defaults(name):
    cells = [c for c in nbformat.read(ROOT / f"notebooks/{name}.ipynb", 4).cells if "outputs" in c]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not any("injected-parameters" in cell.metadata.get("tags", []) for cell in cells)
    outputs = [output for cell in cells for output in cell.outputs]
    assert outputs[0].data["text/markdown"] == "Made with the **paper** profile and seed **0**."
    assert {output.output_type for output in outputs} <= {"display_data", "execute_result"}
    assert not any("widget" in kind for output in outputs for kind in output.data)


@pytest.mark.parametrize("path", sources.shipped(), ids=lambda path: path.stem)
def test_figures_are_wide_and_have_alt_text_and_functions_a_docstring(path):
    for cell in nbformat.read(path, 4).cells:
        for output in cell.get("outputs", []):
            if "image/png" in output.data:
                png = io.BytesIO(base64.b64decode(output.data["image/png"]))
                assert Image.open(png).width >= 1000
                assert len(output.metadata["image/png"]["alt"]) > 100
        for node in ast.parse(cell.source).body if cell.cell_type == "code" else []:
            assert not isinstance(node, ast.FunctionDef) or ast.get_docstring(node), node.name


@pytest.mark.parametrize("path", sources.shipped(), ids=lambda path: path.stem)
def test_a_notebook_has_few_parameters_and_imports_only_public_names(path):
    source = sources.read(path)
    assert len(source.declared) <= 28
    code = "\n".join(cell.source for cell in source.notebook.cells if cell.cell_type == "code")
    assert not re.search(r"rlbp\.(engine|fields|kernels|support|_)|import .*\b_[a-z]", code)


def test_all_eleven_claims_have_a_verdict_on_the_paper():
    stored = pd.read_csv(ROOT / verdicts.PATH)
    collected = pd.DataFrame(verdicts.collect(manifest.read(ROOT)))
    assert list(stored) == verdicts.COLUMNS and list(collected.number) == [*range(1, 12)]
    texts = stored.columns.drop(["gap_in_std", "gap_in_sem"])
    assert stored[texts].equals(collected[texts])
    assert verdicts.NOT_THE_PAPER not in {*stored.verdict}


def test_generated_pages_are_current():
    entries = manifest.read(ROOT)
    found = verdicts.collect(entries)
    assert claims.table(found, "docs/verdicts.md") in (ROOT / "README.md").read_text("utf-8")
    assert claims.sections(found) in (ROOT / "docs/verdicts.md").read_text("utf-8")
    assert (ROOT / gallery.PATH).read_text("utf-8") == gallery.page(entries)
