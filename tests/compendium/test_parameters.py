import ast
import os
import symtable

import nbformat
import papermill
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

from rlbp.compendium import Run, parameters
from rlbp.publishing import cli, settings, sources

IMAGES = "03_image_restoration"
CELL = sources.read(sources.find(IMAGES)).cell


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("tol", "1e-9", 1e-9),
        ("samples", "1e3", 1000),
        ("show_progress", "false", False),
        ("show_progress", "No", False),
        ("alphas", "[0.2, 0.4]", [0.2, 0.4]),
        ("alphas", "0.4,2e-1", [0.2, 0.4]),
        ("alphas", ["1e-1", 1], [0.1, 1]),
        ("alphas", 0.3, [0.3]),
        ("images", "['coffee', chelsea]", ["coffee", "chelsea"]),
        ("alphas", "0,0.1,...,0.3", [0, 0.1, 0.2, 0.3]),
        ("samples", "None", 16),
        ("q", None, 8),
    ],
)
def test_values_mean_what_was_typed(name, typed, meant):
    value = parameters.resolve(CELL, {name: typed})[name]
    assert value == meant and type(value) is type(meant)


@given(st.lists(st.floats(0, 20), min_size=1, unique=True))
def test_a_list_and_its_text_agree(values):
    assert parameters.resolve(CELL, {"alphas": str(values)})["alphas"] == sorted(values)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sample": 5}, "unknown parameter sample. Did you mean samples?"),
        ({"samples": 2.5}, "samples must be a whole number from 2"),
        ({"samples": True}, "samples must be a whole number"),
        ({"sigma": "nan"}, "sigma must be a number from 0.01"),
        ({"alphas": "0,5"}, "decimal as 0.5.*list as"),
        ({"samples": "10.000"}, "write 10 or 10000"),
        ({"alphas": "[]"}, "alphas must be a list"),
        ({"alphas": "0, 0.3, ..., 1"}, "whose step leads to the one after"),
        ({"profile": "full"}, "profile must be quick or paper"),
        ({"show_progress": "maybe"}, "true or false"),
        ({"images": "absent.jpg"}, "no file absent.jpg"),
    ],
)
def test_refusals_say_what_is_accepted(given, message):
    with pytest.raises(ValueError, match=message):
        parameters.resolve(CELL, given)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    "text",
    [
        "# réglages\r\ntol: 1e-9\r\nseed: 010\r\nimages:\r\n  - été, 1.png\r\n",
        '{\r\n\t"tol": 1e-9, "seed": 10, "images": "été, 1.png"}',
    ],
)
def test_files_as_people_save_them(tmp_path, monkeypatch, text, encoding):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "été, 1.png").touch()
    (tmp_path / "p.yaml").write_bytes(text.encode(encoding))
    values = parameters.resolve(CELL, settings.read_file(tmp_path / "p.yaml"))
    assert (values["tol"], values["seed"], values["images"]) == (1e-9, 10, ["été, 1.png"])


@pytest.mark.parametrize("content", ["out: é".encode("cp1252"), b"samples = 5", b"a: [1"])
def test_unreadable_files_are_named(tmp_path, content):
    (tmp_path / "p.yaml").write_bytes(content)
    with pytest.raises(ValueError, match="p.yaml"):
        settings.read_file(tmp_path / "p.yaml")


def parameters_cell(name):
    cells = nbformat.read(ROOT / f"notebooks/{name}.ipynb", 4).cells
    (cell,) = [cell for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    return cell.source


@pytest.mark.parametrize("path", sources.shipped(), ids=lambda path: path.stem)
def test_papermill_lists_every_parameter_with_its_meaning(path):
    listed, declared = papermill.inspect_notebook(str(path)), sources.read(path).declared
    assert listed.keys() == declared.keys() and all(entry["help"] for entry in listed.values())
    assert all(parameter.rule for parameter in declared.values())
    for profile in parameters.PROFILES:
        cell = sources.read(path).cell
        values = parameters.resolve(cell, {"profile": profile})
        assert parameters.resolve(cell, {k: str(v) for k, v in values.items()}) == values


@pytest.mark.parametrize("path", sources.shipped(), ids=lambda path: path.stem)
def test_every_parameter_is_used_and_none_is_overwritten(path):
    source = sources.read(path)
    code = "\n".join(cell.source for cell in source.notebook.cells[2:] if cell.cell_type == "code")
    symbols = symtable.symtable(code, path.name, "exec").get_symbols()
    assert not {s.get_name() for s in symbols if s.is_assigned()} & source.declared.keys()
    used = {node.id for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)}
    assert source.declared.keys() - used <= {"profile", *parameters.RUN_SETTINGS}


