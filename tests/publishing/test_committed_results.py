"""What is committed is what the code makes."""

import ast
import base64
import io
import shutil
import statistics
from pathlib import Path

import nbformat
import networkx as nx
import pandas as pd
import pytest
from helpers import ROOT
from PIL import Image
from pytest import approx
from scipy import stats

import rlbp
from rlbp.compendium import manifest
from rlbp.publishing import claims, report, sources, verdicts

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
    assert {entry["parameters"]["profile"] for entry in entries.values()} == {"paper"}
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
def test_cells_are_short(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert statistics.median(len(cell.source.splitlines()) for cell in cells) <= 10


def test_the_checksums_are_of_the_shipped_defaults():
    assert {
        name: report.defaults_checksum(name) for name in report.DEFAULTS_CHECKSUMS
    } == report.DEFAULTS_CHECKSUMS


def test_claims_follow_from_the_tables():
    judged, stored = claims.judge(ROOT / "data/results"), pd.read_csv(ROOT / report.CLAIMS)
    columns = ["claim", "criterion", "measured", "verdict", "condition"]
    assert judged[columns].to_dict() == stored[columns].fillna("").to_dict()


def judged_after(change, folder):
    for path in (ROOT / "data/results").glob("*.csv"):
        table = pd.read_csv(path)
        change(path.stem, table)
        table.to_csv(folder / path.name, index=False)
    return claims.judge(folder).set_index("claim").verdict


def test_verdicts_respond_to_the_tables(tmp_path):
    def change(name, table):
        if name in ("fig08", "fig16", "fig17", "fig18", "fig19"):
            table.loc[table.method == "replica BP", "mean"] += 1
        if name == "jumps":
            table.loc[table.delta > 0, "mean"] *= 0.3
        if name == "fig11":
            table.loc[table.method == "replica BP", "mean"] *= 0.3
        if name == "metastable":
            table["mean"] = 0.03 * (1 - table.delta)

    found = judged_after(change, tmp_path)
    assert found["The free energies agree with disordered couplings"] == "partly reproduced"
    assert found["The predicted restoration error agrees"] == "not reproduced"
    assert found["After that jump its magnetization is small (Fig. 9)"] == "reproduced"
    assert found["Eq. 11 causes the jump on random graphs"] == "not reproduced"
    assert found.filter(like="metastable").item() == "reproduced"


def test_no_verdict_rests_on_a_solve_that_did_not_converge(tmp_path):
    def change(name, table):
        if name == "jumps":
            table.loc[table.delta == 0.5, ["mean", "unconverged"]] = 0.1, 1

    assert (
        judged_after(change, tmp_path).filter(like="is small (Fig. 9)").item() == "not reproduced"
    )


@pytest.mark.parametrize("release", ["v1_0_0", "v1_1_0", "v1_2_0"])
def test_tables_of_a_copied_notebook_get_the_verdicts_that_they_can_bear(tmp_path, release):
    shutil.unpack_archive(ROOT / f"tests/released/{release}/results.zip", tmp_path)
    judged = claims.judge(tmp_path / "data/results")
    assert len(judged) > 10 and not judged.claim.str.contains("free energies [ap]").any()


def test_generated_pages_are_current(tmp_path):
    originals = ROOT / "README.md", ROOT / "docs/verdicts.md"
    copies = [Path(shutil.copy(path, tmp_path)) for path in originals]
    report.update_pages(ROOT, *copies)
    assert [p.read_text("utf-8") for p in copies] == [p.read_text("utf-8") for p in originals]
    claimed = verdicts.by_evidence(report.stored(manifest.Results(ROOT)), "../")
    gallery = report.gallery(manifest.read(ROOT), claimed)
    assert (ROOT / "figures/README.md").read_text("utf-8") == gallery