@pytest.mark.parametrize(
    ("line", "typed", "meant"),
    [
        ("x = 1", "0.5", 0.5),
        ("x = 1", "123456789012345678901", 123456789012345678901),
        ("x = 0.5", "2", 2.0),
        ("x: bool = True", "false", False),
        ("x = 'a'", "1e3", "1e3"),
        ("x = [0.5]", "3, 1", [3.0, 1.0]),
        ("x = ['a']", "b,1", ["b", "1"]),
        ("x = [[1, 2]]", "[[3, 4], [5]]", [[3, 4], [5]]),
        ("x = None", "{'a': 1e-3}", {"a": 0.001}),
        ("x = 2 * y", "0.1", 0.1),
        ("x = linspace(0, 1)", "0.1,0.2", [0.1, 0.2]),
        ("x = [(0, 1)]", "[(0, 2), (1, 2)]", [(0, 2), (1, 2)]),
        ("x = (4, 4)", "(8,8)", (8, 8)),
        ("x = {}", '{"no": "007"}', {"no": "007"}),
        ("x = 3  # | one of 2, 3", "2", 2),
        ("x = 0.5", "None", None),
    ],
)
def test_a_plain_line_accepts_what_resembles_its_default(line, typed, meant):
    value = parameters.resolve(line, {"x": typed})["x"]
    assert value == meant and type(value) is type(meant)


def run_cells(variables, *cells):
    """As a kernel would, followed by the cell that makes the Run."""
    for cell in [*cells, "run = Run('study', globals())"]:
        variables.setdefault("In", [""]).append(cell)
        exec(cell, variables)
    return variables


def test_cells_may_be_edited_and_run_in_any_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cell, variables = parameters_cell(IMAGES), {"Run": Run}
    with pytest.raises(ValueError, match="q must be a whole number from 2 to 32"):
        run_cells(variables, "scratch = 1", cell + "\nq = 1")
    assert run_cells(variables, cell.replace('"quick"', '"paper"'))["samples"] == 10_000
    assert run_cells(variables, cell + "\nsamples = '1e2'", "size = 5", "x = 1")["samples"] == 100
    assert run_cells(variables, cell, "table = 1")["samples"] == 16


def test_a_misspelt_line_in_the_cell_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    notebook = nbformat.read(sources.find(IMAGES), 4)
    notebook.cells[1].source += "\nalhpa = 1"
    nbformat.write(notebook, "mine.ipynb")
    assert cli.main(["reproduce", "mine.ipynb"]) == 1
    assert "alhpa. Did you mean alpha?" in capsys.readouterr().err
    monkeypatch.setattr("rlbp.compendium.run.say", print)
    run_cells({"Run": Run}, notebook.cells[1].source)
    assert "Did you mean `alpha`?" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-p", "sampels", "5"], "Did you mean samples?"),
        (["-p", "alphas", "[-1]"], "alphas must be"),
        (["-p", "alphas", "-1e-1,0.2"], "alphas must be"),
        (["-p", "images", "-1.png"], "no file -1.png"),
        (["-p", "seed", "-1"], "not '-1'"),
        (["02", "-p", "images", "coffee"], "unknown parameter images"),
        (["07"], "07 is not one of the notebooks"),
        (["-p", "images", "file"], "file is not an image"),
        (["--out", "file/out"], f"output folder file{os.sep}out"),
        (["-p", "cache", "file"], "cache folder file"),
        (["-f", "absent.yaml"], "absent.yaml"),
    ],
)
def test_the_command_fails_before_any_notebook_runs(
    tmp_path, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("text")
    assert cli.main(["reproduce", *arguments]) == 1
    error = capsys.readouterr().err
    assert message in error and len(error.splitlines()) == 1


def test_an_edited_copy_is_neither_overwritten_nor_ignored(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cli.main(["notebooks"])
    copy = tmp_path / f"notebooks/{IMAGES}.ipynb"
    copy.write_text(copy.read_text("utf-8").replace("out = None", "out = 'file/mine'"), "utf-8")
    (tmp_path / "file").touch()
    assert cli.main(["reproduce", "03", "--out", "."]) == 1
    assert "would overwrite" in capsys.readouterr().err
    assert cli.main(["reproduce", str(copy)]) == 1
    assert f"output folder file{os.sep}mine" in capsys.readouterr().err


def test_a_repeated_key_is_refused_and_a_surrogate_pair_is_one_character(tmp_path):
    (tmp_path / "p.json").write_text('{"label": "\\ud83d\\ude00"}')
    assert settings.read_file(tmp_path / "p.json") == {"label": "\U0001f600"}
    for text in ('{"q": 2, "q": 3}', "h: {q: 2, q: 3}"):
        (tmp_path / "p.yaml").write_text(text)
        with pytest.raises(ValueError, match="sets q more than once"):
            settings.read_file(tmp_path / "p.yaml")


@pytest.mark.parametrize(
    "rest",
    [
        "beta = 1 / T",
        "def inverse(): return 1 / T\nbeta = inverse()",
        "beta = 0\nif T: beta = 1 / T",
        "beta = [0]\nbeta[0] = 1 / T",
        "beta = []\nbeta.append(1 / T)",
    ],
)
def test_a_computed_parameter_does_not_stay_old(rest):
    cell = f"T = 2.0\n{rest}"
    with pytest.raises(ValueError, match="computes beta from T"):
        parameters.resolve(cell, {"T": "0.5"})
    assert parameters.resolve(cell, {"T": "0.5", "beta": "2"})["beta"] in (2, [2])
    assert parameters.resolve(cell, {"T": "2"})["T"] == 2
